"""Every option of every function and command changes the outcome, or a warning names it.

An outcome is the numbers that come out, the files that are made, and who did the work. Stored
settings are no part of it, since they would differ for an ignored option too.
"""

import contextlib
import inspect
import os
import re
import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from samples import gas, toy_events, write
from scipy import stats

import mcbe
from mcbe._analysis.tuning.search import Found
from mcbe._cli import main, writing
from mcbe._storage.journal import Journal
from mcbe._support import workers

P = np.random.default_rng(1).normal(0, 0.2, (7, 3))
A, FOUR = mcbe.correlation_matrix(P, 0.5), np.column_stack([P, np.sqrt((P**2).sum(axis=1) + 0.02)])
EVENTS = {"events": "in.hepmc3", "sigma": 0.3, "rng": 1}
STUDY = {"estimators": ["sis"], "n": [4], "samples": [64], "replicates": 2, "rng": 1}
CALLS = {
    "calibrate": EVENTS | {"steps": 4},
    "correlate": {"events": "in.hepmc3", "weights": "w.csv", "bins": 8},
    "correlation_matrix": {"momenta": P, "sigma": 0.3},
    "estimate": {"A": A, "method": "sis", "rng": 1},
    "fit": {"measurement": "m.csv"},
    "generate": {"source": stats.norm(), "n": 3, "events": 20, "sigma": 0.5, "rng": 1},
    "gradient": {"A": A, "method": "importance", "samples": 256, "rng": 1},
    "read_events": {"path": "in.hepmc3"},
    "sample": {"A": A[:3, :3], "steps": 40, "rng": 1},
    "study": STUDY,
    "symmetrise": EVENTS | {"steps": 4},
    "tune": {"events": "in.hepmc3", "measurement": "m.csv", "steps": 4, "rng": 1},
    "unweight": EVENTS,
    "weigh": EVENTS,
}
ONE = {"file": "in.hepmc3", "sigma": 0.3, "rng": 1}
COMMANDS = {
    "compare": ONE | {"methods": ["sis"]},
    "compile": {},
    "correlate": CALLS["correlate"],
    "demo": {"rng": 1},
    "fit": CALLS["fit"],
    "generate": {"n": 3, "events": 20, "sigma": 0.5, "output": "out.csv", "rng": 1},
    "inspect": {"events": "in.hepmc3"},
    "sample": ONE | {"steps": 16, "sampler": "hmc", "chains": 2, "output": "out.nc"},
    "study": {"file": "s.toml"},
    "tune": CALLS["tune"],
    **{name: CALLS[name] | {"output": "out.csv"} for name in ("symmetrise", "unweight", "weigh")},
}
# Another value for each option. A pair is the setting in which it matters, and then that value.
# "name.option" is for one function or command, and "mcbe name.option" for the command alone.
TAKEN = {"output": "taken.csv"}
PEAK = {"events": "peak.csv", "weights": None, "reference": "gas.csv", "bins": 12}
NO_SERIES = {"n": [40], "families": mcbe.families.Uniform(12)}
CASES = {
    "algorithm": "metropolis", "alpha": 1.2, "as_json": True, "axis": "thrust", "bins": 6,
    "bound": 1.1, "calibration": ({"sigma": None, "steps": None}, "c.json"), "chains": 24,
    "charged": True, "collection": "Other", "columns": {"pdg": "type"}, "coulomb": True,
    "csv": "table.csv", "decimal": ",", "dimensions": 2, "direct": "resonances",
    "double_ratio": ({"weights": None, "reference": "other.hepmc3"}, True), "draws": 30,
    "epsilon": 0.97, "eta_max": 1.0, "event": "3", "events": 30, "executor": ThreadPoolExecutor(1),
    "families": mcbe.families.Uniform(4), "fit_range": [0.2, 0.8], "jobs": 5,
    "kt_bins": [0, 0.2, 1], "mass": 0.5,
    "max_distance": ({"direct": "vertex"}, 99.0), "max_seconds": 1e-9, "method": "sweep",
    "methods": ["sweep"], "metric": "euclidean", "min_particles": 11, "model": "local",
    "min_width": ({"direct": "resonances"}, 0.001), "multiplicity_bins": [0, 10, 30], "n": 4,
    "no_plot": True, "norm": 1.1, "normalise": "fit", "observable": "delta", "output": "new.csv",
    "overwrite": (TAKEN, True), "plot": "picture.png", "points": np.flipud(P), "pt_max": 0.4,
    "poisson": ({"n": None}, 1.0), "pt_min": 0.15, "q_max": 0.8, "reference_rtol": 0.1,
    "reference": ({"weights": None}, "other.hepmc3"), "replicates": 3, "resume": (TAKEN, True),
    "rng": 2, "rtol": 0.2, "samples": 128, "save": ["saved.json"], "scale": 2.0,
    "save_calibration": "new.json", "scheduler": "cluster", "sigma": 0.2, "sigma_power": -0.3,
    "sigma_pivot": ({"sigma_power": -0.3}, 5.0), "sigma_range": [0.1, 0.4], "source": "uniform",
    "sparse": True, "species": "pi-", "steps": 60, "strength": 0.5, "table": "second",
    "tree": "Other", "unit": "MeV", "weights": "w2.csv", "keep": True, "warmup": 3, "start": "tilt",
    "step_size": 0.1, "target_acceptance": 0.5, "decayed": ({"species": "pi+"}, True),
    "statuses": "1,2", "quantity": "k*", "errors": "error2",
    "compare.statuses": ({"file": "odd.hepmc3"}, "1"),
    "sample.statuses": ({"file": "odd.hepmc3"}, "1"),
    "correlate.statuses": ({"events": "odd.hepmc3", "weights": None}, "1"),
    "tune.errors": ({"measurement": "parts.csv"}, "stat"),
    "study.n": [5],
    "weigh.samples": ({"method": "sis"}, 128),
    "unweight.samples": ({"method": "sis", "draws": 20, "bound": 0.01}, 128),
    "tune.pairs": ({"direct": "ancestry"}, "all"),
    "calibrate.rng": ({"model": "local"}, 2),
    "correlate.alpha": (PEAK, 1.2),
    "correlate.fit_range": (PEAK, [0.1, 0.8]),
    "compare.matrix": ({"file": "a.txt"}, True),
    "compare.overwrite": ({"plot": "taken.png"}, True),
    "correlate.overwrite": ({"plot": "taken.png"}, True),
    "correlation_matrix.metric": ({"momenta": FOUR}, "invariant"),
    "demo.overwrite": ({"plot": "taken.png"}, True),
    "fit.output": "new.json",
    "fit.overwrite": ({"plot": "taken.png"}, True),
    "generate.metric": ({"source": stats.multivariate_normal([0] * 3), "mass": 0.14}, "invariant"),
    "mcbe generate.metric": "invariant",
    "compile.jobs": ({"jobs": 2}, 5),
    "generate.sampler": "field",
    "gradient.method": "exact",
    "gradient.sigma": 0.5,
    "tune.unit": ({"measurement": "mev.csv"}, "MeV"),
    "sample.matrix": ({"file": "a.txt"}, True),
    "sample.chains": 3,
    "sample.max_seconds": ({"steps": 100}, 1e-9),
    "sample.output": "new.nc",
    "sample.overwrite": ({"output": "taken.nc"}, True),
    "sample.sampler": "hmc",
    "mcbe sample.sampler": "emcee",
    "mcbe sample.target_acceptance": ({"warmup": 32}, 0.5),
    "study.events": 2,
    "study.max_seconds": ({"samples": [10**5]}, 1e-9),
    "study.reference_rtol": (NO_SERIES | {"reference_rtol": 0.1}, 0.001),
    "study.samples": [128],
    "study.output": "new.nc",
    "study.overwrite": ({"output": "taken.nc"}, True),
    "study.resume": ({"output": "taken.nc"}, True),
    "tune.output": "new.json",
    "tune.overwrite": ({"output": "taken.json"}, True),
    "tune.resume": ({"output": "taken.json"}, True),
    "unweight.method": ({"species": "pi+"}, "naive"),
    "unweight.rtol": ({"method": "sis", "draws": 20, "bound": 0.01}, 0.003),
    "tune.strength": 0.3,
    "weigh.rtol": ({"method": "sis"}, 0.2),
    "weigh.max_seconds": ({"method": "sis"}, 1e-9),
    "weigh.rng": ({"method": "sis"}, 2),
}  # fmt: skip


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, seed in ("in", 0), ("other", 1):
        events = toy_events(100, 14, seed, spread=0.35)
        events[0].pdg[:3] = 211  # The first comes from an ω.
        write(folder / f"{name}.hepmc3", events, "hepmc3")
    for name, sigma in ("w", 0.35), ("w2", 0.3):
        mcbe.weigh(folder / "in.hepmc3", sigma, output=folder / f"{name}.csv")
    mcbe.calibrate(folder / "in.hepmc3", 0.3, steps=4).save(folder / "c.json")
    mcbe.symmetrise(
        write(folder / "gas.csv", gas(400, 8), "table"), 0.2, output=folder / "peak.csv", rng=1
    )
    peaks = 1 + np.outer(np.exp(-((np.arange(1.5, 9) / 4) ** 2)), [0.6, 0.5])
    rows = [f"0.{i},0.{i + 1},{a},0.002,{b},0.002\n" for i, (a, b) in enumerate(peaks, 1)]
    (folder / "m.csv").write_text("q_low,q_high,first,error,second,error2\n" + "".join(rows))
    (folder / "s.toml").write_text('estimators = ["sis"]\nn = [3]\nsamples = [64]\nseed = 1\n')
    (folder / "mev.csv").write_text("".join(f"{i}00,{i + 1}00,1.1,0.1\n" for i in range(1, 9)))
    rows = [f"0.{i},0.{i + 1},{a},0.002,0.05\n" for i, (a, _) in enumerate(peaks, 1)]
    (folder / "parts.csv").write_text("q_low,q_high,C,stat,syst\n" + "".join(rows))
    # The pions that fly towards −x get a status of the generator's own.
    text = (folder / "in.hepmc3").read_text()
    (folder / "odd.hepmc3").write_text(re.sub(r"(?m)^(P \S+ \S+ 211 -.*) 1$", r"\1 999", text))
    np.savetxt(folder / "a.txt", A[:3, :3])
    return folder


