"""The fit to PHENIX's Fig. 3a (arXiv:1709.05649), and the time that the Coulomb force takes."""

from common import event_file, figure, save, seconds

import mcbe

path = event_file("../measurements/phenix_AuAu_fig3a.yaml")
options = {"alpha": "free", "fit_range": (0.024, 1)}
print(result := mcbe.fit(path, table="corr", **options))
fig, ax = figure(height=4, width=4.6)
mcbe.plots.fit(result, ax=ax)
save(fig, "phenix")
for turn in "first", "next":
    took = seconds(lambda: mcbe.fit(path, table="raw", coulomb=True, **options), 1)
    print(f"the {turn} fit with the Coulomb force: {took:.2f} s")
