"""What the methods share: passes over the scenarios, cuts, the master and the incumbent."""
