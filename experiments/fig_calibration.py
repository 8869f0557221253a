"""How often the intervals hold the exact value, under strong and weak correlation at n = 12."""

from common import figure, legend_below, save, size, study

import mcbe

methods = ["naive", "importance", "mcmc", "sequential", "sis"]
families = [mcbe.families.Uniform(2), mcbe.families.Uniform(6)]
shared = {"n": 12, "events": size(200, 12), "replicates": 1}
data = study(methods, families, samples=size(8192, 512), keep="calibration", **shared)
sweeps = study(
    {"sweep": mcbe.estimators.Sweep(64)}, families, samples=16, keep="calibration_sweep", **shared
)

loops = study("one-loop", families, **shared)
fig, axes = figure(2, 3.6, sharey=True)
for ax, family in zip(axes, families, strict=True):
    both = [
        d.sel(family=family.name)[["run_level", "run_reliable"]].squeeze("budget", drop=True)
        for d in (data, sweeps)
    ]
    mcbe.plots.calibration(both[0].merge(both[1], join="outer", compat="no_conflicts"), ax=ax)
    one_loop = float(loops.median_error.sel(family=family.name).squeeze())
    ax.set_title(f"momenta on (0, {family.width:g}); one loop is {one_loop:.0%} from exact")
    ax.set_ylabel("intervals that hold the exact value")
axes[1].set_ylabel("")
legend_below(fig, 4)
save(fig, "calibration")
