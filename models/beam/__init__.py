"""Bending of a reinforced beam, and its sensitivity factors (Suzuki, Nakatsuka, Kikuchi)."""
