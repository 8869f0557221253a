"""How kernels are compiled and kept."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__": "",
    "constants": "FACTOR = 2\n",
    "inner": """from mcbe._support.jit import kernel
from own.constants import (
    FACTOR,
)
@kernel
def scaled(x):
    return FACTOR * x
""",
    "outer": """from mcbe._support.jit import kernel
from own import inner
@kernel
def shifted(x):
    return inner.scaled(x) + 1
""",
    "unrelated": "",
}


def python(code, folder=None, **environment):
    environment = os.environ | {"MCBE_PLAIN_JIT": "0", "NUMBA_DISABLE_JIT": "0"} | environment
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


@pytest.mark.parametrize("plain", ["0", pytest.param("1", marks=pytest.mark.long)])
def test_an_edit_to_what_a_kernel_calls_is_seen_with_a_warm_cache(tmp_path, plain):
    package = tmp_path / "own"
    package.mkdir()
    for name, source in FILES.items():
        (package / f"{name}.py").write_text(source)

    def run():
        """The kernel's value at 10, and whether it came from the cache."""
        code = "import sys; sys.dont_write_bytecode = True;"
        code += "import own.unrelated; from own.outer import shifted as f;"
        code += "print(f(10), sum(f.stats.cache_hits.values()))"
        cache = str(tmp_path / "cache")
        return python(code, tmp_path, NUMBA_CACHE_DIR=cache, MCBE_PLAIN_JIT=plain).split()

    assert run() == ["21", "0"]
    (package / "unrelated.py").write_text("FACTOR = 5\n")
    assert run() == ["21", "1"]
    (package / "inner.py").write_text(FILES["inner"].replace("FACTOR * x", "FACTOR + x"))
    assert run() == ["13", "0"]
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert run() == ["14", "0"]


@pytest.mark.parametrize(
    ("statement", "seen"),
    [
        ("from .constants import FACTOR", True),
        ("from . import constants", True),
        ("import own.constants as c", True),
        (
            "try:\n\n    from own.constants import (\n        FACTOR,\n    )\nfinally:\n    pass",
            True,
        ),
        ("if False:\n    pass\nelse:\n    from .constants import FACTOR", True),
        ("def later():\n    from own.constants import FACTOR", False),
    ],
)
def test_every_way_to_import_a_global_name_counts(tmp_path, statement, seen):
    (package := tmp_path / "own").mkdir()
    (package / "user.py").write_text(statement + "\n")
    code = "import own.user, own.constants; from mcbe._support.sources import fingerprint;"
    keys = set()
    for factor in 2, 30:
        (package / "constants.py").write_text(f"FACTOR = {factor}\n")
        (package / "__init__.py").touch()
        keys.add(python(code + "print(fingerprint('own.user'))", tmp_path))
    assert len(keys) == 1 + seen


def test_this_numba_gets_the_quick_path():
    """If this fails, mcbe still works. But `dispatch.py` should follow Numba's new names."""
    from mcbe._support import dispatch

    assert dispatch.Kernel(lambda x: x + 1, {})(1) == 2


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.codegen.JITCodeLibrary",
        "old = numba.core.caching.IndexDataCacheFile._load_index;"
        "numba.core.caching.IndexDataCacheFile._load_index = lambda self: old(self)",
    ],
    ids=["a name is gone", "a name is no longer read"],
)
def test_another_numba_gets_the_plain_path(change):
    code = f"import numba; {change}; from mcbe._support.jit import inline;"
    code += "f = inline(lambda x: x + 1); print(type(f).__name__, f(1))"
    assert python(code) == "CPUDispatcher 2\n"


FORK = """
import os, signal, threading, time
from numba.extending import overload
from mcbe._support.jit import kernel

def slow(): pass

@overload(slow)
def _():
    started.set()
    time.sleep(0.5)
    return lambda: None

started = threading.Event()
threading.Thread(target=kernel(lambda: slow())).start()
started.wait()
if not os.fork():
    signal.alarm(60)
    os._exit(kernel(lambda: 7)())
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_that_is_forked_while_another_thread_compiles_can_compile():
    assert python(FORK) == "7\n"
