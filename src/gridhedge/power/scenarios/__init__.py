"""A case as arrays: what all scenarios share, each scenario's own data, and the price signal."""
