"""Sample a posterior, and say whether its draws can be trusted."""
