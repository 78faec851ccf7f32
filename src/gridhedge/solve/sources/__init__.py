"""Where a two-stage problem comes from: a Pyomo template, a module, or another problem."""
