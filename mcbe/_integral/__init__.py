"""The paper's integral: its Gaussian field, integrand and saddle.

The *field* φ_μ is the Gaussian variable of particle μ. The integrand peaks at the *saddle*, where
all fields have one phase. A *mode* is a direction away from the saddle. It is *soft* if the
integrand falls slowly along it, and the *gap* is the curvature of the softest. The variance of the
fields' phases says how far the integrand reaches from the saddle. The phases *wind* if it is large
enough for some to differ by π, and *wrap around* if it is so large that they are nearly free. The
manual's theory page has the formulas.
"""
