"""How far an answer can be trusted: other priors, checks of fit, and the worth of more data."""
