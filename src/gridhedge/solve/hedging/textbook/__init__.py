"""The textbook forms without integers, whose subproblems are solved exactly."""
