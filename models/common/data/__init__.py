"""Tables of inspection data. Nothing here needs PyMC until a model is built."""
