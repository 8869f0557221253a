"""Events from files or memory, and the choice of bosons within them."""
