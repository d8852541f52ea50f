"""Surveys of the surface: half-cell potentials, resistivity and delamination."""
