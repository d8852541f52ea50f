"""From a belief about a structure to its verdict."""
