"""A run that starts afresh keeps nothing of the journal before it."""

from mcbe._storage.journal import Journal


def test_a_new_journal_replaces_the_old_one(tmp_path):
    for seed in 1, 2:
        try:
            with Journal(tmp_path / "out").open({"seed": seed}, ["event"], None) as journal:
                journal.append([[seed]])
                raise KeyboardInterrupt
        except KeyboardInterrupt:
            assert journal.path.exists()
    assert Journal(tmp_path / "out").earlier(resume=True, overwrite=False) == {"seed": 2}
