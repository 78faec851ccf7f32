"""The extensive form, the L-shaped method, progressive hedging, and statistics of a plan."""