def interrupt(*_):
    raise KeyboardInterrupt


def one_run(runs, data, limits):
    """In place of tune's search: a run in the middle of the ranges."""
    point = (limits.low + limits.high) / 2
    return Found(point, np.diag(0.01 * limits.free), point[-1] * runs(point[None, :4])[0], {}, [])


@pytest.fixture
def outcome(inputs, tmp_path, monkeypatch):
    """A function that runs a call in a fresh folder, and gives its outcome and its warnings."""
    staff, spread = [], workers.spread

    def watched(function, tasks, jobs, executor, **more):
        staff.append((jobs, executor is None))
        return spread(function, tasks, None, None, **more)

    for name in CALLS:
        getattr(mcbe, name)
    for name, module in list(sys.modules.items()):
        if name.startswith("mcbe.") and vars(module).get("spread") is spread:
            monkeypatch.setattr(module, "spread", watched)
    monkeypatch.setattr(
        workers, "dask_client", lambda x: contextlib.nullcontext(x and CASES["executor"])
    )
    monkeypatch.setattr("mcbe._analysis.tuning.tune.search", one_run)
    monkeypatch.setattr("mcbe._analysis.fitting.minuit.Minimum.lopsided", lambda *_: None)
    monkeypatch.setattr("mcbe._cli.compiling._PARTS", [list] * 5)
    monkeypatch.setattr(writing, "save_figure", lambda figure, path: path.touch())
    for name in mcbe.plots.__all__:
        monkeypatch.setattr(mcbe.plots, name, lambda *_, **__: None)
    monkeypatch.chdir(tmp_path)

    def run(call, arguments):
        os.chdir(shutil.copytree(inputs, tmp_path / str(len(os.listdir(tmp_path)))))
        taken = [value for value in arguments.values() if str(value).startswith("taken")]
        if taken:
            with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
                if "resume" in arguments:
                    patch.setattr(Journal, "append", interrupt)
                    patch.setattr(Journal, "append_data", interrupt)
                call(arguments | {"overwrite": None, "resume": None})
        staff.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            numbers, said = call(arguments)
        tables = [path.read_text() for path in sorted(Path().glob("out*.csv"))]
        return (numbers, sorted(os.listdir()), tables, staff[:]), said + str([*map(str, caught)])

    return run


