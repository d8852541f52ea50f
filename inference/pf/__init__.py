"""Failure probabilities, before or after data."""
