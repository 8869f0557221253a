"""RMSE against samples and against time, on the paper's ensemble at n = 12."""

from common import figure, save, size, study

import mcbe

methods = ["naive", "importance-gaussian", "importance", "sequential", "sis"]
samples = dict.fromkeys(methods, size([2**k for k in range(8, 17, 2)], [256, 1024]))
samples["mcmc"] = size([2**14, 2**15, 2**16], [2**13])
data = study(
    [*samples, "one-loop"],
    n=12,
    samples=samples,
    events=size(2, 1),
    replicates=size(12, 2),
    keep="convergence",
    timed=True,
)

fig, axes = figure(2, 3.3, sharey=True)
for ax, x in zip(axes, ["samples", "seconds"], strict=True):
    mcbe.plots.scaling(data, "rmse", x, slopes=[-0.5, -1], ax=ax)
mcbe.plots.shared_legend(fig)
save(fig, "convergence")
print(data.rate.squeeze().to_series().round(2))
