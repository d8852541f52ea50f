"""What one cell says: a number, a date, a grade or a unit."""
