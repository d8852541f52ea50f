"""A programme of works for a stock, within a yearly budget."""
