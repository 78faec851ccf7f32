"""A plan, its indicators, and a run's files."""
