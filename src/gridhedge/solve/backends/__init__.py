"""The solvers: HiGHS, PIQP and Pyomo's. Nothing that they say is checked here."""
