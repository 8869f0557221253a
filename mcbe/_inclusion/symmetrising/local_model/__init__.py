"""The local model, in which a moved boson stays near its own momentum."""
