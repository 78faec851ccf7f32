"""A compiled simplex method for many LPs of one pattern. Its source is in `c/`."""
