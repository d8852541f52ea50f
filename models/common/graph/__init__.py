"""Parameters and readings as PyMC variables."""
