"""Failure probabilities by simulation."""
