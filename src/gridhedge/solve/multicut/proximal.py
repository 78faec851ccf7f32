"""Minimise the cutting-plane model, with or without a proximal term."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.multicut.distances import Metric, snapped_to_bounds
from gridhedge.solve.multicut.model import CuttingPlaneModel, Multipliers
from gridhedge.solve.multicut.placement import OnAllRanks, OnRoot, is_small
from gridhedge.solve.program import Program
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase

_LEAST_CURVATURE = 1e-4  # in units of cost, so that the Newton system stays positive definite
_SNAPS = (1e-3, 1e-5, 1e-7)  # typical sizes, from which a variable may be moved to its bound


@dataclass(frozen=True)
class Point:
    """A plan, the model's value there, and the multipliers that were found with it."""

    plan: Floats
    cost: float
    multipliers: Multipliers


class ProximalProblem:
    """The model over rank 0's `allowed` plans, around a centre. All ranks call every method.

    `unit` is a difference in cost that matters. A method returns None if it fails, as it does
    where some term has no cut or the plan is too large for the interior-point method.
    """

    @phase(Phase.cutting_plane_model)
    def __init__(
        self,
        model: CuttingPlaneModel,
        allowed: Program,
        centre: Floats,
        metric: Metric,
        unit: float,
    ) -> None:
        self.model, self._centre, self._metric, self._unit = model, centre, metric, unit
        self._settings = model.workload.settings
        self._problem: OnAllRanks | OnRoot | None = None
        fits = 0 < len(centre) <= self._settings.model_max_variables
        if fits and model.cost(centre) > -np.inf:
            placed = OnRoot if is_small(model) else OnAllRanks
            self._problem = placed(model, allowed, centre, metric.size, unit)

    def proximal_point(self, step_size: float) -> Point | None:
        """Minimise model + |plan - centre|^2 / (2 step size), in the metric's norm."""
        curvature = self._metric.curvature / step_size
        if self.model.workload.excess_rate:
            curvature[-1] = 0  # no scenario's answer depends on the threshold
        return self.with_curvature(curvature)

    def minimiser(self) -> Point | None:
        return self.proximal_point(np.inf)

    @phase(Phase.cutting_plane_model)
    def with_curvature(self, curvature: Floats) -> Point | None:
        """Minimise model + sum(curvature (plan - centre)^2) / 2."""
        if (problem := self._problem) is None:
            return None
        size = self._metric.size
        scaled = np.maximum(curvature * size**2 / self._unit, _LEAST_CURVATURE)
        if (found := problem.minimum(scaled, self._settings.model_accuracy)) is None:
            count_fallback(Fallback.interior_point_failed, self.model.workload.ranks.is_root)
            return None
        step, multipliers = found
        return self._point(self._centre + step * size, multipliers)

    def between(self, near: Point, far: Point, level: float) -> Point:
        """Return a point between two others where, by convexity, the model is at most `level`."""
        share = (near.cost - level) / (near.cost - far.cost)
        return self._point(near.plan + share * (far.plan - near.plan), near.multipliers)

    def _point(self, plan: Floats, multipliers: Multipliers) -> Point:
        """Move an interior point onto the bounds that it stops short of, if that costs little."""
        stage, cost = self.model.workload.stage, self.model.cost(plan)
        most = cost + self._settings.model_accuracy * self._unit
        for snap in _SNAPS:
            snapped = snapped_to_bounds(plan, stage.lower, stage.upper, snap * self._metric.size)
            if (snapped_cost := self.model.cost(snapped)) <= most:
                return Point(snapped, snapped_cost, multipliers)
        return Point(plan, cost, multipliers)
