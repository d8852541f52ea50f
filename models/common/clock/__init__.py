"""What a beam and a girder share when they are followed year by year."""
