"""The parts of progressive hedging. `steps` states the method."""
