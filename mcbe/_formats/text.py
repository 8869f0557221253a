"""Text as people save it: compressed, UTF-16, with a BOM or any line ending."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcbe._support.checks import FileError

_BLOCK = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"root\x00": "a ROOT file; read it with uproot and pass the arrays to mcbe.weigh",
}


class Truncated(FileError):
    """Compressed data that stops short or is damaged."""


def open_bytes(path: Path) -> Any:
    """Open for reading, and decompress if the content, not the name, calls for it."""
    if path.exists() and not path.is_file():
        raise FileError(f"{path} is not a regular file; a folder or a pipe cannot be read")
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if magic.startswith(b"BZh") and magic[4:] in (b"1A", b"\x17r"):
        return bz2.open(path)
    if magic == b"\xfd7zXZ\x00":
        return lzma.open(path)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        if sys.version_info >= (3, 14):
            from compression import zstd
        else:
            from backports import zstd
        return zstd.open(path)
    return path.open("rb")


def _raw_blocks(path: Path) -> Iterator[bytes]:
    with open_bytes(path) as file:
        try:
            # read1 hands over what was decompressed before any damage.
            while block := file.read1(_BLOCK):
                yield block
        except Exception as error:
            if isinstance(error, EOFError | zlib.error | lzma.LZMAError) or not isinstance(
                file, io.BufferedReader
            ):
                raise Truncated(f"the compressed data is cut short or damaged ({error})") from None
            raise


def _wide_encoding(path: Path, start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise FileError(f"{path} is {kind}")
    sample = start[:200]
    if b"\0" not in sample:
        return None
    for encoding, high in ("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2]):
        if high.count(0) > 0.8 * len(high) and sample.count(0) < 0.6 * len(sample):
            return encoding
    raise FileError(f"{path} is binary, and not a format that mcbe reads")


def blocks(path: Path) -> Iterator[bytes]:
    """The text in pieces of whole lines, ASCII-compatible, with \\n for every line ending.

    Only the last piece can lack its final newline.
    """
    decoder, rest = None, b""
    for index, block in enumerate(_raw_blocks(path)):
        if index == 0 and (encoding := _wide_encoding(path, block)):
            decoder = codecs.getincrementaldecoder(encoding)("replace")
        text = rest + (decoder.decode(block).encode() if decoder else block)
        text = text.replace(codecs.BOM_UTF8, b"") if not text.isascii() else text
        held = b"\r" if text.endswith(b"\r") else b""
        if b"\r" in text:
            text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = text.rfind(b"\n") + 1
        rest = text[cut:] + held
        if cut:
            yield text[:cut]
    if rest := rest.replace(b"\r", b"\n").rstrip(b"\x1a"):
        yield rest


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, each with its newline if it had one."""
    number = 0
    for block in blocks(path):
        for line in block.splitlines(keepends=True):
            number += 1
            try:
                yield number, line.decode()
            except UnicodeDecodeError:  # A legacy code page can only affect titles and labels.
                yield number, line.decode("cp1252", "replace")


def head(path: Path) -> bytes:
    """Enough of the start to recognise a format."""
    start = b""
    try:
        for block in blocks(path):
            start += block
            if len(start) > 4096:
                break
    except Truncated as error:
        if not start:
            raise FileError(f"{path}: {error}") from None
    return start[:4096]


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
