"""The mean of a Pf that is a smooth function of each draw, where a few draws would hold most of it."""
