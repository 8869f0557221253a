"""The local model of `symmetrise` against what it promises, beside `check_peak.py`.

Needs the `pythia` extra.
"""

import numpy as np
from common import size, table
from plain_counts import bosons, excess, flowing, like_pairs, triplets, unlike_pairs
from pythia_samples import sample, w_pairs

import mcbe

PIONS = 211, -211
Q3_EDGES = np.array([1.25, 1.75, 2.25, 3.0])
WW, FROM_W_PLUS = w_pairs(size(10_000, 500))
PP = "pp 13 TeV inelastic", size(30_000, 300), "Random:seed = 78"
SAMPLES = {
    "W⁺W⁻": lambda: (WW, "thrust"),
    "pp": lambda: (sample(*PP)[: PP[1] // 3], "beam"),
    "flow": lambda: (flowing(size(100, 5)), "beam"),
}
# Sample, σ, λ, α and species.
CASES = [
    ("W⁺W⁻", 0.2, 1.0, 2.0, PIONS),
    ("pp", 0.1, 1.0, 2.0, PIONS),
    ("flow", 0.03, 1.0, 2.0, (211, -211, 111)),
]


def worst(values, errors, form="+.2f"):
    """The entry that lies furthest beyond two errors."""
    i = np.nanargmax(np.abs(values) - 2 * errors)
    return f"{values[i]:{form}} ± {errors[i]:{form[1:]}}"


def judge(events, axis, sigma, strength, alpha, codes):
    direct = events[0].ancestor_width is not None and "resonances"
    options = {"strength": strength, "alpha": alpha, "species": codes, "direct": direct}
    result = mcbe.symmetrise(events, sigma, model="local", axis=axis, rng=1997, **options)
    moved, shape = list(result), (sigma, alpha, strength)
    old, new = bosons(events, codes), bosons(moved, codes)
    pairs = [like_pairs(*side, *shape, axis == "beam") for side in (old, new)]
    peak = excess(pairs[1][0], result.peak_norm * pairs[0][1], pairs[0][0])
    unlike = [unlike_pairs(*side, sigma / 4, 24) for side in (old, new)]
    three = [triplets(*side, *shape, Q3_EDGES) for side in (old, new)]
    fit = mcbe.correlate(result, reference=events).fit
    sizes = [np.linalg.norm(p[:, : 2 if axis == "beam" else 3], axis=1) for p, *_ in (old, new)]
    radius = 0.19733 / sigma
    return moved, [
        f"{result.moved:.0%}",
        *(f"{x:+.2f} ± {e:.2f}" for x, e in zip(*peak, strict=True)),
    ], [
        f"{fit.radius / radius - 1:+.1%} ± {fit.radius_error / radius:.1%}",
        f"{fit.strength / strength - 1:+.1%} ± {fit.strength_error / strength:.1%}",
        worst(*excess(unlike[1], unlike[0], unlike[0]), "+.1%"),
        worst(*excess(three[1][0], three[0][1], three[0][1]), "+.1%"),
        f"{sizes[1].mean() / sizes[0].mean() - 1:+.1%}",
        len(result.warnings),
    ]  # fmt: skip


def w_mass(events):
    sums = np.array(
        [e.momenta[own].sum(axis=0) for e, own in zip(events, FROM_W_PLUS, strict=True)]
    )
    return np.sqrt(sums[:, 3] ** 2 - (sums[:, :3] ** 2).sum(axis=1))


def v2(event):
    p = event.momenta[np.isin(event.pdg, (211, -211, 111))]
    return np.cos(2 * np.arctan2(p[:, 1], p[:, 0])).mean()


def flow_changes(sigma, count):
    """Of each event's v₂ over the toy's 0.1, in four samples with a calibration each."""
    events = flowing(4 * count)
    for i in range(4):
        own = events[i * count : (i + 1) * count]
        moved = mcbe.symmetrise(own, sigma, model="local", rng=i + 1)
        yield from ((v2(new) - v2(old)) / 0.1 for old, new in zip(own, moved, strict=True))


peaks, rest, notes, loaded = [], [], [], None
for name, *case in CASES:
    if name != loaded:
        (events, axis), loaded = SAMPLES[name](), name
    moved, own_peaks, own_rest = judge(events, axis, *case)
    label = [name, *case[:3]]
    peaks.append(label + own_peaks)
    rest.append(label + own_rest)
    if name == "W⁺W⁻":
        shift = 1000 * (w_mass(moved) - w_mass(events))
        notes.append(f"W mass: {shift.mean():+.0f} ± {shift.std() / len(shift) ** 0.5:.0f} MeV")
    if name == "flow":
        change = np.array(list(flow_changes(case[0], len(events))))
        notes.append(f"v₂: {change.mean():+.1%} ± {change.std() / len(change) ** 0.5:.1%}")
    if name == "pp":
        widths = case[0] * np.array([1.0, 1.4, 0.7])
        options = {"metric": "out-side-long", "direct": "resonances"}
        result = mcbe.symmetrise(events, widths, model="local", rng=1997, **options)
        fit = mcbe.correlate(result, reference=events, metric="out-side-long").fit
        ratios = np.array([fit.radii, fit.radii_error]) * widths / 0.19733
        radii = ", ".join(f"{x - 1:+.1%} ± {e:.1%}" for x, e in ratios.T)
        notes.append(f"{name}, out-side-long: {radii}; λ = {fit.strength:.3f}")
label = ["sample", "σ", "λ", "α"]
print(table([*label, "moved", "0–0.2", "–0.4", "–0.8", "–1.6", "above"], peaks))
print(table([*label, "R", "λ", "unlike-sign", "C₃", "mean k", "warnings"], rest))
print(*notes, sep="\n")
