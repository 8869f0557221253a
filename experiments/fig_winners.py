"""Which method reaches 1% first, over n and the strength of the correlation."""

from common import figure, save, size, study

import mcbe

widths = size([1, 2, 4, 8, 16, 32, 64], [2, 8])
families = {f"{width}": mcbe.families.Uniform(width) for width in widths}
methods = ["exact", "importance-gaussian", "importance", "sis", "sweep", "annealed", "sequential"]
data = study(
    methods, families, n=size([5, 10, 20, 30, 50, 100, 200], [5, 24]), rtol=0.01,
    reference_rtol=0.05, events=size(2, 1), replicates=1, max_seconds=size(0.4, 0.1),
    keep="winners", timed=True,
)  # fmt: skip

fig, ax = figure(height=3.6, width=5)
mcbe.plots.winners(data, ax=ax).set_ylabel("range of the momenta (weaker correlation →)")
ax.tick_params(length=0)
save(fig, "winners")
