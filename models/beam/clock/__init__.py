"""The beam through time: corrosion that goes on, and each year’s greatest load."""
