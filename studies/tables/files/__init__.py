"""From a file of any format to a sheet of raw cells under a header."""
