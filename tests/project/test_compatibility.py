"""Programs written against any release keep working.

The first release's whole API is called. The later ones' signatures and flags are compared.
"""

import inspect
import json
import pkgutil
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from samples import toy_events, write
from scipy import stats

import mcbe
from mcbe._cli import main


def stored_api(release):
    path = Path(__file__).parents[1] / "stored" / f"api-{release}.json"
    return json.loads(path.read_text(encoding="utf-8"))


API = stored_api("fb40dc4")
FLAGS = API.pop("flags")
# The only defaults that differ from a release's. Each is now None, and old calls still work.
NOW_NONE = {
    ("mcbe.correlate", "bins"),  # It still means 40 for one axis.
    ("mcbe.sample", "sampler"),  # These three choose what suits the matrix.
    ("mcbe.estimators.MCMC", "sampler"),
    ("mcbe.estimators.Importance", "proposal"),
    ("mcbe.study", "n"),  # It had no default.
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("events"), toy_events(80), "hepmc3")


def broken_calls(name, old, function):
    """The arguments whose change would break a call that was written for the `old` signature."""
    now, broken = inspect.signature(function).parameters, []
    places = [key for key, p in now.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
    defaults = dict(entry.partition("=")[::2] for entry in old["arguments"])
    for place, (key, default) in enumerate(defaults.items()):
        if key not in now or (place < old["positional"] and places[place : place + 1] != [key]):
            broken.append(key)
            continue
        today = "" if now[key].default is now[key].empty else repr(now[key].default)
        if today != default and not ((name, key) in NOW_NONE and today == "None"):
            broken.append(key)
    needed = (p for p in now.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD)
    return broken + [p.name for p in needed if p.name not in defaults]


@pytest.mark.parametrize("release", ["fb40dc4", "deab8bf", "98246da"])
def test_arguments_keep_their_place_and_default(release):
    signatures = {name: old for name, old in stored_api(release).items() if "arguments" in old}
    broken = {
        name: keys
        for name, old in signatures.items()
        if (keys := broken_calls(name, old, pkgutil.resolve_name(name)))
    }
    assert len(signatures) > 20 and not broken


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a, b=2, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, c=None: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_that_check_sees_each_kind_of_break(function, broken):
    assert (
        broken_calls("f", {"arguments": ["a", "b=1", "c=2"], "positional": 2}, function) == broken
    )


def test_the_python_program():
    used, made = defaultdict(set), {}

    def call(name, *arguments, **keywords):
        function = pkgutil.resolve_name(f"mcbe.{name}")
        used[f"mcbe.{name}"] |= set(
            inspect.signature(function).bind(*arguments, **keywords).arguments
        )
        result = function(*arguments, **keywords)
        made[f"mcbe.{type(result).__name__}"] = result
        return result

    rng, shape = np.random.default_rng(0), {"alpha": 2.0, "strength": 0.9}
    A = call("correlation_matrix", [0.1, 0.3, 0.4, 0.8], 0.7, metric="euclidean", **shape)
    options = {
        "Importance": [False],
        "MCMC": ["hmc"],
        "Tempered": [1.5],
        "Sweep": [8],
        "SIS": [True, True],
    }
    names = "Auto Exact OneLoop TwoLoop Naive GaussianImportance Importance MCMC Tempered Sweep SIS".split()  # noqa: SIM905
    methods = [call(f"estimators.{name}", *options.get(name, [])) for name in names]
    sampler = call(
        "estimators.Sampler",
        lambda size, rng: np.zeros(size),
        samples=8,
        batch=4,
        pilot=8,
        cost=1e-6,
        doubts=(),
    )
    for plan in sampler, call("estimators.Value", 0.0, False, 1, ()):
        own = type("Own", (), {"name": "own", "prepare": lambda *_, plan=plan: plan})()
        assert isinstance(own, mcbe.estimators.Estimator) and mcbe.estimate(A, own).value == 1
    results = [
        call("estimate", A, m, samples=512, rtol=0.1, max_seconds=99, epsilon=0.0, rng=1)
        for m in methods
    ]
    assert all(abs(result.log_value - results[1].log_value) < 0.7 for result in results)
    assert issubclass(mcbe.MethodError, ValueError)
    chains = call("sample", A, sampler="hmc", steps=32, chains=2, max_seconds=99, rng=1)
    integrand = call("Integrand", A)
    assert (
        np.abs(integrand.gradient(*integrand.saddle())).max()
        < 1e-6
        < integrand(*integrand.saddle())
    )
    event = next(call("read_events", "events"))
    call(
        "Event",
        event.pdg,
        event.momenta,
        number=1,
        weight=2.0,
        primary=event.primary,
        distance=event.distance,
    )
    common = {
        "species": "pi+,pi-",
        "metric": "invariant",
        "direct": True,
        "max_distance": 9.0,
        "method": "auto",
        "rtol": 0.1,
    }
    common |= {"normalise": "fit", "overwrite": True, "jobs": None, "rng": 1} | shape
    with ThreadPoolExecutor(1) as pool:
        weights = call(
            "weigh",
            "events",
            0.2,
            max_seconds=99,
            output="w.csv",
            resume=False,
            executor=pool,
            **common,
        )
    call(
        "unweight",
        "events",
        0.2,
        draws=50,
        algorithm="accept-reject",
        bound=2.0,
        output="u.csv",
        executor=None,
        **common,
    )
    peak = call(
        "correlate",
        "events",
        weights,
        reference=None,
        species="pi+",
        direct=False,
        metric="invariant",
        q_max=1.0,
        bins=5,
    )
    call("generate", stats.norm(), 3, 16, sigma=0.5, rng=1, **shape)
    families = [
        call("families.Uniform", 2.0),
        call("families.Gaussian", 2, 0.7),
        call("families.Exponential", 3.0),
        call("families.Constant", 0.5),
    ]
    data = call(
        "study", ["sis"], families, n=3, samples=None, rtol=0.1, events=1, replicates=3, max_seconds=99,
        reference_rtol=0.01, output="s.nc", csv="s.csv", resume=False, overwrite=True, jobs=1, executor=None, rng=1,
    )  # fmt: skip
    (
        call("known.constant", 3, 0.5),
        call("known.exponential", [0, 1]),
        call("known.gaussian_source", 3, 1, 1.0, 0.7),
    )
    call("known.naive_variance", A, rtol=0.1, rng=rng)
    for name, arguments, keywords in [
        ("running", [results], {"span": 5}), ("scaling", [data.isel(family=0), "rmse", "samples"], {"slopes": [-0.5]}),
        ("calibration", [data], {"reliable_only": True}), ("winners", [data], {}), ("saddle_profile", [A, "soft"], {}),
        ("trace", [chains, "radius"], {"histogram": True}), ("correlation", [peak], {}),
    ]:  # fmt: skip
        call(f"plots.{name}", *arguments, ax=Figure().subplots(), **keywords)
    for name, old in API.items():
        assert {entry.partition("=")[0] for entry in old.get("arguments", ())} <= used[name], name
        for attribute in old.get("attributes", ()):
            getattr(made[name], attribute)


def test_the_commands():
    from distributed import LocalCluster

    np.savetxt("A.txt", [[1, 0.5], [0.5, 1]])
    Path("s.toml").write_text('estimators = ["sis"]\nn = [3]\nsamples = [64]\nreplicates = 2\n')
    shape, safe = "--sigma 0.3 --alpha 2 --strength 0.9", "--seed 1 --overwrite"
    chosen = f"{shape} --species pi+ --metric invariant --direct ancestry --max-distance 9 {safe}"
    one = f"events {chosen} --event 2 --decimal . --max-seconds 99"
    lines = [
        f"compare {one} --method exact -m sis --samples 64 --rtol 0.1 --epsilon 0 --plot a.png --json",
        "compare A.txt --matrix -m exact --no-plot -o b.png",
        f"sample {one.replace('invariant', 'euclidean')} --output c.nc --plot c.png --sampler hmc --steps 16 --chains 2",
        "sample A.txt --matrix -o d.nc --steps 16",
        f"generate --n 2 --events 16 {shape} --source laplace --scale 0.2 --dimensions 2 --output g.csv {safe}",
        "generate -n 2 --events 16 --sigma 0.1 -d 1 -o g.hepmc3",
        "generate --poisson 1 --events 16 --sigma 0.05 -o h.csv",
    ]
    for command, own in (
        ("weigh", "--max-seconds 99 --resume"),
        ("unweight", "--algorithm accept-reject --bound 2"),
    ):
        lines.append(
            f"{command} events {chosen} {own} --output {command}.csv --method auto --rtol 0.1 --normalise fit --jobs 1"
        )
        lines.append(
            f"{command} events --sigma 0.2 -o {command}.hepmc3 --normalize multiplicity -j 1"
        )
        lines.append(f"{command} events --sigma 0.2 -o dask-{command}.csv --scheduler ADDRESS")
    lines += [
        "correlate events --weights weigh.csv --species pi+ --direct no --metric invariant --q-max 1 --bins 5 --plot p.png --csv p.csv --json --overwrite",
        "correlate events -w weigh.csv -o q.png",
        "correlate unweight.hepmc3 --reference events",
        "study s.toml --output s.nc --csv s.csv --jobs 1 --resume --overwrite",
        "study s.toml -o t.nc -j 1",
        "study s.toml -o u.nc --scheduler ADDRESS",
    ]
    used = defaultdict(set)
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=".",
    ) as cluster:
        for line in lines:
            result = CliRunner().invoke(
                main, line.replace("ADDRESS", cluster.scheduler_address), catch_exceptions=False
            )
            assert result.exit_code == 0, (line, result.output)
            used[line.split()[0]] |= set(line.split())
    # The demo is slow, so another test runs it; here its flags are parsed.
    words = ["--plot", "x.png", "-o", "y.png", "--json", "--seed", "1", "--overwrite"]
    used["demo"] |= set(words)
    assert main.commands["demo"].make_context("demo", words).params["rng"] == 1
    assert not [(name, flag) for name in FLAGS for flag in set(FLAGS[name]) - used[name]]


@pytest.mark.parametrize("release", ["deab8bf", "98246da"])
def test_every_name_flag_and_attribute_is_still_there(release):
    api = stored_api(release)
    for name, flags in api.pop("flags").items():
        options = main.commands[name].params
        assert set(flags) <= {flag for p in options for flag in p.opts + p.secondary_opts}, name
    for name, old in api.items():
        now = pkgutil.resolve_name(name)
        attributes = {*dir(now), *getattr(now, "__dataclass_fields__", ())}
        assert set(old.get("attributes", ())) <= attributes, name
