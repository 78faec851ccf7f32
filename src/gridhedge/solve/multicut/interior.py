"""Mehrotra's (1992) predictor-corrector method, for the proximal problem on the model's cuts.

No proof rests on its accuracy. Its plan is evaluated like any other, and its multipliers only say
how to combine cuts that are valid.
"""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.limits import check_limits, seconds_left
from gridhedge.solve.multicut.newton import CutProblem

_MOST_ITERATIONS = 80
_TO_THE_BOUNDARY = 0.99


@dataclass(frozen=True)
class Iterate:
    x: Floats
    theta: Floats
    v: Floats  # the equations' multipliers
    slack: Floats
    y: Floats  # the inequalities' multipliers

    def moved(self, step: "Iterate", length: float) -> "Iterate":
        pairs = zip(vars(self).values(), vars(step).values(), strict=True)
        return Iterate(*(own + length * change for own, change in pairs))


@dataclass(frozen=True)
class _RatioTest:
    """The ratio test of a step over all ranks, with the duality gap along it: one collective."""

    longest: float  # the step length up to which slacks and multipliers stay positive
    gap_terms: Floats  # the duality gap is a quadratic in the step length
    is_late: bool  # whether some rank has passed a limit

    @staticmethod
    def of(problem: CutProblem, point: Iterate, step: Iterate) -> "_RatioTest":
        slack, y = point.slack, point.y
        fall = -min((step.slack / slack).min(), (step.y / y).min(), -1e-30)
        gap_terms = slack @ y, slack @ step.y + step.slack @ y, step.slack @ step.y
        every = problem.ranks.gather_arrays(np.array([fall, seconds_left() <= 0, *gap_terms]))
        return _RatioTest(1 / every[:, 0].max(), every[:, 2:].sum(axis=0), bool(every[:, 1].any()))

    def gap_at(self, length: float) -> float:
        constant, linear, square = self.gap_terms
        return constant + length * (linear + length * square)


def minimise(problem: CutProblem, curvature: Floats, accuracy: float) -> Iterate | None:
    """Return a point with a duality gap of `accuracy` at most, or None. All ranks call this."""
    infeasibility = 1.0  # as a share of the first point's
    with np.errstate(all="ignore"):
        point = _start(problem)
        gap, rows = problem.ranks.sum(np.array([point.slack @ point.y, len(point.y)]))
        for _ in range(_MOST_ITERATIONS):
            if not np.isfinite(gap):
                return None
            if gap <= accuracy and infeasibility <= 1e-5:
                return point
            step = _direction(problem, curvature, point, gap, rows)
            if (test := _RatioTest.of(problem, point, step)).is_late:
                problem.ranks.each(check_limits)
            length = min(_TO_THE_BOUNDARY * test.longest, 1)
            point, gap = point.moved(step, length), test.gap_at(length)
            infeasibility *= 1 - length
    return None


def _start(problem: CutProblem) -> Iterate:
    """Return a point at the centre, with slacks as large as a short step's change in cost."""
    x, cuts, limits = np.zeros(problem.first), slice(problem.cuts), slice(problem.tail.stop, None)
    even = np.zeros(len(problem.sides))
    even[cuts] = 1 / np.bincount(problem.term)[problem.term]
    sums = problem.ranks.sum(np.append(problem.transposed(even)[0], np.prod(problem.shape)))
    slope = np.abs(problem.cost - sums[:-1])
    margin = max(slope.sum() / 10, 10) / sums[-1]
    theta = np.full(problem.shape, margin)
    slack = np.maximum(problem.times(x, theta) - problem.sides, 0)
    slack[problem.tail] += margin
    slack[limits] += 0.3
    y = margin / slack
    y[cuts] /= problem.by_term(y).ravel()[problem.term]
    y[limits] *= max(1, 0.3 * slope.mean() / margin)
    return Iterate(x, theta, np.zeros(len(problem.targets)), slack, y)


def _direction(
    problem: CutProblem, curvature: Floats, point: Iterate, gap: float, rows: float
) -> Iterate:
    """Return the combined step of predictor and corrector.

    The predictor is the affine-scaling step. The centring parameter is the square of the share of
    the gap that it would leave, where Mehrotra takes the cube. The corrector's second-order term
    is scaled by the predictor's step length.
    """
    slack, y = point.slack, point.y
    weight, residual = y / slack, problem.sides + slack - problem.times(point.x, point.theta)
    solve = problem.factorised(weight, curvature)
    gradient, equation_residual = np.zeros(problem.first), problem.targets
    if problem.ranks.is_root:
        gradient = problem.cost + curvature * point.x - point.v @ problem.equations
        equation_residual = problem.targets - problem.equations @ point.x

    def newton_step(products: Floats | float) -> Iterate:
        """Return Newton's step to the point where each slack times its y equals `products`."""
        target_y = products / slack
        of_x, of_theta = problem.transposed(target_y + weight * residual)
        x, theta, v = solve(of_x - gradient, of_theta - 1, equation_residual)
        of_slack = problem.times(x, theta) - residual
        return Iterate(x, theta, v, of_slack, target_y - y - weight * of_slack)

    predictor = newton_step(0.0)
    test = _RatioTest.of(problem, point, predictor)
    centring = (test.gap_at(length := min(test.longest, 1)) / gap) ** 2
    return newton_step(centring * gap / rows - length * predictor.slack * predictor.y)
