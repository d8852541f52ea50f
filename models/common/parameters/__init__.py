"""Parameters as engineers state them: with units, distributions and sources."""
