"""The integrand around the saddle against its Gaussian, for one event at n = 9."""

import numpy as np
from common import figure, folder, save, write_rows

import mcbe

A = mcbe.families.Uniform()(9, np.random.default_rng(1997))
fig, axes = figure(2, 2.8, sharey=True)
rows = []
for ax, mode in zip(axes, ["stiff", "soft"], strict=True):
    line = mcbe.plots.saddle_profile(A, mode, ax=ax).lines[0]
    rows += [(mode, *point) for point in line.get_xydata()[::10].tolist()]
mcbe.plots.shared_legend(fig)
save(fig, "saddle")
write_rows(folder("figures/data") / "saddle.csv", ["mode", "widths", "integrand"], rows)
