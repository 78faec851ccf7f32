"""Distances between plans, and the small programmes that step from one plan to the next."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.program import Program
from gridhedge.solve.quadratic import interior_point

# Breakpoints of the piecewise-linear proximal term, in typical sizes. They reach far, because
# weights that outgrow the last slope make progressive hedging cycle.
_BREAKPOINTS = np.append(0, 2.0 ** np.arange(-11, 6))


@dataclass(frozen=True)
class Metric:
    """Each first-stage variable's typical size, and the typical cost of one unit of it."""

    size: Floats
    price: Floats

    @property
    def typical_spend(self) -> float:
        return float(self.price @ self.size) / max(len(self.size), 1)

    @property
    def curvature(self) -> Floats:
        return self.price / self.size

    @staticmethod
    def measure(stage: Program, plan: Floats, slopes: Floats) -> "Metric":
        """From a plan and the absolute slopes of its recourse cost.

        A variable near zero takes the size at which it would cost a fair part of the average.
        """
        if not len(plan):
            return Metric(plan, plan)
        price = np.maximum(np.abs(stage.cost), slopes)
        spent = price * np.abs(plan)
        typical = spent[spent > 0].mean() if spent.any() else price.max(initial=0) or 1.0
        with np.errstate(divide="ignore"):
            size = np.minimum(
                np.maximum(np.abs(plan), 0.3 * typical / price), stage.upper - stage.lower
            )
        size = np.where(np.isfinite(size) & (size > 0), size, np.maximum(np.abs(plan), 1))
        return Metric(size, np.maximum(price, 1e-3 * (np.mean(price * size) or 1.0) / size))


def proximal_point(
    program: Program, centre: Floats, curvature: Floats, size: Floats, cost_unit: float
) -> Floats | None:
    """The plan that minimises the programme plus sum(curvature (plan - centre)^2) / 2.

    `centre` is a point of the whole programme. The QP is shifted to it and scaled, so that its
    numbers are near one when a step changes the cost by about `cost_unit`.
    """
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
    return np.clip(centre + found[0] * scale, program.lower, program.upper)[:first]


def with_proximal_segments(program: Program, centre: Floats, rho: Floats, size: Floats) -> Program:
    """Add sum(rho (plan - centre)^2) / 2 as chords, which keeps an LP an LP and a MIP a MIP."""
    low, high = size[:, None] * _BREAKPOINTS[:-1], size[:, None] * _BREAKPOINTS[1:]
    width = high - low
    width[:, -1] = np.inf
    return _with_distance(program, centre, rho[:, None] * (low + high) / 2, width)


def nearest(program: Program, centre: Floats, metric: Metric) -> tuple[Status, Floats]:
    """The programme's plan nearest to `centre` in weighted absolute distance. Integers hold."""
    costless = replace(program, cost=np.zeros_like(program.cost), offset=0.0)
    slope = metric.price[:, None] / np.median(metric.price)
    solver = Solver(mip_rel_gap=0.05, primal_feasibility_tolerance=1e-9)
    status = solver.solve(_with_distance(costless, centre, slope, np.full_like(slope, np.inf)))
    if status is not Status.OPTIMAL:
        return status, centre
    plan = solver.values[: len(program.cost)]
    return status, np.where(program.integer, np.rint(plan), plan)[: len(centre)]


def _with_distance(program: Program, centre: Floats, slope: Floats, width: Floats) -> Program:
    """plan - centre = segments up - segments down, given [variable, segment] for each side."""
    first, count = slope.shape
    cost, upper = np.hstack([slope, slope]).ravel(), np.hstack([width, width]).ravel()
    signs = np.repeat([-1.0, 1.0], count)[None]
    ties = sparse.hstack(
        [sparse.eye_array(first, len(program.cost)), sparse.kron(sparse.eye_array(first), signs)]
    )
    return program.with_columns(cost, np.zeros_like(cost), upper).with_rows(ties, centre, centre)
