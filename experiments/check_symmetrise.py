"""`symmetrise` against exact weights, and against Pythia's own model. Needs the `pythia` extra.

The weights of π⁺ and π⁻ are normalised at each pair of their multiplicities ("joint"), or each
species is weighed and counted on its own ("apart").
"""

from dataclasses import replace

import numpy as np
from common import figure, legend_below, save, size, table
from pythia_samples import sample

import mcbe
from mcbe._inclusion.symmetrising.global_model.frame import thrust_frames

PIONS = {"direct": "resonances", "species": "pi+,pi-"}
CASES = [("Z", 0.2, 1.0), ("Z", 0.14, 1.0), ("Z", 0.2, 0.5), ("pp 200 GeV", 0.15, 1.0)]
COUNTS = {"Z": size(120_000, 2000), "pp 200 GeV": size(60_000, 1000)}


def functions(events, reference, **options):
    options = PIONS | {"reference": reference, "q_max": 1.0, "bins": 20} | options
    return [
        mcbe.correlate(events, observable=name, **options) for name in ("correlation", "three-pion")
    ]


def exact(events, sigma, strength):
    shape = {"direct": "resonances", "strength": strength, "normalise": "multiplicity", "rng": 1}
    weights = [mcbe.weigh(events, sigma, species=s, **shape) for s in ("pi+", "pi-")]
    w = np.exp(weights[0].log_weight + weights[1].log_weight)
    _, classes, sizes = np.unique(
        1000 * weights[0].n + weights[1].n, return_inverse=True, return_counts=True
    )
    w /= (np.bincount(classes, w) / sizes)[classes]
    apart = [
        functions(weighted(events, np.exp(own.log_weight)), events, species=s)
        for own, s in zip(weights, ("pi+", "pi-"), strict=True)
    ]
    return functions(weighted(events, w), events), [
        (a.value + b.value) / 2 for a, b in zip(*apart, strict=True)
    ]


def weighted(events, weights):
    return [replace(event, weight=w) for event, w in zip(events, weights, strict=True)]


def shapes(events):
    p, starts = (
        np.concatenate([e.momenta for e in events]),
        np.cumsum([0, *(len(e.pdg) for e in events)]),
    )
    leading = np.maximum.reduceat(np.linalg.norm(p[:, :3], axis=1), starts[:-1])
    squares = np.einsum("ik,k,ik->i", p, [-1, -1, -1, 1], p)
    means = np.array([1 - thrust_frames(starts, p)[1].mean(), leading.mean()])
    return means, np.add.reduceat(p, starts[:-1]), np.sqrt(np.abs(squares)), np.diff(starts)


rows = []
for name, sigma, strength in CASES:
    events = sample(name, COUNTS[name])
    axis = "thrust" if name == "Z" else "beam"
    result = mcbe.symmetrise(events, sigma, strength=strength, axis=axis, rng=1997, **PIONS)
    ours, (joint, apart) = functions(result, events), exact(events, sigma, strength)
    (old, total, mass, sizes), (new, new_total, new_mass, _) = shapes(events), shapes(list(result))
    energy, massive = total[:, 3].repeat(sizes), mass > 0.1
    rows.append(
        [name, sigma, strength, f"{result.moved:.1%}",
         *(float(np.abs(ours[0].value - c)[1:].max()) for c in (joint[0].value, apart[0])),
         *(f"{np.abs(ours[1].value / c - 1)[5:12].max():.1%}" for c in (joint[1].value, apart[1])),
         f"{(np.hypot(ours[1].error, joint[1].error) / joint[1].value)[5:12].max():.1%}",
         *(f"{x:+.1%}" for x in new / old - 1),
         float((np.abs(new_total - total) / total[:, 3:]).max()),
         float((np.abs(new_mass - mass) / energy)[massive].max())]
    )  # fmt: skip
    print(
        "C₃ over joint and apart:",
        *(np.round(ours[1].value / c, 2)[5:12] for c in (joint[1].value, apart[1])),
        result.warnings,
    )
    if (name, sigma, strength) == CASES[0]:
        shifted = functions(
            sample(name, COUNTS[name] // 2, "HadronLevel:BoseEinstein = on"), events
        )
        curves = {"exact weights": joint, "symmetrise": ours, "Pythia's shifts": shifted}
header = [
    "sample",
    "σ",
    "λ",
    "moved",
    "C, joint",
    "C, apart",
    "C₃, joint",
    "C₃, apart",
    "error of C₃",
]
print(table([*header, "1 − T", "leading p", "4-momentum", "masses"], rows))

fig, axes = figure(2, 3.0)
for (label, pair), colour, marker in zip(
    curves.items(), ["black", "#0072B2", "#D55E00"], "os^", strict=True
):
    for ax, curve, first in zip(axes, pair, (1, 4), strict=True):
        points = (x[first:] for x in (curve.q, curve.value, curve.error))
        ax.errorbar(
            *points, fmt=marker + "-", color=colour, markersize=3, linewidth=0.8, label=label
        )
        ax.legend()
axes[0].set(xlabel="$Q$ (GeV)", ylabel="$C(Q)$")
axes[1].set(xlabel="$Q_3$ (GeV)", ylabel="$C_3(Q_3)$")
legend_below(fig, 3)
save(fig, "symmetrise")
