"""How kernels are compiled and kept."""

import os
import subprocess
import sys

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


def test_an_edit_to_what_a_kernel_calls_is_seen_with_a_warm_cache(tmp_path):
    package = tmp_path / "own"
    package.mkdir()
    for name, source in FILES.items():
        (package / f"{name}.py").write_text(source)

    def run():
        """The kernel's value at 10, and whether it came from the cache."""
        code = "import own.unrelated; from own.outer import shifted as f;"
        code += "print(f(10), sum(f.stats.cache_hits.values()))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert run() == ["21", "0"]
    (package / "unrelated.py").write_text("FACTOR = 5\n")
    assert run() == ["21", "1"]
    (package / "inner.py").write_text(FILES["inner"].replace("FACTOR * x", "FACTOR + x"))
    assert run() == ["13", "0"]
    (package / "constants.py").write_text("FACTOR = 3\n")
    assert run() == ["14", "0"]
