"""Limit states that can be evaluated only some hundreds of times."""
