"""Solve one programme, and check all that a solver says of it."""
