"""A program written against fb40dc4, with every public name, argument and flag that it had."""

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

API = json.loads((Path(__file__).parents[1] / "stored" / "api-fb40dc4.json").read_text())
FLAGS = API.pop("flags")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("events"), toy_events(80), "hepmc3")


@pytest.mark.parametrize("name", [name for name in API if "arguments" in API[name]])
def test_arguments_keep_their_place_and_default(name):
    now, old = inspect.signature(pkgutil.resolve_name(name)).parameters, API[name]["arguments"]
    assert [x.partition("=")[0] for x in old[: API[name]["positional"]]] == list(now)[
        : API[name]["positional"]
    ]
    for key, _, default in (entry.partition("=") for entry in old):
        same = not default or repr(now[key].default) == default
        assert same or (name, key, now[key].default) == ("mcbe.correlate", "bins", None)  # still 40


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


def test_everything_of_deab8bf_is_still_there():
    api = json.loads((Path(__file__).parents[1] / "stored" / "api-deab8bf.json").read_text())
    for name, flags in api.pop("flags").items():
        assert set(flags) <= {flag for p in main.commands[name].params for flag in p.opts}, name
    for name, old in api.items():
        now = pkgutil.resolve_name(name)
        attributes = {*dir(now), *getattr(now, "__dataclass_fields__", ())}
        assert set(old.get("attributes", ())) <= attributes, name
        if "arguments" in old:
            arguments = [
                p.name + ("" if p.default is p.empty else f"={p.default!r}")
                for p in inspect.signature(now).parameters.values()
            ]
            assert set(old["arguments"]) <= set(arguments), name
            assert old["arguments"][: old["positional"]] == arguments[: old["positional"]], name
