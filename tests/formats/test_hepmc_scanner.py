"""The compiled scanner and its numbers, judged by pyhepmc and by Python."""

import re

import numpy as np
import pyhepmc
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from samples import toy_events, write

import mcbe
from mcbe._formats.hepmc import library
from mcbe._formats.hepmc.reading import HepMC
from mcbe._formats.hepmc.scanner import scan
from mcbe._text import decimals

SIZES = st.floats(1e-240, 1e240) | st.floats(1e-3, 1e4) | st.just(0.0)


@settings(max_examples=400)
@given(SIZES, st.sampled_from(["%.16e", "%r", "%.6g", "%.18E", "%+.3f"]), st.sampled_from([1, -1]))
@example(1e23, "%r", 1)
@example(9.999999999999999e22, "%.16e", 1)
@example(1000.0, "%r", -1)
def test_numbers_are_read_and_written_as_python_does(size, form, sign):
    word = (form % (sign * size)).encode()
    value, end, reading = decimals.read_float(np.frombuffer(word + b"\n", np.uint8), 0)
    assert end == len(word) and reading != decimals.Parsed.NO_NUMBER
    assert value == float(word) or reading == decimals.Parsed.UNSURE
    out = np.zeros(decimals.LONGEST, np.uint8)
    assert float(out[: decimals.write(out, 0, sign * size)].tobytes()) == sign * size


def assert_same(text, header=b""):
    """The two may number differently the vertices that have no line."""
    ours = scan(text, 1)[0]
    theirs = library.graph_of(library.parsed(re.sub(rb"(?m)^W .*\n", b"", header) + text, 3))
    assert (ours.number, list(ours.weights), *ours[-2:]) == (
        theirs.number,
        theirs.weights,
        *theirs[-2:],
    )
    for one, other in zip(
        *([*g.history[:2], g.momenta, g.places[g.history.made_at]] for g in (ours, theirs)),
        strict=True,
    ):
        np.testing.assert_array_equal(one, other)
    links = [np.concatenate(graph.history[2:]) for graph in (ours, theirs)]
    assert len(set(zip(*links, strict=True))) == len(set(links[0])) == len(set(links[1]))


@given(st.integers(0, 10**6), st.integers(1, 25), st.booleans())
def test_any_record_that_pyhepmc_writes(seed, vertices, mev):
    rng = np.random.default_rng(seed)
    event = pyhepmc.GenEvent(*((pyhepmc.Units.MEV, pyhepmc.Units.CM) if mev else ()))
    event.event_number, free, made = seed - 9, [pyhepmc.GenParticle((0, 0, 1, 1), 11, 4)], []
    for _ in range(vertices):
        made.append(vertex := pyhepmc.GenVertex(tuple(rng.normal(size=4) * rng.integers(2))))
        for _ in range(min(rng.integers(1, 3), len(free))):
            vertex.add_particle_in(free.pop(rng.integers(len(free))))
        for _ in range(rng.integers(1, 4)):
            p = rng.normal(size=4) * 10.0 ** rng.integers(-9, 9)
            free.append(pyhepmc.GenParticle(tuple(p), rng.integers(-999, 999), rng.integers(99)))
            vertex.add_particle_out(free[-1])
    for vertex in made:
        event.add_vertex(vertex)
    header, text = library.written(event)
    assert_same(text, header)


@pytest.mark.parametrize(
    "name", ["pythia8_ee_Z.hepmc3.gz", "pythia8_pp_500GeV.hepmc3.gz", "eposlhc_pp_10TeV.hepmc3"]
)
def test_public_files(shared_events, name):
    for record in HepMC(3).records(shared_events / name):
        assert_same(record.text, record.format.header)


def test_pyhepmc_reads_what_the_scanner_is_unsure_of(tmp_path):
    path = write(tmp_path / "in", toy_events(2), "hepmc3")
    clean = [event.momenta.tolist() for event in mcbe.read_events(path)]
    path.write_bytes(re.sub(rb"(\d)e", rb"\g<1>000000e", path.read_bytes()))
    assert scan(next(HepMC(3).records(path)).text, 1)[0] is None
    assert [event.momenta.tolist() for event in mcbe.read_events(path)] == clean


def test_damage_names_its_line(tmp_path):
    path = write(tmp_path / "in", toy_events(2), "hepmc3")
    lines = path.read_text().splitlines()
    second = max(i for i, line in enumerate(lines) if line.startswith("E "))
    for place in range(second + 1, second + 8):
        words = lines[place].split()
        for i in range(1, len(words)):
            for word in "1x", "1.2.3", "1e", "-":
                changed = " ".join([*words[:i], word, *words[i + 1 :]])
                path.write_text("\n".join([*lines[:place], changed, *lines[place + 1 :], ""]))
                with pytest.raises(ValueError, match=f"line {place + 1} "):
                    list(mcbe.read_events(path))
