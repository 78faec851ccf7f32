"""What plant costs, and the constants that are fitted to the base year."""
