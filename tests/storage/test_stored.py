"""Files written by released versions, in tests/stored, must keep opening. Never rewrite them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mcbe

STORED = Path(__file__).parents[1] / "stored"
EVENTS = STORED / "events.csv"


def test_weights():
    expected = mcbe.correlate(EVENTS, mcbe.weigh(EVENTS, 0.3), bins=4).value
    for arguments in (EVENTS, STORED / "weights-1.csv"), (STORED / "weights-1.hepmc3",):
        np.testing.assert_allclose(mcbe.correlate(*arguments, bins=4).value, expected)


def test_journal(tmp_path):
    shutil.copy(STORED / "journal-1.txt", tmp_path / "w.csv.partial")
    resumed = mcbe.weigh(EVENTS, 0.3, output=tmp_path / "w.csv", resume=True)
    np.testing.assert_allclose(resumed.log_weight, mcbe.weigh(EVENTS, 0.3).log_weight)
    assert resumed.settings["seed"] == 1


@pytest.mark.parametrize("name", ["generated-1.csv", "unweighted-1.csv"])
def test_events_bring_their_settings(name):
    assert mcbe.correlate(STORED / name, reference=EVENTS).edges[-1] == pytest.approx(5 * 0.3)


def test_a_newer_format_is_refused(tmp_path):
    shutil.copy(STORED / "weights-1.csv", tmp_path / "w.csv")
    settings = json.loads((STORED / "weights-1.csv.json").read_text()) | {"mcbe_format_version": 99}
    (tmp_path / "w.csv.json").write_text(json.dumps(settings))
    with pytest.raises(ValueError, match="upgrade mcbe"):
        mcbe.correlate(EVENTS, tmp_path / "w.csv")
