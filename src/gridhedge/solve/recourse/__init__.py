"""Solve second stages for a given plan, many at a time, and check their costs and cuts."""
