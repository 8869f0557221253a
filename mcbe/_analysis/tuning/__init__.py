"""The search for the parameters with which `symmetrise` describes a measurement."""
