"""Minimise subproblems' costs plus weights x, and bound each minimum by weak duality."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve import work
from gridhedge.solve.backends.apart import solve_apart
from gridhedge.solve.backends.direct import solve_here
from gridhedge.solve.backends.highs import Basis, Status
from gridhedge.solve.backends.task import Task
from gridhedge.solve.checked.integer import relaxed_for_solvers
from gridhedge.solve.checked.linear import Solution, solve_lp
from gridhedge.solve.checked.proof import ROUNDING, Dual
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.subproblems import with_weights
from gridhedge.solve.hedging.textbook.families import Family
from gridhedge.solve.kernel.library import Outcome
from gridhedge.solve.kernel.subproblems import Claims
from gridhedge.solve.limits import check_limits, seconds_left
from gridhedge.solve.program import Program, Stack
from gridhedge.solve.statistics import Fallback, count_fallback

_GAP_SHARE = 0.1  # of the solve's gap, for an interior-point solve
_SIZE_APART = 500_000  # from which such a solve is in a child process, so that a limit can stop it


class PricedSolver:
    """Takes small LPs to the kernel and large ones to PIQP. HiGHS gets those that are left."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._bases: dict[Family, np.ndarray] = {}
        self._highs_bases: dict[int, Basis | None] = {}  # by place

    def solve(self, family: Family, stack: Stack, weights: Floats) -> tuple[Claims, Floats]:
        """Return the solutions, and for each a bound that is proven or else minus infinity."""
        check_limits()
        self._workload.state.count_solves(family.scenarios)
        claims, bounds = Claims.none(stack), np.full(len(stack), -np.inf)
        if (solver := family.solver) is not None:
            claims, self._bases[family] = solver.priced(stack, weights, self._bases.get(family))
            if (chosen := claims.outcomes == Outcome.OPTIMAL).any():
                own = stack[chosen], weights[chosen], claims.values[chosen], claims.duals[chosen]
                bounds[chosen] = _proven(*own)
        is_left = (bounds == -np.inf) & (claims.outcomes != Outcome.UNBOUNDED)
        for k in np.flatnonzero(is_left).tolist():
            found = self._without_kernel(family, k, with_weights(stack.program(k), weights[k]))
            claims.put(k, found)
            bounds[k] = found.bound if found.status is Status.OPTIMAL else -np.inf
        # The weights sum to zero only to within rounding.
        terms = np.nan_to_num(np.abs(weights * claims.values[:, : weights.shape[1]]))
        return claims, bounds - ROUNDING * terms.sum(axis=1)

    def _without_kernel(self, family: Family, k: int, program: Program) -> Solution:
        settings, place = self._workload.settings, int(family.places[k])
        is_large = len(program.row_lower) > settings.ph_kernel_rows
        if is_large and (found := _by_interior_point(program, family, _GAP_SHARE * settings.gap)):
            return found
        count_fallback(Fallback.subproblem_by_highs, is_large or family.solver is not None)
        found = solve_lp(program, self._highs_bases.get(place))
        self._highs_bases[place] = found.basis
        return found


def _proven(stack: Stack, weights: Floats, values: Floats, duals: Floats) -> Floats:
    """Return the bound that any duals give on each programme's cost plus weights x."""
    cost = stack.cost.copy()
    cost[:, : weights.shape[1]] += weights
    joined = replace(stack, cost=cost).joined().relaxed()
    work.count_work(work.of_check(joined.size))
    dual = Dual.of(joined, duals.ravel())
    if np.isinf(dual.column_terms).any():
        dual = Dual.of(joined, repaired(joined, dual.duals))
    rows, columns = (t.reshape(len(stack), -1).sum(axis=1) for t in dual.safe_terms(values.ravel()))
    return np.nan_to_num(stack.offset + rows + columns, nan=-np.inf, neginf=-np.inf)


def _by_interior_point(program: Program, family: Family, gap: float) -> Solution | None:
    """Return unchecked values with a proven bound, if that is near to their cost."""
    scaling = family.layout.scaling
    task = Task(relaxed_for_solvers(scaling.apply(program)), "piqp", gap, seconds_left())
    if program.size < _SIZE_APART:
        answer = solve_here(task)
    else:
        answer = solve_apart(task)
        work.count_work(work.of_interior_point(program.size))
    check_limits()
    if answer.values is None or answer.duals is None:
        return None
    values = np.clip(scaling.users_values(answer.values), program.lower, program.upper)
    dual = Dual.of(program, repaired(program, scaling.users_duals(answer.duals)))
    bound, cost = dual.bound(program, values), float(program.cost @ values + program.offset)
    if not cost - bound <= 2 * gap * np.abs(program.cost) @ np.abs(values):
        return None
    return Solution(Status.OPTIMAL, values, cost, bound=bound, duals=dual.duals, is_proven=False)
