"""Design points: FORM, SORM and inverse FORM."""
