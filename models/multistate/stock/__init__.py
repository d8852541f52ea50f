"""A whole stock from one fit: its forecast, and how that fares on later inspections."""
