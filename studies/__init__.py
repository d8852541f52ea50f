"""Study files, tables, saved results, portfolios and the command line."""
