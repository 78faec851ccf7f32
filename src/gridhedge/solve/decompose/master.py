"""The master problem: the proven bound, and the plans that its cuts still allow.

    minimise    first-stage cost(x) + sum of theta[term]
    subject to  theta[term] >= intercept + slope x   for each optimality cut of that term
                0 >= intercept + slope x             for each feasibility cut

A term is one block of one group of scenarios.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Mask
from gridhedge.solve.backends.highs import Basis, Status, with_more_rows
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.proof import FEASIBILITY, ROUNDING, Primal, admits
from gridhedge.solve.decompose.cuts import CutModel
from gridhedge.solve.decompose.steps import Metric, nearest, proximal_point
from gridhedge.solve.gaps import Bound
from gridhedge.solve.program import Program

# A plan meets its feasibility cuts more closely than a scenario asks, or the same cut would return.
_TIGHT = FEASIBILITY / 1000
_MARGIN = 100 * ROUNDING


class Master(CutModel):
    def __init__(self, stage: Program, terms: int, idle: Mask, gap: float) -> None:
        super().__init__(stage, terms)
        self._idle, self._aim = idle, Aim(gap / 10)
        self._basis: Basis | None = None
        # After `bound`: the plan that costs least under the cuts, or else a ray on which none does.
        self.minimiser: Floats | None = None
        self.ray: Floats | None = None

    def bound(self, metric: Metric) -> Bound:
        """The least cost that the cuts allow, or minus infinity while they allow any."""
        self.minimiser = self.ray = None
        if not self.is_complete:
            return Bound()
        program, sizes = self.program, self._sizes(metric)
        found = solve_lp(program, with_more_rows(self._basis, len(program.row_lower)), sizes=sizes)
        if found.values is None or found.status is Status.INFEASIBLE:
            return Bound()
        if found.status is Status.UNBOUNDED:
            self.ray = found.values[: self.first]
            return Bound()
        self._basis, self.minimiser = found.basis, found.values[: self.first]
        bound = Bound(found.bound)
        if program.integer.any():
            whole = solve_program(program, self._aim, sizes=sizes)
            if whole.point is not None:
                self.minimiser = whole.point[: self.first]
                bound = bound.or_better(Bound(whole.bound, whole.bound_from))
        return bound

    def cautious_minimiser(self, near: Floats, metric: Metric) -> Floats | None:
        """With each cut raised by more than its allowance for rounding.

        That allowance lets the minimiser lie just past the point where a steep penalty starts.
        """
        program, stage_rows = self.program, len(self.program.row_lower) - len(self.cuts)
        margin = _MARGIN * (np.abs(self.cuts) @ np.append(1, np.abs(near))) * (self.term_of >= 0)
        raised = replace(program, row_lower=program.row_lower + np.pad(margin, (stage_rows, 0)))
        found = solve_program(raised, self._aim, sizes=self._sizes(metric))
        return None if found.point is None else found.point[: self.first]

    def project(self, centre: Floats, level: float, saving: float, metric: Metric) -> Floats:
        """The plan nearest to `centre` that the cuts do not rule out from costing `level`.

        `saving` is how far that level lies below the best cost found.
        """
        if self.cost(centre) <= level and admits(self.allowed, centre, 1e-6):
            return centre
        program, fallback = self.program, centre if self.minimiser is None else self.minimiser
        row, limit = sparse.csr_array(program.cost[None]), np.array([level - program.offset])
        level_set = program.with_rows(row, np.array([-np.inf]), limit).costless()
        if program.integer.any():
            if (whole := nearest(level_set, centre, metric)) is None:
                return fallback
            level_set = level_set.holding(program.integer[: self.first], whole)
        plan = proximal_point(level_set, self.lifted(centre), metric.curvature, metric.size, saving)
        if plan is None or self.cost(plan) > level + saving / 2:
            plan = nearest(level_set, centre, metric)
        return fallback if plan is None or self.cost(plan) > level + saving / 2 else plan

    def settle(self, plan: Floats, metric: Metric) -> Floats | None:
        """The nearest allowed plan, with idle variables at their cheapest. None if none exists."""
        allowed = self.allowed
        plan = np.where(allowed.integer & (abs(plan - np.rint(plan)) < 1e-6), np.rint(plan), plan)
        if not admits(allowed, plan, _TIGHT):
            near = nearest(allowed, plan, metric, _TIGHT)
            if near is None and (near := nearest(allowed, plan, metric)) is None:
                return None
            plan = near
        if self._idle.any():
            found = solve_program(allowed.holding(~self._idle, plan), self._aim, tolerance=_TIGHT)
            plan = plan if found.point is None else found.point
        return Primal.of(allowed, plan).values + 0.0  # no negative zeros

    def _sizes(self, metric: Metric) -> Floats:
        terms = len(self.program.cost) - self.first
        return np.append(metric.size, np.full(terms, metric.typical_spend or 1.0))
