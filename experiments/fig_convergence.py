"""RMSE against samples and against time, on the paper's ensemble at n = 12."""

from common import figure, legend_below, save, size, study

import mcbe

methods = ["naive", "importance-gaussian", "importance", "mcmc", "sequential", "sis", "one-loop"]
samples = size([2**k for k in range(8, 17, 2)], [256, 1024])
data = study(
    methods,
    n=12,
    samples=samples,
    events=size(2, 1),
    replicates=size(12, 2),
    keep="convergence",
    timed=True,
)

fig, axes = figure(2, 3.1, sharey=True)
for ax, x in zip(axes, ["samples", "seconds"], strict=True):
    ax.set_ylim(1e-4, 10)
    level = float(data.rmse.sel(estimator="one-loop").mean())
    ax.axhline(level, color="0.45", linestyle="--", linewidth=1, label="one-loop")
    mcbe.plots.scaling(data.drop_sel(estimator="one-loop"), "rmse", x, slopes=[-0.5, -1], ax=ax)
axes[0].set_ylabel("relative RMSE from the exact value")
axes[1].set_ylabel("")
legend_below(fig, 4)
save(fig, "convergence")
print(data.rate.squeeze().to_series().round(2))
