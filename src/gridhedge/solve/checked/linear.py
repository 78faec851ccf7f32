"""Solve an LP so that whatever is said of it has been checked: optimal, infeasible or unbounded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Basis, Solver, Status, Strategy
from gridhedge.solve.checked.proof import AGREEMENT, FEASIBILITY, LAST_DIGITS, Dual, Primal, crossed
from gridhedge.solve.checked.refinement import Refinement, within_reach
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.limits import stopped
from gridhedge.solve.program import Program

_MOST_WIDENINGS = 5


@dataclass(frozen=True)
class Solution:
    """What is known of a programme.

    OPTIMAL has `values` that are checked, their `cost`, and a `bound` that may lie below it.
    INFEASIBLE has `duals` whose bound is positive when all costs are zero (Farkas's lemma),
    unless two limits cross or integers are the cause. UNBOUNDED has a ray as its `values`.
    """

    status: Status
    values: Floats | None = None
    cost: float = np.inf
    cost_size: float = 0.0
    bound: float = -np.inf
    bound_from: str = "duality"
    duals: Floats | None = None
    basis: Basis | None = None
    is_proven: bool = True  # false if the values are feasible, and may not be the best

    @property
    def point(self) -> Floats | None:
        """The values, if they are a feasible point."""
        return self.values if self.status in (Status.OPTIMAL, Status.LIMIT) else None


def solve_lp(
    program: Program,
    basis: Basis | None = None,
    tolerance: float = FEASIBILITY,
    sizes: Floats | None = None,
) -> Solution:
    """Integers are relaxed. `sizes` are the variables', if known. Raises `Stopped` at a limit."""
    sides = (program.lower, program.upper), (program.row_lower, program.row_upper)
    if any(len(crossed(lower, upper, tolerance)) for lower, upper in sides):
        return Solution(Status.INFEASIBLE)
    program = program.relaxed().uncrossed()
    best = Solution(Status.FAILED)
    for scaling, strategy in _attempts(program, sizes):
        found = _unscaled(_attempt(scaling.apply(program), basis, strategy, tolerance), scaling)
        if found.status is Status.OPTIMAL and not found.is_proven:
            best = min(found, best, key=lambda each: (each.cost - each.bound, each.cost))
        elif found.status is Status.INFEASIBLE and best.point is not None:
            break
        elif found.status is not Status.FAILED:
            return found
        basis = None
    return best


def _attempts(program: Program, sizes: Floats | None) -> Iterator[tuple[Scaling, Strategy]]:
    """Each is tried only if the one before has proven nothing."""
    usual = Scaling.of(program)
    yield usual, Strategy.USUAL
    if sizes is not None:
        yield Scaling.by_sizes(program, sizes), Strategy.EXACTING
    by_limits = Scaling.of(program, heed_limits=True)
    yield by_limits.by_dearest_cost(program), Strategy.EXACTING
    yield usual.by_dearest_cost(program), Strategy.EXACTING
    yield by_limits, Strategy.PRIMAL
    yield usual, Strategy.PRIMAL


def _unscaled(found: Solution, scaling: Scaling) -> Solution:
    return replace(
        found,
        values=None if found.values is None else scaling.users_values(found.values),
        duals=None if found.duals is None else scaling.users_duals(found.duals),
        cost=found.cost / scaling.objective,
        cost_size=found.cost_size / scaling.objective,
        bound=found.bound / scaling.objective,
    )


def _attempt(
    program: Program, basis: Basis | None, strategy: Strategy, tolerance: float
) -> Solution:
    """On a scaled programme. What cannot be confirmed is FAILED.

    Rows that conflict by less than the tolerance are widened by just so much, and solved again.
    """
    found, widened = _optimum(program, basis, strategy, tolerance), program
    for _ in range(_MOST_WIDENINGS):
        if found.status in (Status.OPTIMAL, Status.UNBOUNDED):
            break
        if (conflict := _least_violation(widened)) is None:
            break
        if conflict.share > tolerance / 4:
            return Solution(Status.INFEASIBLE, conflict.values, duals=conflict.duals)
        widened = conflict.widen(widened)
        found = _optimum(widened, None, strategy, tolerance / 2)
    could_fall = found.status is not Status.INFEASIBLE and found.bound == -np.inf
    if could_fall and (ray := _ray(program)) is not None:
        return Solution(Status.UNBOUNDED, ray)
    if found.point is None:
        return Solution(Status.FAILED)
    is_feasible = widened is program or Primal.of(program, found.point).is_feasible(tolerance)
    return found if is_feasible else Solution(Status.FAILED)


def _optimum(
    program: Program, basis: Basis | None, strategy: Strategy, tolerance: float = FEASIBILITY
) -> Solution:
    """One solve, refined. Any status but OPTIMAL is HiGHS's word."""
    solver = _solver(strategy)
    status = solver.solve(within_reach(program, strategy is not Strategy.PRIMAL), basis)
    if status is Status.LIMIT:
        raise stopped()
    if status is not Status.OPTIMAL:
        return Solution(status)
    refined = Refinement(program, solver, tolerance)
    if (primal := refined.primal) is None:
        return Solution(refined.status)
    dual, is_proven = refined.dual, refined.is_proven
    if (bound := dual.bound(program, primal.values)) == -np.inf:
        dual = Dual.of(program, repaired(program, dual.duals))
        bound = dual.bound(program, primal.values)
        is_proven = primal.cost - bound <= AGREEMENT * primal.cost_size
    return Solution(
        Status.OPTIMAL,
        values=primal.values,
        cost=primal.cost,
        cost_size=primal.cost_size,
        bound=bound,
        duals=dual.duals,
        basis=refined.basis,
        is_proven=is_proven,
    )


@cache
def _solver(strategy: Strategy) -> Solver:
    return Solver(**strategy.value)


def _auxiliary(program: Program) -> Solution:
    """For an LP that is feasible and bounded by construction."""
    for strategy in Strategy:
        found = _optimum(program, None, strategy)
        if found.status is Status.OPTIMAL and found.is_proven:
            break
    return found


@dataclass(frozen=True)
class _Conflict:
    """Rows that cannot all hold, unless each gives way by `share` of the size of its terms."""

    duals: Floats
    values: Floats
    row_size: Floats
    share: float

    def widen(self, program: Program) -> Program:
        room = (2 * self.share + LAST_DIGITS) * self.row_size * (self.duals != 0)
        return replace(
            program, row_lower=program.row_lower - room, row_upper=program.row_upper + room
        )


def _least_violation(program: Program) -> _Conflict | None:
    """Minimise the sum of the rows' violations. None if no conflict shows."""
    rows, width = program.matrix.shape
    costless, slack = program.costless(), sparse.eye_array(rows)
    elastic = replace(
        costless.with_columns(np.ones(2 * rows), np.zeros(2 * rows), np.full(2 * rows, np.inf)),
        matrix=sparse.hstack([program.matrix, slack, -slack], format="csr"),
    )
    found = _auxiliary(elastic)
    if found.values is None or found.duals is None:
        return None
    values, dual = found.values[:width], Dual.of(costless, found.duals)
    primal = Primal.of(costless, values)
    row_size = primal.row_size + primal.miss
    total_miss = dual.row_terms.sum() + dual.column_terms.sum()
    if not total_miss > 0:
        return None
    return _Conflict(dual.duals, values, row_size, total_miss / (np.abs(dual.duals) @ row_size))


def _ray(program: Program) -> Floats | None:
    """A direction that no limit stops and in which the cost falls, if there is one."""
    cone = program.recession()
    found = _auxiliary(
        replace(cone, lower=np.maximum(cone.lower, -1), upper=np.minimum(cone.upper, 1))
    )
    return found.values if found.cost < -FEASIBILITY * found.cost_size else None
