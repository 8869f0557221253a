"""The paper's integral: its Gaussian field, integrand and saddle."""
