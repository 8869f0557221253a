"""How often the intervals hold the exact value, under strong and weak correlation at n = 12."""

from common import figure, save, size, study

import mcbe

methods = {name: name for name in ("naive", "importance", "mcmc", "sequential", "sis")}
samples = dict.fromkeys(methods, size(8192, 512)) | {"mcmc": size(24576, 512), "sweep": 16}
methods["sweep"] = mcbe.estimators.Sweep(64)
families = {width: mcbe.families.Uniform(width) for width in (2, 6)}
data = study(
    methods, families, n=12, samples=samples, events=size(150, 12), replicates=1, keep="calibration"
)

fig, axes = figure(2, 3.5)
for ax, width in zip(axes, data.family.values, strict=True):
    events = data.sel(family=width)
    mcbe.plots.calibration(events, ax=ax)
    off = float(abs(1 / events.one_loop_correction - 1).median())
    ax.set_title(f"momenta on (0, {width}); one loop is {off:.0%} from exact")
mcbe.plots.shared_legend(fig)
save(fig, "calibration")
