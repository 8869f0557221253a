"""The shape of the package: what imports what, and when."""

import ast
import doctest
import inspect
import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mcbe
from mcbe._cli import main
from mcbe.estimators._table import METHODS

PACKAGE = Path(mcbe.__file__).parent
WEIGHT = ["_matrix", "_sampling", "_integral", "_permutations", "estimators", "_estimate"]
WEIGHT += ["reference", "known", "families"]
EVENTS = ["_particles", "_text", "_formats", "_events", "_inclusion", "_analysis"]
FLOW = ["_support", "_storage", *WEIGHT, *EVENTS, "_studies", "plots", "_cli"]


@cache
def imports(path):
    return list(imported_names(path))


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)


def test_each_stage_imports_only_from_earlier_ones():
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py")):
        stage = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = {name[1] for name in imports(path) if name[0] == "mcbe" and len(name) > 1}
        assert used <= set(FLOW[: FLOW.index(stage) + 1]), path


def test_the_manual_s_map_has_every_folder_in_that_order():
    text = (PACKAGE.parent / "docs" / "contributing.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^\| `([a-z_/]+)` \|", text.partition("| Command |")[0])
    assert [name for name in listed if "/" not in name] == FLOW
    folders = {str(p.parent.relative_to(PACKAGE)) for p in PACKAGE.glob("*/**/__init__.py")}
    assert set(listed) == folders | {"reference", "known", "families"}


def test_libraries_that_may_change_are_touched_in_one_module():
    for library in "arviz", "emcee", "pyhepmc", "hist", "loky", "iminuit", "particle", "pyarrow":
        users = [p for p in PACKAGE.rglob("*.py") if any(n[0] == library for n in imports(p))]
        assert len(users) == 1, library


MODULES = mcbe, mcbe.estimators, mcbe.families, mcbe.known, mcbe.plots
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}


@pytest.mark.parametrize(
    "name", [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
)
def test_every_public_function_has_an_example_that_runs(name):
    function = PUBLIC[name]
    assert "Returns\n" in function.__doc__ and "numpy._typing" not in str(
        inspect.signature(function)
    )
    (test,) = doctest.DocTestFinder().find(function, globs={"mcbe": mcbe, "np": np})
    failed, tried = doctest.DocTestRunner().run(test)
    plt.close("all")
    assert tried and not failed


def test_results_stay_text_in_a_notebook():
    html = mcbe.estimate(
        [[1, 0.5], [0.5, 1]],
        type("E", (), {"name": "<b>", "prepare": mcbe.estimators.Exact().prepare})(),
    )._repr_html_()
    assert "<table>" in html and "&lt;b&gt;" in html and "1.25" in html
    warned = replace(mcbe.estimate([[1.0]]), warnings=("<script>",))._repr_html_()
    assert "&lt;script&gt;" in warned and "<script>" not in warned


def test_all_advice_in_messages_can_be_followed():
    """Flags, commands, methods and keywords that a message names exist where it is raised."""
    flags = {
        flag
        for command in main.commands.values()
        for option in command.params
        for flag in option.opts
    }
    keywords = {
        key
        for thing in PUBLIC.values()
        if inspect.isfunction(thing)
        for key in inspect.signature(thing).parameters
    }
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [
            n.value
            for n in ast.walk(tree)
            if isinstance(n, ast.Constant) and isinstance(n.value, str) and id(n) not in docstrings
        ]
        for text in (text for text in texts if " " in text and "<" not in text):
            found = [
                (re.findall(r"(?<!\S)--[a-z][-a-z]+", text), flags),
                (
                    re.findall(r"\b([a-z_]{3,})=", text),
                    keywords
                    | {"size", "random_state", "pdg", "by_walker", "event", "weight", "status"},
                ),
                (re.findall(r"\bmcbe\.([a-z_]+)", text), set(mcbe.__all__)),
                (re.findall(r"(?:use|from|[`;]) ?mcbe ([a-z]+)", text), set(main.commands)),
                (re.findall(r"'([a-z-]+)'", text) if "method='" in text else [], set(METHODS)),
            ]
            for words, known in found:
                assert set(words) <= known, (path.name, text)
                checked += len(words)
    assert checked > 60


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    ).stdout


def test_import_and_help_load_nothing_heavy():
    code = "import sys, mcbe._cli; mcbe._cli.main(['--help'], standalone_mode=False)"
    code += "; print(*sys.modules)"
    assert not {"numpy", "numba", "scipy", "matplotlib", "arviz"} & set(python(code).split())


WEIGH = """
from mcbe._matrix.correlation import correlation_matrix, fill
print(correlation_matrix([0, 0], 1).sum(), sum(fill.stats.cache_hits.values()))
"""


@pytest.mark.long
def test_kernels_are_cached_and_a_damaged_cache_is_rebuilt(tmp_path):
    def run():
        return python(WEIGH, NUMBA_CACHE_DIR=str(tmp_path))

    assert [run(), run()] == ["4.0 0\n", "4.0 1\n"]
    for path in tmp_path.rglob("*.nb?"):
        data = path.read_bytes()
        torn = (
            data[:40]
            if "fill" not in path.name
            else data
            if path.suffix == ".nbi"
            else data[:900] + bytes(300) + data[1200:]
        )
        path.write_bytes(torn)
    assert [run(), run()] == ["4.0 0\n", "4.0 1\n"]


@pytest.mark.long
def test_arviz_loads_without_a_cache_folder():
    code = "from mcbe._sampling.arviz_adapter import ess, np;"
    code += "print(ess(np.arange(40.0).reshape(2, 20), 'bulk') > 0)"
    assert python(code, XDG_CACHE_HOME=os.devnull + "/cache") == "True\n"


def test_kernels_run_where_no_cache_can_be_written():
    refuse = "import tempfile\ndef refuse(*a, **k): raise PermissionError\n"
    refuse += "tempfile.TemporaryFile = refuse\n"
    assert python(refuse + WEIGH) == "4.0 0\n"


def test_a_kernel_s_stored_code_serves_only_its_own_types(tmp_path):
    """As when two processes have written different versions to one file."""
    (tmp_path / "own.py").write_text(
        "from mcbe._support.jit import kernel\n@kernel\ndef twice(x):\n    return x + x\n"
    )
    command = [sys.executable, "-c", "from own import twice; print(twice(0.25), twice(2))"]
    where = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    assert subprocess.check_output(command, **where) == "0.5 4\n"
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    assert subprocess.check_output(command, **where) == "0.5 4\n"