def numbers_of(result):
    if isinstance(result, mcbe.Calibration):
        return str(result._calibrated.model.stored()) + numbers_of(
            result.symmetrise("in.hepmc3", rng=1)
        )
    if isinstance(result, xarray.Dataset):
        return str([result.variance.values.tolist(), result.reference_error.values.tolist()])
    if hasattr(result, "toarray") or isinstance(result, np.ndarray):
        return repr(result)
    names = (
        "log_value",
        "log_weight",
        "value",
        "by_kt",
        "by_multiplicity",
        "fit",
        "chi2",
        "model",
        "sigma",
    )
    found = [
        getattr(result, name, None) for name in (*names, "elements", "matrix", "draws", "momenta")
    ]
    if isinstance(result, mcbe.Chains):
        found = [result.to_arviz().posterior["action"].values.tolist()]
    elif hasattr(result, "__iter__") and not hasattr(result, "log_weight"):
        found = [[getattr(event, "momenta", event).tolist() for event in result]]
    return str([x for x in found if not isinstance(x, str)])


def function(name):
    def call(arguments):
        try:
            result = getattr(mcbe, name)(**{k: v for k, v in arguments.items() if v is not None})
            return numbers_of(result), str(getattr(result, "warnings", ""))
        except (ValueError, FileExistsError) as error:
            return None, str(error)

    return call


