"""The test of the user's own limits along the paths that the vehicles truly flew."""
