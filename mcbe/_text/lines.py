"""Text as people save it: compressed, UTF-16, with a BOM or any line ending."""

import codecs
import hashlib
import io
import lzma
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mcbe._support.checks import FileError
from mcbe._text.streams import Input, open_bytes

# Text is read in pieces of this many bytes, which stay in the cache.
_BLOCK = 1 << 18
# A thread that hashes waits for Python's lock after each piece, so the pieces are long.
_HASHED = 1 << 24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"root\x00": "a compressed ROOT file; unpack it",
}


class Truncated(FileError):
    """Compressed data that stops short or is damaged."""


def _raw_blocks(path: Input) -> Iterator[bytes]:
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


def _wide_encoding(path: Input, start: bytes) -> str | None:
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


def blocks(path: Input) -> Iterator[bytes]:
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


def lines(path: Input) -> Iterator[tuple[int, str]]:
    """Numbered lines, each with its newline if it had one."""
    return numbered(blocks(path), 1)


def numbered(pieces: Iterable[bytes], first: int) -> Iterator[tuple[int, str]]:
    number = first - 1
    for block in pieces:
        for line in block.splitlines(keepends=True):
            number += 1
            try:
                yield number, line.decode()
            except UnicodeDecodeError:  # A legacy code page can only affect titles and labels.
                yield number, line.decode("cp1252", "replace")


def head(path: Input, size: int = 4096) -> bytes:
    """Enough of the start to recognise a format."""
    start = b""
    try:
        for block in blocks(path):
            start += block
            if len(start) > size:
                break
    except Truncated as error:
        if not start:
            raise FileError(f"{path}: {error}") from None
    return start[:size]


def fingerprint(paths: list[Path]) -> str:
    digest, buffer = hashlib.sha256(), memoryview(bytearray(_HASHED))
    for path in paths:
        with path.open("rb") as file:
            while size := file.readinto(buffer):
                digest.update(buffer[:size])
    return digest.hexdigest()
