"""The integral one field at a time, around a Gaussian that leaves the phases free."""
