"""The correction to one loop from n = 2 to 1,000: exact, at two loops, and by Monte Carlo."""

import numpy as np
from common import figure, folder, legend_below, save, size, write_rows

import mcbe

SIZES = size([2, 3, 4, 6, 9, 13, 20, 28, 40, 65, 100, 170, 300, 550, 1000], [2, 9, 40])
SAMPLES = size(16384, 512)
# Each event is the one before it with more particles, so that the curve is smooth.
momenta = np.random.default_rng(1997).uniform(0, 2, 1000)


def point(n):
    A = mcbe.correlation_matrix(momenta[:n], 0.5**0.5)
    exact, two = (mcbe.estimate(A, method) for method in ("series", "two-loop"))
    sampled = mcbe.estimate(A, "importance", samples=SAMPLES, rng=n)
    ratios = [result.one_loop_correction for result in (exact, two, sampled)]
    return [n, *ratios, sampled.rel_error, sampled.reliable, exact.rel_error]


rows = [point(n) for n in SIZES]
n, exact, two, sampled, error, reliable, _ = np.array(rows).T
fig, (left, right) = figure(2, 3.0)
GOLD, BLUE = "#997700", "#0072B2"
left.plot(n, exact - 1, color="black", linewidth=1, label="exact (series)")
left.plot(n, two - 1, ">--", color=GOLD, linewidth=0.8, markersize=3.5, label="two loops")
right.plot(n, 1 - 1 / exact, "<-", color="#777777", linewidth=0.8, markersize=3.5, label="one loop")
right.plot(n, abs(two / exact - 1), ">--", color=GOLD, linewidth=0.8, markersize=3.5)
right.plot(n, error, ":", color=BLUE, linewidth=1.2, label="reported error of Monte Carlo")
for shown, face in (reliable == 1, BLUE), (reliable == 0, "white"):
    if shown.any():
        look = {"color": BLUE, "mfc": face, "markersize": 3.5, "marker": "o", "linestyle": ""}
        label = "saddle + Monte Carlo" if face == BLUE else "unreliable"
        bars = (sampled * error)[shown]
        left.errorbar(n[shown], sampled[shown] - 1, bars, capsize=2.5, label=label, **look)
        right.plot(n[shown], abs(sampled / exact - 1)[shown], **look)
left.set_ylabel(r"$W\,/\,W_\mathrm{one\ loop} - 1$")
right.set_ylabel("relative distance from the exact $W$")
for ax in left, right:
    ax.set(xscale="log", yscale="log", xlabel="particles, $n$")
    ax.legend()
legend_below(fig, 5)
save(fig, "series")
header = ["n", "series", "two-loop", "importance", "importance_error", "importance_reliable"]
write_rows(folder("figures/data") / "series.csv", [*header, "series_bound"], rows)
