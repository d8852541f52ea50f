"""Live loads on a member: a vehicle, the rating, and a proof load."""
