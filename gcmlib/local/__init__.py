"""Local influence: the curvature of the likelihood displacement."""
