"""Many structures from one study file, ranked by risk."""
