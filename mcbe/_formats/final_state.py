"""Which particles of a record are final, and whether the record bears that choice out.

By HepMC's standard, status 1 is final. Statuses from 2 to 200 are those of decayed particles,
beams and a generator's own intermediate ones. Higher ones are the user's: LHCb gives 999 to a
decay's stable products. So a particle with one of those is final if it does not decay.
"""

from collections.abc import Sequence

import numpy as np

from mcbe._particles.history import BEAM
from mcbe._support.checks import Array
from mcbe._text.evidence import assumption

# HepMC's standard defines the statuses up to this one, and leaves higher ones to the user.
LAST_STANDARD = 200
# Two energies that agree to this share are the same, for all the rounding in a record.
_SAME_ENERGY = 1e-3
# Without a graph to judge by, a warning needs this share of the charged pions to be left out.
_MANY_LEFT_OUT = 0.2
_SAY_STATUSES = "name those of the final particles with --statuses"


def is_final(status: Array, is_last: Array | None, statuses: Sequence[int] | None) -> Array:
    """`is_last` says which particles have no daughters, if that is known."""
    if statuses is not None:
        return np.isin(status, statuses)
    return np.asarray((status == 1) | (is_last is not None and is_last & (status > LAST_STANDARD)))


def energy_doubts(
    status: Array, energy: Array, final: Array, is_last: Array, incoming: float, is_given: bool
) -> tuple[str, ...]:
    """A doubt if other statuses would come nearer to the `incoming` energy, which may be 0.

    A record that merely lacks energy raises none: many are filtered, and no status mends that.
    """
    miss = incoming - energy[final].sum()
    if incoming > 0 and abs(miss) <= _SAME_ENERGY * incoming:
        return ()
    left = is_last & ~final & (status != BEAM)
    groups = [left, *(left & (status == code) for code in np.unique(status[left]))]
    for group in groups if left.any() else ():
        balances = incoming > 0 and abs(miss - energy[group].sum()) < abs(miss) / 10
        if balances or not final.any():
            lacks = "the energy balances only with them" if balances else "no others are final"
            evidence = f"particles of status {_listed(status[group])} do not decay, and {lacks}"
            reason = "as --statuses says" if is_given else "as HepMC's standard says"
            return (f"{evidence}; they are left out, {reason}; {_SAY_STATUSES}",)
    if not is_given and (unusual := final & (status > LAST_STANDARD)).any():
        evidence = f"particles of status {_listed(status[unusual])} do not decay"
        taken = "they are taken as final, though the record's energy does not confirm it"
        return (assumption(evidence, taken, _SAY_STATUSES),)
    return ()


def table_doubts(pdg: Array, status: Array, final: Array, is_last: Array | None) -> tuple[str, ...]:
    """For a table, whose beams are seldom listed: a doubt if many stable pions are left out."""
    pions = np.abs(pdg) == 211
    left = pions & ~final & (status > BEAM) & (True if is_last is None else is_last)
    if left.any() and left.sum() > _MANY_LEFT_OUT * pions.sum():
        evidence = "many charged pions have a status that is not 1, and are not seen to decay"
    elif not final.any() and (pions & (status == 0)).any():
        evidence = "an event has charged pions of status 0, and no particle of status 1"
    else:
        return ()
    return (assumption(evidence, "they are left out as not final", _SAY_STATUSES),)


def _listed(status: Array) -> str:
    return ", ".join(map(str, np.unique(status).tolist()))
