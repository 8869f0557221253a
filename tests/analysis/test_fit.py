import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import mcbe
from mcbe._analysis.fitting.coulomb import Coulomb
from mcbe._analysis.fitting.measurement import read_measurement
from mcbe._cli import main

HBAR_C = 0.1973269804
ROWS = [[0.1, 0.2, 1.5, 0.05], [0.2, 0.4, 1.25, 0.13]]
TEXTS = {
    "plain": "0.1,0.2,1.5,0.05\n0.2,0.4,1.25,0.13\n",
    "named, reordered, in MeV": "value;error;low [MeV];high [MeV]\n"
    "1,5;0,05;100;200\n1,25;0,13;200;400\n",
    "units as suffixes": "q_lo_MeV,q_hi_MeV,c2,err_total\n100,200,1.5,0.05\n200,400,1.25,0.13\n",
    "a total beside its parts": "low,high,C,stat,syst,total\n"
    "0.1,0.2,1.5,0.03,0.04,0.05\n0.2,0.4,1.25,0.12,0.05,0.13\n",
    "in percent": "low,high,C,error [%]\n0.1,0.2,1.5,3.333333333\n0.2,0.4,1.25,10.4\n",
    "with remarks": "err,delta,q_hi,q_lo,note\n0.05,1.5,0.2,0.1,a\n0.13,1.25,0.4,0.2,b\n",
    "HEPData": "#: name: Table 1\nQ [GEV],Q [GEV] LOW,Q [GEV] HIGH,C,stat +,stat -,sys +,sys -\n"
    "0.15,0.1,0.2,1.5,0.03,-0.03,0.04,-0.04\n0.3,0.2,0.4,1.25,0.12,-0.12,4%,-4%\n0.5,0.4,0.6,-,,,,\n",
    "YODA 1": "BEGIN YODA_SCATTER2D_V2 /REF/d01\nPath: /REF/d01\n--- \n# x\n"
    "0.15 0.05 0.05 1.5 0.05 0.05\n0.3 0.1 0.1 1.25 0.13 0.13\nEND YODA_SCATTER2D_V2\n",
    "YODA 2": "BEGIN YODA_ESTIMATE1D_V3 /REF/d01\n---\nEdges(A1): [0.1, 0.2, 0.4]\n"
    'ErrorLabels: ["s"]\n'
    "nan --- ---\n1.5 -0.05 0.05\n1.25 -0.13 0.13\nnan --- ---\nEND YODA_ESTIMATE1D_V3\n",
}


@pytest.mark.parametrize("kind", TEXTS)
def test_measurements_in_every_format(tmp_path, kind):
    (tmp_path / "m").write_bytes(TEXTS[kind].replace("\n", "\r\n").encode("utf-16"))
    np.testing.assert_allclose(np.transpose(read_measurement(tmp_path / "m").data), ROWS)


def test_the_public_measurement_reads_alike_in_both_forms(shared_events):
    folder = shared_events.parent / "measurements"
    table, yoda = (
        read_measurement(path).data
        for path in (folder / "atlas_7TeV_delta_Q.csv", *folder.glob("*.yoda"))
    )
    np.testing.assert_allclose(table, yoda, rtol=1e-3)


