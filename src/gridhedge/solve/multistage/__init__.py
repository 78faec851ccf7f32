"""The methods for scenario trees of more than two stages."""
