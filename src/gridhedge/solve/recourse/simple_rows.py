"""Solve by formula the parts of a second stage that have one row or none."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.program import Program
from gridhedge.solve.recourse.blocks import Layout


def solve_simple_parts(layout: Layout, program: Program, values: Floats, duals: Floats) -> None:
    """Fill in their values and duals. What an infeasible or unbounded part gets fails the checks.

    With one row, a variable goes to one end of its range or the other as the row's multiplier
    passes its cost per unit of the row. So the best multiplier is the least of those break-even
    prices, or zero, at which the variables can reach the side that it points to.
    """
    lone = layout.lone_columns
    values[lone] = _cheapest(program.cost[lone], program.lower[lone], program.upper[lone])
    if not len(rows := layout.simple_rows):
        return
    # Arrays are [variable of the row, row], padded with variables that are fixed at zero.
    real, columns = layout.simple_entries >= 0, layout.simple_columns
    entry = np.where(real, program.matrix.data[layout.simple_entries], 1.0)
    price = np.where(real, program.cost[columns], 0.0) / entry
    lower, upper = (np.where(real, limit[columns], 0.0) for limit in (program.lower, program.upper))
    least, most = np.minimum(entry * lower, entry * upper), np.maximum(entry * lower, entry * upper)
    row_lower, row_upper = program.row_lower[rows], program.row_upper[rows]

    with np.errstate(invalid="ignore"):
        trials = np.vstack([np.zeros(len(rows)), price])
        reach = np.where(price <= trials[:, None], most, least).sum(axis=1)
        suffices = np.where(trials >= 0, reach >= row_lower, reach > row_upper)
        multiplier = np.where(suffices, trials, trials.max(axis=0)).min(axis=0)

        activity = _cheapest(price - multiplier, least, most)
        total = activity.sum(axis=0)
        side = np.where(multiplier > 0, row_lower, row_upper)
        target = np.where(multiplier == 0, np.clip(total, row_lower, row_upper), side)
        for own, at_margin in enumerate(price == multiplier):
            others = np.delete(activity, own, axis=0).sum(axis=0)
            needed = np.clip(target - others, least[own], most[own])
            activity[own] = np.where(at_margin, needed, activity[own])
    values[columns[real]] = (activity / entry)[real]
    duals[rows] = multiplier


def _cheapest(cost: Floats, lower: Floats, upper: Floats) -> Floats:
    """The end of each range that costs least; without a cost, the point nearest to zero."""
    return np.where(cost > 0, lower, np.where(cost < 0, upper, np.clip(0.0, lower, upper)))
