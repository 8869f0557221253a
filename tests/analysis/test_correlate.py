import numpy as np
import pytest
from samples import toy_events, write
from support import calibrated, on_shell

import mcbe

HBAR_C = 0.19733


def events(count, n, seed, spread=0.15):
    p = np.random.default_rng(seed).normal(0, spread, (count, n, 3))
    return [mcbe.Event([211] * n, on_shell(rows), number=i) for i, rows in enumerate(p)]


def test_pairs_alone_give_back_what_was_put_in():
    sample = events(4000, 2, 0)
    result = mcbe.correlate(sample, mcbe.weigh(sample, 0.15, strength=0.6))
    assert result.fit.strength == pytest.approx(0.6, abs=0.01)
    assert result.fit.radius == pytest.approx(HBAR_C / 0.15, rel=0.01)
    assert result.pairs.values()[5] / result.reference_pairs.values()[5] == pytest.approx(
        result.value[5]
    )


def test_errors_count_the_pairs_of_one_event_as_correlated():
    results = []
    for seed in range(40):
        sample = events(200, 8, seed, 0.25)
        results.append(mcbe.correlate(sample, mcbe.weigh(sample, 0.15, strength=0.5), bins=5))
    values, errors = (
        np.array([getattr(r, name)[1:] for r in results]) for name in ("value", "error")
    )
    z = ((values - values.mean(axis=0)) / errors).ravel()
    assert calibrated(z) and not calibrated(2 * z)


def test_weights_from_memory_csv_and_hepmc_agree(tmp_path):
    source = write(tmp_path / "events", toy_events(300), "hepmc3")
    weights = mcbe.weigh(source, 0.2, direct=True, output=tmp_path / "w.csv")
    mcbe.weigh(source, 0.2, direct=True, output=tmp_path / "w.hepmc3")
    expected = mcbe.correlate(source, weights).value
    np.testing.assert_allclose(mcbe.correlate(source, tmp_path / "w.csv").value, expected)
    np.testing.assert_allclose(mcbe.correlate(tmp_path / "w.hepmc3").value, expected)


def test_weights_of_other_events_are_refused():
    weights = mcbe.weigh(toy_events(20), 0.2)
    for other in toy_events(19), toy_events(21), toy_events(20, seed=1):
        with pytest.raises(ValueError, match="do not belong"):
            mcbe.correlate(other, weights)


def test_unsymmetrised_events_are_flat_against_either_reference():
    sample = events(3000, 4, 0)
    for result in mcbe.correlate(sample), mcbe.correlate(sample, reference=events(3000, 4, 1)):
        z = ((result.value - 1) / result.error)[2:25]
        assert not (result.error == 0).any()
        assert calibrated(z)


def test_repeats_do_not_shrink_the_errors():
    sample, reference = events(500, 4, 0), events(500, 4, 1)
    repeated = [event for event in sample for _ in range(3)]
    once, thrice = (mcbe.correlate(s, reference=reference) for s in (sample, repeated))
    np.testing.assert_allclose(thrice.error, once.error)