def test_bad_measurements_are_refused():
    for rows, cause in (
        ([[0.2, 0.1, 1, 1]], "does not rise"),
        ([[0, 1, 1, 0]], "error"),
        (ROWS * 2, "overlaps"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_measurement(rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("q,value,error\n0.1,1.6,0.1\n,1.5,0.1\n", "value 1.5 has no Q"),
        ("dependent_variables: []\n", "'independent_variables' is missing"),
    ],
)
def test_a_damaged_table_names_its_fault(text, cause, tmp_path):
    (path := tmp_path / "table").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_measurement(path)


def peak(q, strength=0.6, radius=1.0, alpha=2.0):
    return 1 + strength * np.exp(-((q * radius / HBAR_C) ** alpha))


def test_every_faulty_form_gives_the_clean_fit(shared_events):
    folder = shared_events.parent / "faults" / "measurements"
    with pytest.raises(ValueError, match="--unit MeV"):
        mcbe.fit(folder / "mev.yoda")
    clean = mcbe.fit(folder / "clean.csv", fit_range=(0, 0.5))
    assert (clean.strength, clean.radius) == pytest.approx((0.6, 1), abs=2e-3)
    for path in folder.iterdir():
        found = mcbe.fit(path, fit_range=(0, 0.5), unit="MeV" if path.stem == "mev" else None)
        for name in "strength", "radius", "strength_error", "radius_error":
            assert getattr(found, name) == pytest.approx(getattr(clean, name), rel=0.02), path.name


def test_phenix_s_table_gives_phenix_s_values(shared_events, tmp_path):
    path = shared_events.parent / "measurements" / "phenix_AuAu_fig3a.yaml"
    words = (
        f"fit {path} --table corr --alpha free --fit-range 0.024,1 --json --plot {tmp_path}/a.png"
    )
    found = json.loads(CliRunner().invoke(main, words, catch_exceptions=False).stdout)
    for name, value, error in (
        ("strength", 0.81, 0.04),
        ("radius", 7.71, 0.27),
        ("alpha", 1.24, 0.03),
    ):
        assert abs(found[name] - value) < 2 * error
    assert (tmp_path / "a.png").stat().st_size
    assert "twice" in str(mcbe.fit(path, table="corr", coulomb=True, alpha=1.3).warnings)


@given(st.floats(0.2, 1), st.floats(0.8, 2), st.floats(1, 2))
def test_a_bin_is_compared_with_the_curve_s_mean(strength, radius, alpha):
    edges = np.linspace(0, 1, 16)
    bins = np.column_stack([edges[:-1], edges[1:]])
    means = [15 * integrate.quad(peak, *pair, (strength, radius, alpha))[0] for pair in bins]
    found = mcbe.fit(np.column_stack([bins, means, np.full(15, 1e-3)]), alpha=alpha)
    assert (found.strength, found.radius) == pytest.approx((strength, radius), rel=2e-3)


def test_errors_cover_the_truth():
    rng, q = np.random.default_rng(1), np.linspace(0.02, 1, 40)
    fits = [
        mcbe.fit(np.column_stack([q, peak(q) + rng.normal(0, 0.01, 40), np.full(40, 0.01)]))
        for _ in range(60)
    ]
    pulls = np.array([(f.radius - 1) / f.radius_error for f in fits])
    assert abs(pulls.mean()) < 3 / 60**0.5 and abs(pulls.std() - 1) < 3 / 120**0.5
    assert np.mean([abs(f.radius - 1.1) / f.radius_error for f in fits]) > 3


@pytest.mark.parametrize(("factor", "warned"), [(1.0, False), (2.0, True)])
def test_a_refit_of_our_own_result_says_if_its_errors_are_smaller(tmp_path, factor, warned):
    p = np.random.default_rng(1).normal(0, 0.2, (3, 4000))
    table = {"px": p[0], "py": p[1], "pz": p[2], "pdg": [211] * 4000, "event": np.arange(4000) // 4}
    mcbe.correlate(table, mcbe.weigh(table, 0.2), bins=12).save(path := tmp_path / "c.json")
    plain, stored = mcbe.fit(path), json.loads(path.read_text(encoding="utf-8"))
    stored["fit"] |= {"strength_error": factor * plain.strength_error, "warnings": ["lopsided"]}
    stored["fit"]["radius_error"], stored["warnings"] = plain.radius_error, ["few", "lopsided"]
    path.write_text(json.dumps(stored), encoding="utf-8")
    said = mcbe.fit(path).warnings
    assert any("may be too small" in text for text in said) == warned
    assert {"the measurement: few", "the measurement's own earlier fit: lopsided"} <= set(said)


def test_a_table_of_delta_is_named_first_and_gets_no_options(shared_events):
    result = mcbe.fit(shared_events.parent / "measurements" / "atlas_7TeV_delta_Q.csv")
    assert "--observable delta" in result.warnings[0] and "--strength" not in str(result)


def test_a_flat_table_fixes_no_radius():
    q = np.linspace(0.02, 1, 30)
    noise = np.random.default_rng(1).normal(0, 0.02, 30)
    assert "do not fix" in str(
        mcbe.fit(np.column_stack([q, 1 + noise, np.full(30, 0.02)])).warnings
    )


def test_a_point_source_gives_twice_the_gamow_factor():
    q = np.array([0.003, 0.01, 0.05, 0.3])
    x = 2 * np.pi * 0.13957 / 137.036 / q
    np.testing.assert_allclose(2 + Coulomb(q, 211).effect(1e-3, 2), 2 * x / np.expm1(x), atol=1e-3)


def test_the_coulomb_curve_meets_the_published_table():
    """Nagy, Purzsa, Csanád and Kincses, arXiv:2308.10745."""
    q = np.array([0.004, 0.01, 0.025])
    curve = peak(q, 0.8, 5.3, 1.2) + 0.8 * Coulomb(q, 211).effect(5.3, 1.2)
    np.testing.assert_allclose(curve, [0.895, 1.323, 1.348], atol=0.002)


def test_wide_bins_with_the_force_are_averaged_and_warned_of():
    q = np.linspace(0, 0.3, 15 * 200 + 1)[1:] - 5e-5
    curve = peak(q, 0.6, 3) + 0.6 * Coulomb(q, 211).effect(3, 2)
    edges = np.linspace(0, 0.3, 16)
    rows = [edges[:-1], edges[1:], curve.reshape(15, -1).mean(axis=1), np.full(15, 0.005)]
    found = mcbe.fit(np.transpose(rows), coulomb=True)
    assert (found.strength, found.radius) == pytest.approx((0.6, 3), rel=0.01)
    assert "within the bins" in str(found.warnings)


def test_sigma_has_the_radius_s_relative_error_and_a_limit_is_named():
    q = np.linspace(0.02, 1, 30)
    found = mcbe.fit(np.column_stack([q, peak(q), np.full(30, 0.01)]))
    assert found.sigma_error / found.sigma == pytest.approx(found.radius_error / found.radius)
    step = mcbe.fit(np.column_stack([q, peak(q, alpha=9), np.full(30, 0.05)]), alpha="free")
    assert not step.valid and "α is at the limit" in str(step.warnings)


def test_an_empty_error_column_and_two_species_are_not_passed_over(tmp_path):
    rows = "".join(f"{q},{peak(q)},,0.01\n" for q in np.linspace(0.02, 1, 30))
    (tmp_path / "m.csv").write_text("Q,C,syst,stat\n" + rows)
    assert "syst (empty)" in str(mcbe.fit(tmp_path / "m.csv").warnings)
    with pytest.raises(ValueError, match="one species"):
        mcbe.fit(tmp_path / "m.csv", coulomb=True, species="pi+,K+")
