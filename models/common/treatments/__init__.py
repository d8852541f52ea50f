"""Coatings, patches, overlays, new cover and cathodic protection, as actions on a surface under attack."""
