"""Processes and their surroundings: MPI, launchers, signals, the machine and its disk."""
