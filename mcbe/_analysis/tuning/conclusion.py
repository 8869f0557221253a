"""From what a search found to the result that the user gets."""

from __future__ import annotations

import math
import shlex
from typing import Any

import numpy as np
from scipy import special

from mcbe._analysis.correlating.counts import jackknife_error
from mcbe._analysis.fitting.curve import POOR
from mcbe._analysis.fitting.measurement import Reading
from mcbe._analysis.tuning.search import NAMES, Found, Limits
from mcbe._analysis.tuning.tuned import Tuned
from mcbe._events.source import Source
from mcbe._inclusion.symmetrising.calibration import Calibration
from mcbe._inclusion.symmetrising.models import Calibrated
from mcbe._inclusion.symmetrising.report import MISSED_FIT, MISSED_PEAK, Sums
from mcbe._storage.versions import stamp

# A strength this near its largest value is held there by the limit.
_AT_LIMIT = 1e-3
# A --min-width, in GeV, that lets the daughters of the ω (8.7 MeV wide) move, and not those of the
# φ (4.2 MeV).
_BELOW_OMEGA = 0.005
# Below this α, tunes of the local model to its own events mostly missed the truth by over two
# errors.
_WIDE_TAIL = 0.7


def concluded(
    found: Found,
    reading: Reading,
    limits: Limits,
    doubts: list[str],
    source: Source,
    settings: dict[str, Any],
    calibrated: Calibrated,
    sums: Sums,
) -> Tuned:
    """`calibrated` is the model at the best point, and `sums` are those of its run."""
    data, model_error = reading.data, jackknife_error(found.curve)
    chi2 = float(((found.curve[0] - data.value) ** 2 / (data.error**2 + model_error**2)).sum())
    ndf, own = len(data.low) - int(limits.free.sum()), list(found.doubts)
    if special.chdtrc(ndf, chi2) < POOR:
        own.append(
            f"the model does not describe the data (χ² = {chi2:.0f} for {ndf} degrees of "
            "freedom), so the errors do not say how well its parameters are known"
        )
    own += _alpha_doubts(settings["model"], found.point[2], is_free=limits.free[2])
    if settings["direct"] and limits.free[1] and limits.high[1] - found.point[1] < _AT_LIMIT:
        own.append(
            "the table may need a higher peak than the bosons that move can carry; "
            + _higher_peak(settings)
        )
    scale = np.array([math.exp(found.point[0]), 1, 1, 1, 1])
    values, covariance = (
        [float(scale[0]), *found.point[1:].tolist()],
        found.covariance * np.outer(scale, scale),
    )
    named: dict[str, Any] = dict(zip(NAMES, values, strict=True))
    errors = np.sqrt(covariance.diagonal()).tolist()
    # The peak that the model was asked for is no aim here: only the measurement is.
    of_run = [x for x in calibrated.doubts(sums) if not x.startswith((MISSED_PEAK, MISSED_FIT))]
    own += doubts
    return Tuned(
        **named | {f"{name}_error": error for name, error in zip(NAMES, errors, strict=True)},
        covariance=covariance[:4, :4],
        intervals=found.intervals,
        chi2=chi2,
        ndf=ndf,
        measurement=data,
        model=found.curve[0],
        model_error=model_error,
        notes=reading.notes + _known_shortfall(settings),
        warnings=tuple(dict.fromkeys(own + of_run)),
        calibration=Calibration(tuple(dict.fromkeys(own)), calibrated),
        command=_command(source, named, settings),
        settings=stamp("tuned") | settings,
    )


def _alpha_doubts(model: str, alpha: float, *, is_free: bool) -> list[str]:
    """The two cases in which `experiments/check_tune.py` finds the errors too small."""
    if is_free:
        return [
            "with alpha free, σ, λ and α can make up for each other, so the errors and intervals "
            "can be too small by a factor of two or more; compare tunes at several fixed alpha"
        ]
    if model == "local" and alpha < _WIDE_TAIL:
        return [
            f"below alpha = {_WIDE_TAIL} the local model moves bosons across the whole event, so "
            "σ and λ can be off by many errors"
        ]
    return []


def _known_shortfall(settings: dict[str, Any]) -> tuple[str, ...]:
    """A note, and no warning: it holds for every such tune, and casts no doubt on its events."""
    if (settings["model"], settings["observable"]) != ("local", "correlation"):
        return ()
    return ("The errors of a local tune to C(Q) can be too small by a factor of about 1.6.",)


def _higher_peak(settings: dict[str, Any]) -> str:
    """The next thing to try, from these options."""
    if settings["model"] == "global":
        return "--model local takes a strength of up to 2"
    if settings["direct"] != "resonances":
        return (
            "let more of them move with --direct resonances, which needs events with their decays"
        )
    if settings["min_width"] > _BELOW_OMEGA:
        return f"let the ω's daughters move too, with --min-width {_BELOW_OMEGA}"
    return "let more of them move, with a smaller --min-width"


def _command(source: Source, found: dict[str, float], settings: dict[str, Any]) -> str:
    options = {
        name: f"{found[name]:.6g}" for name in NAMES[:4] if found[name] or name == "strength"
    }
    options["species"] = ",".join(map(str, settings["species"]))
    names = ["metric", "direct", "model", "axis", "steps", "seed", "tree", "collection"]
    names += {"vertex": ["max_distance"], "resonances": ["min_width"]}.get(settings["direct"], [])
    options |= {name: settings[name] for name in names if settings.get(name) is not None}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    words += ["--decayed"] if settings["decayed"] else []
    if settings.get("statuses"):
        words.append(f"--statuses={','.join(f'{code:g}' for code in settings['statuses'])}")
    words += [f"--column={role}={name}" for role, name in settings.get("columns", {}).items()]
    files = [str(path) for path in source.paths] or ["EVENTS"]
    return shlex.join(["mcbe", "symmetrise", *files, *words, "-o", "symmetrised.hepmc3"])
