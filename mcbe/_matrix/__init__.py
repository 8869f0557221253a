"""From momenta to a checked correlation matrix, its blocks and its scaling."""
