from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")

# No deadline: the first example may compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_events():
    folder = Path(__file__).resolve().parents[2] / "shared" / "events"
    if not folder.is_dir():
        pytest.skip("the public event files in ../shared/events are absent")
    return folder
