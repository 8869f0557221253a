"""A fingerprint of all the source that can be compiled into a kernel.

Numba checks only the kernel's own file. But the machine code also holds the kernels that it calls
and the constants that it reads, and those can stand in any module that its own imports.
"""

import functools
import hashlib
import importlib.util
import re
import sys
from pathlib import Path

# An import inside a function binds no global name, so no kernel can see it. Parsing the files
# properly would add a tenth of a second to every start.
_IMPORT = re.compile(rb"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
# The body of a top-level block such as `try:` binds global names too, unless it is never run.
_BLOCK = re.compile(
    rb"^(?:try|except|if(?! (?:typing\.)?TYPE_CHECKING)|elif|else|with)\b.*\n((?:(?: .*)?\n)*)",
    re.MULTILINE,
)


@functools.cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """The hash of a module's source, and the modules of its package that it imports."""
    source = Path(getattr(sys.modules.get(module), "__file__", None) or "").read_bytes()
    names: list[str] = []
    inside = (line.strip() for body in _BLOCK.findall(source) for line in body.splitlines())
    for origin, imported in _IMPORT.findall(b"\n".join([source, *inside])):
        words = re.findall(r"[\w.]+", imported.decode())
        prefix = origin and importlib.util.resolve_name(
            origin.decode(), sys.modules[module].__package__
        )
        names += [prefix, *(f"{prefix}.{word}" for word in words)] if prefix else words
    package = module.partition(".")[0]
    own = (name for name in names if name.partition(".")[0] == package and name in sys.modules)
    return hashlib.sha256(source).digest(), tuple(own)


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of this module's source and of all that it imports from its package, at any depth.

    It raises OSError where the source is not installed.
    """
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _read(name)[1]
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(reached))).hexdigest()
