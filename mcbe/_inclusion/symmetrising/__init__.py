"""Moving a generator's bosons so that every event keeps its weight."""
