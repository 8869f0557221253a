"""Cutting a HepMC3 event down to its final state, which spares pyhepmc most of its work."""

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inner_kernel, kernel

_A, _P, _U, _V, _W, _BLANK, _NEWLINE, _MINUS, _ZERO = b"APUVW \n-0"
NUMBER_CHARACTERS = b"0123456789.eE+-[],@"
# Summed along a line, this counts its blanks, or marks a character that is in no number.
_FOREIGN = 1 << 20
_TALLY = np.full(256, _FOREIGN)
_TALLY[list(NUMBER_CHARACTERS)], _TALLY[_BLANK] = 0, 1


def final_state(text: bytes) -> bytes:
    """The event without attributes, vertices and decayed particles.

    An event that is in any way irregular comes back whole, for the full parser to judge.
    """
    words = text[: text.find(b"\n")].split()
    if len(words) < 4 or not (words[2] + words[3]).isdigit() or int(words[3]) > len(text):
        return text
    lines, kept, vertices = _prune(np.frombuffer(text, np.uint8), int(words[3]))
    if vertices != int(words[2]):
        return text
    return b" ".join([*words[:2], b"0", b"%d" % kept, *words[4:]]) + b"\n" + lines.tobytes()


@inner_kernel
def _integer(line: Array, place: int) -> tuple[int, int]:
    """The whole number after the blank at `place`, and where it ends."""
    negative = line[place + 1] == _MINUS
    value, place = 0, place + 1 + negative
    while _ZERO <= line[place] <= _ZERO + 9:
        value, place = 10 * value + line[place] - _ZERO, place + 1
    return -value if negative else value, place


@kernel
def _prune(text: Array, declared: int) -> tuple[Array, int, int]:
    """The lines to keep, their particles, and the vertices of the whole event (−1 if irregular)."""
    out, mothers = np.empty(len(text), np.uint8), np.zeros(declared + 1, np.bool_)
    filled = particles = kept = vertices = lowest = start = 0
    if text[-1] != _NEWLINE:
        return out, 0, -1
    while start < len(text):
        line, length, blanks = text[start:], np.uint64(1), 0
        if line[0] == _NEWLINE:
            return out, 0, -1
        while line[length] != _NEWLINE:
            blanks += _TALLY[line[length]]
            length += np.uint64(1)
        end = int(np.int64(length))
        kind, copied = line[0], end + 1  # The line is kept from `copied` on.
        if kind == _P and blanks == 9 and line[1] == _BLANK:
            particles += 1
            number, place = _integer(line, 1)
            if number != particles or line[place] != _BLANK:
                return out, 0, -1
            parent, place = _integer(line, place)
            if not parent < particles <= declared or line[place] != _BLANK:
                return out, 0, -1
            if line[place + 1] == _ZERO:  # JETSCAPE's mother of all hadrons, which have any status.
                return out, 0, -1
            last = end - 1
            while line[last] != _BLANK:
                last -= 1
            status, last = _integer(line, last)
            if last != end or line[end - 1] == _BLANK or line[place - 1] == _BLANK:
                return out, 0, -1
            lowest = min(lowest, parent)
            if parent > 0:  # A single mother stands for a vertex that has no line.
                vertices += not mothers[parent]
                mothers[parent] = True
            if status == 1:
                kept += 1
                filled, copied = _relabel(out, filled, kept), place
        elif kind == _V and 3 <= blanks < _FOREIGN:
            vertices += 1
        elif kind in (_U, _W):
            copied = 0
        elif kind != _A and start > 0:
            return out, 0, -1
        for place in range(copied, end + 1):
            out[np.uint64(filled + place - copied)] = line[np.uint64(place)]
        filled += end + 1 - copied
        start += end + 1
    return out[:filled], kept, vertices if particles == declared and -lowest <= vertices else -1


@inner_kernel
def _relabel(out: Array, filled: int, number: int) -> int:
    """Write "P number 0", which is never longer than the label that it replaces."""
    out[filled], out[filled + 1] = _P, _BLANK
    power = 1
    while 10 * power <= number:
        power *= 10
    filled += 2
    while power:
        out[filled] = _ZERO + number // power % 10
        filled, power = filled + 1, power // 10
    out[filled], out[filled + 1] = _BLANK, _ZERO
    return filled + 2
