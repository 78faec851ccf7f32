"""The power system: a case, its scenarios, its model, and the indicators of a solution."""
