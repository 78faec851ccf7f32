"""Representative days from a year or more of hourly data."""
