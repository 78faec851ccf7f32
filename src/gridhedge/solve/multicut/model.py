"""Points that are good under the stored cuts: near a centre, or the best of all."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.steps import Metric, snapped_to_bounds
from gridhedge.solve.multicut.interior import minimise
from gridhedge.solve.multicut.newton import CutProblem
from gridhedge.solve.multicut.store import CutStore, Shares
from gridhedge.solve.program import Program

# Both in the unit of cost.
_ACCURACY = 0.02
_FLAT = 1e-4  # the curvature that stands for none
_MOST_VARIABLES = 1500  # each of Newton's steps factorises a dense matrix of this size


@dataclass(frozen=True)
class Point:
    plan: Floats
    cost: float  # the model's
    shares: Shares


def is_solvable(store: CutStore, centre: Floats, unit: float) -> bool:
    """Whether `ModelAround` can be tried. All ranks call this."""
    return 0 < len(centre) <= _MOST_VARIABLES and unit > 0 and store.cost(centre) > -np.inf


class ModelAround:
    """The store's model over rank 0's `allowed` plans. `unit` is a difference in cost that matters.

    All ranks call every method. The store must not change meanwhile.
    """

    def __init__(
        self, store: CutStore, allowed: Program, centre: Floats, metric: Metric, unit: float
    ) -> None:
        self._store, self._centre, self._metric, self._unit = store, centre, metric, unit
        self._problem = CutProblem(store, allowed, centre, metric.size, unit)

    def proximal_point(self, reach: float) -> Point | None:
        """Minimise model + squared distance from the centre / (2 reach). None if that fails."""
        curvature = self._metric.curvature / reach
        if self._store.workload.excess_rate:
            curvature[-1] = 0  # no scenario's answer depends on the threshold
        return self.with_curvature(curvature)

    def with_curvature(self, curvature: Floats) -> Point | None:
        """Minimise model + sum(curvature (plan - centre)^2) / 2. None if that fails."""
        metric = self._metric
        scaled = np.maximum(curvature * metric.size**2 / self._unit, _FLAT)
        if (found := minimise(self._problem, scaled, _ACCURACY)) is None:
            return None
        return self._point(self._centre + found.x * metric.size, self._problem.shares(found.y))

    def minimiser(self) -> Point | None:
        return self.proximal_point(np.inf)

    def between(self, near: Point, far: Point, cost: float) -> Point:
        """The model is convex, so it is no dearer than `cost` there."""
        share = (near.cost - cost) / (near.cost - far.cost)
        return self._point(near.plan + share * (far.plan - near.plan), near.shares)

    def _point(self, plan: Floats, shares: Shares) -> Point:
        """An interior point stops short of its bounds. It is moved there if that costs little."""
        store, stage = self._store, self._store.workload.stage
        cost = store.cost(plan)
        for trace in (1e-3, 1e-5, 1e-7):
            snapped = snapped_to_bounds(plan, stage.lower, stage.upper, trace * self._metric.size)
            if (snapped_cost := store.cost(snapped)) <= cost + _ACCURACY * self._unit:
                return Point(snapped, snapped_cost, shares)
        return Point(plan, cost, shares)
