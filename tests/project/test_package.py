"""The shape of the package: what imports what, and when."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import mcbe

PACKAGE = Path(mcbe.__file__).parent
FLOW = [
    "_support", "_storage", "_formats", "_events", "_matrix", "_sampling", "_integral",
    "_permutations", "estimators", "_estimate", "known", "families", "_inclusion", "_analysis",
    "_studies", "plots", "_cli",
]  # fmt: skip


def imports(path):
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
        if stage in FLOW[4:12]:
            assert not used & {"_formats", "_events"}, f"the mathematics reads files in {path}"


def test_libraries_that_may_change_are_touched_in_one_module():
    for library in "arviz", "emcee", "pyhepmc", "hist", "loky", "iminuit", "particle", "pyarrow":
        users = [p for p in PACKAGE.rglob("*.py") if any(n[0] == library for n in imports(p))]
        assert len(users) == 1, library


def test_every_public_name_loads_and_is_documented():
    reference = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    for module in mcbe, mcbe.estimators, mcbe.families, mcbe.known, mcbe.plots:
        for name in module.__all__:
            assert getattr(module, name).__doc__ and f"{name}" in reference, name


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


def test_kernels_are_cached_between_runs(tmp_path):
    assert [python(WEIGH, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == [
        "4.0 0\n",
        "4.0 1\n",
    ]


def test_kernels_run_where_no_cache_can_be_written():
    refuse = "import tempfile\ndef refuse(*a, **k): raise PermissionError\n"
    refuse += "tempfile.TemporaryFile = refuse\n"
    assert python(refuse + WEIGH) == "4.0 0\n"
