"""The local model, the global one and Pythia's own, side by side. Needs the `pythia` extra."""

import numpy as np
from common import figure, legend_below, save, size
from plain_counts import bosons, excess, flowing, like_pairs
from pythia_samples import sample, start, w_pairs

import mcbe

PIONS, SIGMA, FLOW_SIGMA = (211, -211), 0.2, 0.03
LOOKS = {"local": ("#0072B2", "o"), "global": ("#D55E00", "s"), "Pythia's shifts": ("#009E73", "^")}


def shifted(events, sigma):
    """Events of hadrons alone, after Pythia's own model."""
    pythia = start(
        "ProcessLevel:all = off", "HadronLevel:Decay = off", "Check:event = off", initialise=False
    )
    pythia.readString("HadronLevel:BoseEinstein = on")
    pythia.settings.parm("BoseEinstein:QRef", sigma, True)  # It is below Pythia's usual limit.
    pythia.init()
    for event in events:
        pythia.event.reset()
        for code, p in zip(event.pdg.tolist(), event.momenta.tolist(), strict=True):
            pythia.event.append(code, 83, 0, 0, *p, pythia.particleData.m0(code))
        pythia.next()
        (new,) = mcbe.read_events([pythia])
        yield mcbe.Event(new.pdg, new.momenta)


def binned(events, edges, axes, values=lambda p: None):
    p = bosons(events, PIONS)[0]
    return np.histogram(np.linalg.norm(p[:, :axes], axis=1), edges, weights=values(p))[0]


def v2(events, edges):
    cosines = binned(events, edges, 2, lambda p: np.cos(2 * np.arctan2(p[:, 1], p[:, 0])))
    counts = binned(events, edges, 2)
    return cosines / counts, np.sqrt(0.5 / counts)


count = size(30_000, 500)
jets, ions = w_pairs(count)[0], flowing(size(200, 3))
options = {"direct": "resonances", "axis": "thrust", "rng": 1997}
samples = {
    model: (
        list(mcbe.symmetrise(jets, SIGMA, model=model, **options)),
        list(mcbe.symmetrise(ions, FLOW_SIGMA, model=model, rng=1997)),
    )
    for model in ("local", "global")
}
samples["Pythia's shifts"] = (
    sample("WW", count, "HadronLevel:BoseEinstein = on"),
    list(shifted(ions, FLOW_SIGMA)),
)

fig, (peak, spectrum, flow) = figure(3, 2.7)
edges, pt_edges = 0.1 * 2.0 ** np.arange(8), np.array([0, 0.15, 0.3, 0.45, 0.65, 0.9, 1.3])
old, before = like_pairs(*bosons(jets, PIONS), SIGMA, 2.0, 1.0, False), binned(jets, edges, 3)
asked = old[1].sum(axis=0) / old[0].sum(axis=0)
peak.stairs(asked, np.arange(6) - 0.5, baseline=None, color="black", label="asked, or generated")
spectrum.axhline(0, color="black", linewidth=1)
flow.stairs(v2(ions, pt_edges)[0], pt_edges, baseline=None, color="black")
for name, (moved_jets, moved_ions) in samples.items():
    look = {"color": LOOKS[name][0], "marker": LOOKS[name][1], "ms": 3, "lw": 0.8, "label": name}
    new = like_pairs(*bosons(moved_jets, PIONS), SIGMA, 2.0, 1.0, False)
    miss, error = excess(new[0], old[1], old[0])
    peak.errorbar(range(5), asked + miss, error, **look)
    change = 100 * (binned(moved_jets, edges, 3) / before - 1)
    spectrum.plot(np.sqrt(edges[1:] * edges[:-1]), change, **look)
    flow.errorbar((pt_edges[1:] + pt_edges[:-1]) / 2, *v2(moved_ions, pt_edges), **look)
peak.set_xticks(range(5), ["<0.2", "0.4", "0.8", "1.6", "above"])
peak.set(title=r"$W^+W^- \to$ jets", xlabel="the pair's mean $k$ (GeV)", ylabel=r"$C(Q < \sigma)$")
spectrum.set(
    title=r"$W^+W^- \to$ jets",
    xscale="log",
    xlabel="$k$ (GeV)",
    ylabel="change of the spectrum (%)",
)
flow.set(title="900 pions of each charge", xlabel="$p_T$ (GeV)", ylabel="$v_2$")
for ax in fig.axes:
    ax.legend()
legend_below(fig, 4)
save(fig, "models")
