"""Distances between plans, and the small programmes that step from one plan to the next."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.backends.interior_point import interior_point
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.proof import FEASIBILITY
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Program

# Breakpoints of the piecewise-linear proximal term, in typical sizes. They reach far, because
# weights that outgrow the last slope make progressive hedging cycle.
_BREAKPOINTS = np.append(0, 2.0 ** np.arange(-11, 6))
_MOST_GROWTH = 2.0**14  # of a typical size, over what the plan and the scaling suggest


@dataclass(frozen=True)
class Metric:
    """Each first-stage variable's typical size, and the typical cost of one unit of it.

    The squared distance between two plans is the sum of price / size x difference^2, which does
    not depend on the variables' units.
    """

    size: Floats
    price: Floats

    @property
    def typical_spend(self) -> float:
        return float(self.price @ self.size) / max(len(self.size), 1)

    @property
    def curvature(self) -> Floats:
        return self.price / self.size

    @staticmethod
    def measure(stage: Program, units: Floats, plan: Floats, slopes: Floats) -> "Metric":
        """Return the metric of a plan, given its recourse cost's absolute slopes and the units.

        A variable near zero takes the size at which it would cost a fair part of the average.
        """
        if not len(plan):
            return Metric(plan, plan)
        price = np.maximum(np.abs(stage.cost), slopes)
        spent, known_size = price * np.abs(plan), np.maximum(np.abs(plan), units)
        typical = spent[spent > 0].mean() if spent.any() else (price * units).max() or 1.0
        with np.errstate(divide="ignore"):
            size = np.maximum(np.abs(plan), 0.3 * typical / price)
        size = np.minimum(size, stage.upper - stage.lower)
        size = np.where(np.isfinite(size) & (size > 0), size, known_size)
        size = np.minimum(size, _MOST_GROWTH * known_size)
        return Metric(size, np.maximum(price, 1e-3 * (np.mean(price * size) or 1.0) / size))


def proximal_point(
    program: Program, centre: Floats, curvature: Floats, size: Floats, cost_unit: float
) -> Floats | None:
    """Return the plan that minimises the programme plus sum(curvature (plan - centre)^2) / 2.

    `centre` is a point of the whole programme. The QP is shifted to it and scaled, so that its
    numbers are near one when a step changes the cost by about `cost_unit`.
    """
    check_limits()
    first, matrix = len(size), program.matrix
    scale = np.append(size, np.full(len(centre) - first, cost_unit))
    data, heights = matrix.data * scale[matrix.indices], np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(heights)), heights)
    norm = np.sqrt(np.bincount(row, data**2, len(heights)))
    norm[norm == 0] = 1
    activity = matrix @ centre
    scaled = replace(
        program,
        cost=program.cost * scale / cost_unit,
        lower=(program.lower - centre) / scale,
        upper=(program.upper - centre) / scale,
        matrix=sparse.csr_array((data / norm[row], matrix.indices, matrix.indptr), matrix.shape),
        row_lower=(program.row_lower - activity) / norm,
        row_upper=(program.row_upper - activity) / norm,
    )
    diagonal = np.append(curvature * size**2 / cost_unit, np.zeros(len(centre) - first))
    found = interior_point(
        scaled, diagonal, eps_abs=1e-8, eps_duality_gap_abs=1e-4, eps_duality_gap_rel=1e-3
    )
    if found is None:
        return None
    # So near to a bound, a move onto it changes the cost by only a small share of that unit.
    margin = np.clip(1e-4 * cost_unit / (curvature * size), 1e-8 * size, 1e-5 * size)
    plan = centre[:first] + found[0][:first] * size
    return snapped_to_bounds(plan, program.lower[:first], program.upper[:first], margin)


def snapped_to_bounds(
    values: Floats, lower: Floats, upper: Floats, margin: Floats | float
) -> Floats:
    """Move values onto the bounds within `margin`, which interior-point solvers stop short of."""
    values = np.where(values < lower + margin, lower, values)
    return np.where(values > upper - margin, upper, values)


def with_proximal_segments(program: Program, centre: Floats, rho: Floats, size: Floats) -> Program:
    """Add sum(rho (plan - centre)^2) / 2 as chords, which keeps an LP an LP and a MIP a MIP.

    A binary variable equals its square, so its term is linear, and exact up to a constant.
    """
    first, cost = len(centre), program.cost.copy()
    is_binary = (program.integer & (program.lower >= 0) & (program.upper <= 1))[:first]
    cost[:first] += np.where(is_binary, rho * (0.5 - centre), 0)
    others = np.flatnonzero(~is_binary)
    low, high = size[others, None] * _BREAKPOINTS[:-1], size[others, None] * _BREAKPOINTS[1:]
    slope, width = rho[others, None] * (low + high) / 2, high - low
    width[:, -1] = np.inf
    return with_distance(replace(program, cost=cost), others, centre[others], slope, width)


def nearest(
    program: Program, centre: Floats, metric: Metric, tolerance: float = FEASIBILITY
) -> Floats | None:
    """Return a feasible plan near `centre` in weighted absolute distance, or None if none is."""
    slope, plan = metric.price[:, None], np.arange(len(centre))
    distance = with_distance(program.costless(), plan, centre, slope, np.full_like(slope, np.inf))
    found = solve_program(distance, Aim(gap=0.05, is_rough=True), tolerance=tolerance)
    return None if found.point is None else found.point[: len(centre)]


def with_distance(
    program: Program, columns: Indices, centre: Floats, slope: Floats, width: Floats
) -> Program:
    """Add column - centre = segments up - segments down. `slope` is [column, segment]."""
    if not len(columns):
        return program
    cost, upper = np.hstack([slope, slope]).ravel(), np.hstack([width, width]).ravel()
    signs = np.repeat([-1.0, 1.0], slope.shape[1])[None]
    chosen = sparse.eye_array(len(program.cost), format="csr")[columns]
    ties = sparse.hstack([chosen, sparse.kron(sparse.eye_array(len(columns)), signs)])
    return program.with_columns(cost, np.zeros_like(cost), upper).with_rows(ties, centre, centre)
