"""The integer L-shaped method, and the costing of plans whose scenarios are MIPs."""
