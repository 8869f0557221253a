"""Moving a generator's bosons, so that every event keeps its weight.

A Markov chain walks on the momenta of one species together with a permutation π. A *link* is the
factor A between a boson and its image under π. A *cycle* is a group of bosons that exchange places,
and only those end with new momenta. Other particles take their *recoil* as *bodies*: a body is one
hadron, or all descendants of a decayed one. The *audit* compares the events before and after. The
manual's page on the theory of events has the formulas.
"""
