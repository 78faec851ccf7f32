"""The Pyomo model: the one statement of the paper's equations 1 to 20.

Power is in MW, prices in currency per kWh, and money in millions of the currency.
Variables are indexed by name and by the period's year, then by the positions of day and hour.
"""
