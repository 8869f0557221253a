"""HepMC2 and HepMC3 text: reading it, editing its momenta, and writing it."""
