"""Deleting cases from any model: named subsets, exhaustive search and simulated cutoffs."""
