"""The three ways of doing the integral on a real event, beside the exact value and one loop."""

from common import figure, folder, save, size, write_rows

import mcbe

A = mcbe.families.demo_event()
exact, one_loop = (mcbe.estimate(A, method) for method in ("exact", "one-loop"))
sampled = [
    mcbe.estimate(A, method, samples=size(2**17, 2**13), rng=1997)
    for method in ("naive", "importance", "mcmc")
]

fig, (whole, close) = figure(2, 2.9)
mcbe.plots.running([exact, one_loop, *sampled], absolute=True, ax=whole)
whole.set_title(f"{len(A)} π$^+$ of a pp collision at 13 TeV")
mcbe.plots.running([exact, *sampled[1:]], span=5, ax=close)
close.set_title("the same runs, near the exact value")
mcbe.plots.shared_legend(fig)
save(fig, "real_event")

rows = [(result.method, 0, result.log_value, "") for result in (exact, one_loop)]
rows += [(r.method, *point) for r in sampled for point in zip(*r.running, strict=True)]
header = ["method", "samples", "log_value", "rel_error"]
write_rows(folder("figures/data") / "real_event.csv", header, rows)
print(exact, one_loop, *sampled, sep="\n")
