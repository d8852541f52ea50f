"""Carbonation and the optimal cover (Koyama, Nakagawa)."""
