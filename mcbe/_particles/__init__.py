"""Events and their particles: what the formats fill, and everything else uses."""
