"""Solve stochastic linear programmes. Nothing here knows about electricity."""
