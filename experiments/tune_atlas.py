"""Tune both models of `symmetrise`, and Pythia's, to ATLAS's Δ(Q) below 0.3 GeV. Needs `pythia`.

Pythia's gets a scan and a quadratic response for each bin, with new events for every point.
The data are those of arXiv:1709.07384, HEPData 10.17182/hepdata.77268.v1.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import event_file, figure, options, save, size, table
from pythia_samples import SETTINGS, sample, start

import mcbe

CUTS = {"charged": True, "pt_min": 0.1, "eta_max": 2.5, "min_particles": 3}
EVENTS = size(30_000, 1000)
# As in the measurement, particles with cτ above 10 mm do not decay.
STABLE = ("ParticleDecays:limitTau0 = on", "ParticleDecays:tau0Max = 10")
FILE = event_file("../measurements/atlas_7TeV_delta_Q.csv")


def delta(events):
    result = mcbe.correlate(events, observable="delta", q_max=0.3, bins=30, **CUTS)
    return np.array([result.value[2:], result.error[2:]])


def shifted(task):
    (sigma, strength), count, seed = task
    own = [
        f"BoseEinstein:QRef = {sigma}",
        f"BoseEinstein:lambda = {strength}",
        f"Random:seed = {seed}",
    ]
    pythia = start(*SETTINGS["pp 7 TeV"], *STABLE, "HadronLevel:BoseEinstein = on", *own)

    def batches():
        for _ in range(count // 100):
            record = pythia.nextBatch(100, "skip").prt
            record = record[record.status > 0]
            yield {"pdg": record.id} | {name: record.p[name] for name in ("px", "py", "pz", "e")}

    return delta(batches())


def quadratic(points):
    x, y = np.log(points[:, 0]), points[:, 1]
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])


if __name__ == "__main__":
    events = sample("pp 7 TeV", EVENTS, *STABLE)
    shared = {
        "observable": "delta",
        "fit_range": (0, 0.3),
        "direct": "resonances",
        "steps": 24,
        "rng": 1997,
    }
    curves, parameters = {"no Bose-Einstein effect": delta(events)}, ["-"]
    for model in "global", "local":
        tuned = mcbe.tune(events, FILE, model=model, sigma_range=(0.04, 0.3), **shared, **CUTS)
        print(tuned, flush=True)
        curves[f"the {model} model"] = [tuned.model, tuned.model_error]
        parameters.append(
            f"{tuned.sigma:.3f} ± {tuned.sigma_error:.3f}, "
            f"{tuned.strength:.2f} ± {tuned.strength_error:.2f}"
        )
    low, high, value, error = tuned.measurement

    points = np.array(list(itertools.product([0.07, 0.12, 0.2], [0.5, 1.2, 1.9])))
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = np.array(
            list(pool.map(shifted, [(x, EVENTS // 4, 1 + i) for i, x in enumerate(points)]))
        )
        grid = np.array(
            list(itertools.product(np.geomspace(0.06, 0.22, 60), np.linspace(0.3, 2, 60)))
        )
        response = quadratic(grid) @ np.linalg.lstsq(quadratic(points), runs[:, 0])[0]
        best = grid[
            np.argmin(
                ((response - value) ** 2 / (error**2 + runs[:, 1].mean(axis=0) ** 2 / 4)).sum(
                    axis=1
                )
            )
        ]
        halves = np.array(list(pool.map(shifted, [(best, EVENTS // 2, seed) for seed in (98, 99)])))
    curves["Pythia's shifts"] = [halves[:, 0].mean(axis=0), np.hypot(*halves[:, 1]) / 2]

    parameters.append(f"{best[0]:.3f}, {best[1]:.2f}")
    rows, (fig, ax) = [], figure(height=3.2, width=4.6)
    centres = (low + high) / 2
    ax.errorbar(
        centres,
        1e3 * value,
        1e3 * error,
        fmt="o",
        color="black",
        markersize=3,
        label="ATLAS, arXiv:1709.07384",
    )
    for (name, (y, noise)), own, colour in zip(
        curves.items(), parameters, ["0.5", "#0072B2", "#009E73", "#D55E00"], strict=True
    ):
        squares = (y - value) ** 2
        rows.append(
            [
                name,
                own,
                float(np.mean(squares / (error**2 + noise**2))),
                float(np.mean((squares - noise**2) / error**2)),
            ]
        )
        ax.plot(centres, 1e3 * y, color=colour, label=name)
        ax.fill_between(
            centres, 1e3 * (y - noise), 1e3 * (y + noise), color=colour, alpha=0.25, linewidth=0
        )
    print(table(["model", "σ, λ", "χ² per bin", "with the data's errors alone"], rows))
    ax.set(xlabel="$Q$ (GeV)", ylabel=r"$10^3\,\Delta(Q)$")
    ax.legend(frameon=False)
    save(fig, "atlas")
