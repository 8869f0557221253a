"""Accuracy and coverage of every method against exact values."""

from common import size, study, table

from mcbe.families import Exponential, Uniform

HEADER = [
    "method",
    "family",
    "n",
    "runs",
    "reliable",
    "covered, of the reliable",
    "covered, of all",
]
HEADER += ["median error", "median deviation", "reliable and within 2%", "reliable, 5 errors off"]


def report(data):
    rows = []
    cells = data.stack(cell=("estimator", "family", "n", "budget"))
    for index, (name, family, n, _) in enumerate(cells.cell.values):
        cell = cells.isel(cell=index)
        reliable, ran = cell.run_reliable == 1, cell.run_log_value.notnull()
        deviation, error = abs(cell.run_deviation), cell.run_rel_error
        covered = (cell.run_level <= 0.95) | (error == 0)
        sampled = bool(error.notnull().any())

        def share(flags, among, applies=True):
            return (
                f"{float((flags & among).sum() / among.sum()):.1%}"
                if applies and among.any()
                else "-"
            )

        off = abs(cell.run_log_value - cell.log_reference) > 5 * error + 1e-9
        rows.append(
            [name, family, n, int(ran.sum()), share(reliable, ran),
             share(covered, reliable, sampled), share(covered, ran, sampled),
             f"{float(error.median()):.3%}" if sampled else "-",
             f"{float(deviation.median()):.3%}", share(reliable & (deviation < 0.02), ran),
             int((off & reliable).sum()) if sampled else "-"]
        )  # fmt: skip
    print(table(HEADER, rows), flush=True)


once = {"replicates": 1}
weak = [Uniform(6), Uniform(20)]
report(
    study(
        ["one-loop", "two-loop", "importance"],
        n=[5, 9, 20],
        samples=16384,
        events=size(200, 2),
        **once,
    )
)
report(
    study(
        ["naive", "importance-gaussian", "importance", "sis"],
        weak,
        n=20,
        samples=16384,
        events=size(200, 2),
        **once,
    )
)
report(study("sweep", weak, n=20, samples=16, events=size(200, 2), **once))
report(study("tempered", weak, n=20, samples=4096, events=size(200, 2), **once))
report(
    study(
        "tempered",
        [Exponential(s) for s in (2, 10, 100)],
        n=60,
        rtol=0.02,
        events=size(5, 1),
        **once,
    )
)
report(study("mcmc", n=[5, 9, 20], events=size(100, 1), **once))
report(study("mcmc", weak, n=20, events=size(10, 1), max_seconds=6, **once))
