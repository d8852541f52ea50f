"""Results as figures and one HTML file."""
