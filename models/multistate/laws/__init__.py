"""Laws of stays beyond the paper's: their chain, their fit to a stock, and the choice among them."""