def command(name):
    def call(arguments):
        words = [name]
        for parameter in main.commands[name].params:
            value, flag = arguments.get(parameter.name), max(parameter.opts, key=len)
            if isinstance(value, dict):
                value = [f"{role}={column}" for role, column in value.items()]
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            if value is not None:
                words += [flag] * isinstance(parameter, click.Option) + [text] * (value is not True)
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        steady = re.sub(r" *[\d.e+,-]+ [µm]?s\b|\"seconds\": [\d.e-]+", "", result.stdout)
        return None if result.exit_code else steady, result.output

    return call


def idle_options(outcome, call, name, base, names, prefix=""):
    """The options that neither change the outcome nor are named in a warning."""
    idle, known = [], {}
    for option, spelling in names.items():
        keys = f"{prefix}{name}.{option}", f"{name}.{option}", option
        case = CASES[next(key for key in keys if key in CASES or key == option)]
        setting, value = case if isinstance(case, tuple) else ({}, case)
        if str(setting) not in known:
            known[str(setting)] = outcome(call, base | setting)
        before, usual = known[str(setting)]
        after, said = outcome(call, base | setting | {option: value})
        named = len(re.findall(spelling, said)) > len(re.findall(spelling, usual))
        if not named and (after[0] is None or after == before):
            idle.append((option, said[-200:]))
    return idle


FUNCTIONS = [name for name in mcbe.__all__ if inspect.isfunction(getattr(mcbe, name))]
FUNCTIONS.remove("study_matrix")  # Its one option is tested with the studies.


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_option_of_a_function(outcome, name):
    parameters = inspect.signature(getattr(mcbe, name)).parameters.values()
    names = {
        p.name: rf"\b{p.name.replace('_', '[-_]')}\b"
        for p in parameters
        if p.default is not p.empty
    }
    assert not idle_options(outcome, function(name), name, CALLS[name], names)


@pytest.mark.parametrize("name", main.commands)
def test_every_option_of_a_command(outcome, name, monkeypatch):
    if name == "demo":  # One quick method shows its options as well as all do.
        monkeypatch.setattr("mcbe._cli.report.METHODS", ["sis"])
    flags = [p for p in main.commands[name].params if isinstance(p, click.Option)]
    names = {p.name: rf"{max(p.opts, key=len)}\b|\b{p.name}[ =]" for p in flags}
    assert not idle_options(outcome, command(name), name, COMMANDS[name], names, "mcbe ")


def test_an_idle_option_is_found(outcome):
    def deaf(arguments):
        return function("weigh")(arguments | {"alpha": None})

    idle = idle_options(outcome, deaf, "weigh", EVENTS, {"alpha": "alpha", "strength": "strength"})
    assert [option for option, _ in idle] == ["alpha"]
