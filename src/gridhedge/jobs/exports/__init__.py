"""Write a problem for other solvers."""
