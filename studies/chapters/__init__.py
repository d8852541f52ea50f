"""The parts of a report that every model shares, each with the computation behind it."""
