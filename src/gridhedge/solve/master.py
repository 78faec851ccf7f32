"""The master problem: the proven bound, and the choice of the next plan to cost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.cuts import CutModel
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.program import Program
from gridhedge.solve.steps import Metric, nearest, proximal_point

_FEASIBILITY = 1e-9


class Master(CutModel):
    def __init__(self, stage: Program, terms: int, idle: Indices, gap: float) -> None:
        super().__init__(stage, terms)
        self._idle = np.isin(np.arange(self.first), idle)
        self._solver, self._rows_solved = Solver(), 0
        self._other_solver = Solver(mip_rel_gap=gap / 10, mip_abs_gap=0.0)
        self._minimiser: Floats | None = None

    def bound(self) -> float:
        """The least cost that the cuts allow, or minus infinity while they allow any."""
        if not self.is_complete:
            return -np.inf
        program, known, solver = self.program, self._rows_solved, self._solver
        if known:
            lower, upper = program.row_lower[known:], program.row_upper[known:]
            status = solver.solve_with_rows(program.matrix[known:], lower, upper)
        else:
            status = solver.solve(program.relaxed())
        self._rows_solved = 0 if status is Status.FAILED else len(program.row_lower)
        if status is not Status.OPTIMAL:
            return -np.inf
        bound = program.dual_bound(solver.duals)
        if program.integer.any() and self._other_solver.solve(program) is Status.OPTIMAL:
            solver = self._other_solver
            bound = max(bound, solver.integer_bound)
        self._minimiser = solver.values[: self.first]
        return bound

    def below(self, level: float, centre: Floats, metric: Metric, drop: float) -> Floats:
        """The plan nearest to `centre` that the cuts do not rule out from costing `level`.

        `drop` is how far that level lies below the best cost found.
        """
        if self.cost(centre) <= level and self.allowed.violation(centre) <= 1e-6:
            return centre
        program = self.program
        row, limit = sparse.csr_array(program.cost[None]), np.array([level - program.offset])
        level_set = replace(
            program.with_rows(row, np.array([-np.inf]), limit), cost=np.zeros_like(program.cost)
        )
        if program.integer.any():
            status, whole = nearest(level_set, centre, metric)
            if status is not Status.OPTIMAL:
                return centre if self._minimiser is None else self._minimiser
            level_set = _holding(level_set, program.integer[: self.first], whole)
        plan = proximal_point(level_set, self.lifted(centre), metric.curvature, metric.size, drop)
        if plan is None or self.cost(plan) > level + drop / 2:
            status, plan = nearest(level_set, centre, metric)
            if status is not Status.OPTIMAL and self._minimiser is not None:
                return self._minimiser
        return plan

    def settle(self, plan: Floats, metric: Metric) -> Floats | None:
        """The nearest allowed plan, with idle variables at their cheapest. None if none exists."""
        allowed = self.allowed
        plan = np.where(
            allowed.integer & (np.abs(plan - np.rint(plan)) < 1e-6), np.rint(plan), plan
        )
        if allowed.violation(plan) > _FEASIBILITY:
            status, plan = nearest(allowed, plan, metric)
            if status is not Status.OPTIMAL:
                return None
        solver = self._other_solver
        if (
            self._idle.any()
            and solver.solve(_holding(allowed, ~self._idle, plan)) is Status.OPTIMAL
        ):
            plan = np.where(self._idle, solver.values, plan)
        plan = np.where(allowed.integer, np.rint(plan), plan)
        return np.clip(plan, allowed.lower, allowed.upper) + 0.0  # no negative zeros


def _holding(program: Program, held: Mask, plan: Floats) -> Program:
    columns = np.flatnonzero(held)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns] = upper[columns] = plan[columns]
    return replace(program, lower=lower, upper=upper)
