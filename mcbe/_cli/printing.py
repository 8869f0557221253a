"""Printing that cannot stop a run: not for a closed pipe, a full disk or a narrow encoding."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_SPELLED = {
    "ħ": "hbar",
    "±": "+-",
    "−": "-",
    "–": "-",
    "…": "...",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "⟨": "<",
    "⟩": ">",
    "²": "^2",
}


def _spelled(character: str) -> str:
    """Spell a character in ASCII, such as "lambda" for λ."""
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        name = words[-1].lower().replace("lamda", "lambda")
        return name.title() if "CAPITAL" in words else name
    plain = _SPELLED.get(character) or unicodedata.normalize("NFKC", character).replace("−", "-")
    return plain.encode("ascii", "backslashreplace").decode()


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error("mcbe_spell_out", _spell_out)


class _Forgiving(io.BufferedIOBase):
    """Passes bytes on until that fails. It then keeps the error, and drops what follows."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            self._target.write(data)
            self._target.flush()
        except OSError as error:
            self.error = self.error or error
            # Python flushes the real stream once more at its exit, and would complain then.
            with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._target.fileno())
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._target.fileno())

    def isatty(self) -> bool:
        return bool(self._target.isatty())


@contextmanager
def safe_printing() -> Iterator[None]:
    """Let a run finish whatever becomes of its messages.

    A reader that has left wants no more. Any other failure of standard output, such as a full
    disk, loses a result, so it is reported at the end.
    """
    before, sinks = (sys.stdout, sys.stderr), {}
    for name, stream in zip(("stdout", "stderr"), before, strict=True):
        if hasattr(stream, "buffer"):
            stream.flush()
            sinks[name] = sink = _Forgiving(stream.buffer)
            text = io.TextIOWrapper(sink, stream.encoding, "mcbe_spell_out", write_through=True)  # type: ignore[type-var]
            setattr(sys, name, text)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before
        error = sinks["stdout"].error if "stdout" in sinks else None
        if error is not None and not isinstance(error, BrokenPipeError):
            raise SystemExit(f"Error: the run has ended, but could not print its report: {error}")
