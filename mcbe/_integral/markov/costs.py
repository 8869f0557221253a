"""What the chains take, in seconds of one core.

These are rough fits to measurements. They refuse hours of work, and never enter an estimate.
"""

# emcee's own work in one step of an ensemble, whatever its size.
_ENSEMBLE = 4e-4
# The fixed part of one step of a walker or a Hamiltonian chain.
_WALKER = 2e-6
# What each entry of E adds to that step.
_ENTRY = 1e-9
# Preparing one rung that takes all n fields, for each n³.
_RUNG_CUBE = 5e-10


def step_seconds(walkers: int, entries: int) -> float:
    """One step of an ensemble, or with a single walker of a Hamiltonian chain."""
    return _ENSEMBLE * (walkers > 1) + walkers * (_WALKER + _ENTRY * entries)


def least_ladder_seconds(n: int) -> float:
    """Building the shortest ladder, as is done once time has run out."""
    return _RUNG_CUBE * n**3
