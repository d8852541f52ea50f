"""What the models share: parameters, units, data kinds and the base class."""
