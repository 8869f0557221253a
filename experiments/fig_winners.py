"""Which method reaches 1% first, over n and the strength of the correlation."""

from common import figure, save, size, study

import mcbe

families = {width: mcbe.families.Uniform(width) for width in size([1, 2, 4, 8, 16, 32, 64], [2, 8])}
methods = ["exact", "series", "importance-gaussian", "importance"]
methods += ["sis", "sweep", "annealed", "sequential"]
data = study(
    methods, families, n=size([5, 10, 20, 30, 50, 100, 200], [5, 24]), rtol=0.01,
    reference_rtol=0.05, events=1, replicates=1, max_seconds=size(0.4, 0.1),
    keep="winners", timed=True,
)  # fmt: skip
data.family.attrs["long_name"] = "range of the momenta (weaker correlation →)"

fig, ax = figure(height=3.5)
mcbe.plots.winners(data, ax=ax)
save(fig, "winners")
