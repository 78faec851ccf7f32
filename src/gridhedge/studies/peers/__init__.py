"""Other open solvers, for the benchmark. Each runs as a program of its own."""
