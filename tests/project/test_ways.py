"""Kernels give their usual results with the compiler off, and on Numba's plain path."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from mcbe._cli import main
from mcbe.estimators._table import METHODS

HERE = Path(__file__).parent
WAYS = [
    pytest.param("NUMBA_DISABLE_JIT", marks=pytest.mark.long),
    pytest.param("MCBE_PLAIN_JIT", marks=pytest.mark.plain),
]


@cache
def results(part, way=None):
    paths = [str(HERE.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0", "MCBE_PLAIN_JIT": "0"}
    environment |= {"PYTHONPATH": os.pathsep.join(paths)} | ({way: "1"} if way else {})
    command = [sys.executable, str(HERE / "every_kernel.py"), part]
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


@pytest.mark.parametrize("way", WAYS)
def test_every_estimator_agrees(way):
    usual, other = results("estimators"), results("estimators", way)
    assert set(METHODS) <= set(other)
    redrawn = [name for name in usual if abs(usual[name][0] - other[name][0]) > 1e-5]
    # Rounding can change a choice between two samples, and so all the draws after it.
    for name in redrawn:
        assert abs(usual[name][0] - other[name][0]) < 4 * np.hypot(
            usual[name][1], other[name][1]
        ), name
    assert len(redrawn) < len(usual) / 4, redrawn


@pytest.mark.parametrize("way", WAYS)
def test_every_command_runs_and_writes_the_same_tables(way):
    from every_kernel import COMMANDS

    # The demo is `compare` on larger matrices.
    assert set(main.commands) - {line.split()[0] for line in COMMANDS.values()} == {
        "compile",
        "demo",
    }
    usual, other = results("commands"), results("commands", way)
    for name, table in usual.items():
        np.testing.assert_allclose(other[name], table, rtol=1e-4, atol=1e-6, err_msg=name)
