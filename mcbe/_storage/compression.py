"""The compressions that an output's name can ask for."""

import bz2
import gzip
import lzma
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

SUFFIXES = (".gz", ".bz2", ".xz", ".zst")


def zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def plain_suffix(path: Path) -> str:
    """The suffix before any that stands for compression."""
    return (path.with_suffix("") if path.suffix.lower() in SUFFIXES else path).suffix.lower()


def packing(file: BinaryIO, name: Path) -> AbstractContextManager[Any]:
    """What compresses into `file`. The levels are quick ones: digits gain little from others."""
    match name.suffix.lower():
        case ".gz":  # Without a name and a time, equal contents give equal bytes.
            return gzip.GzipFile("", "wb", 3, file, mtime=0)
        case ".bz2":
            return bz2.open(file, "wb")
        case ".xz":
            return lzma.open(file, "wb", preset=1)
        case ".zst":
            return zstd().open(file, "wb")  # type: ignore[no-any-return]
    return nullcontext(file)
