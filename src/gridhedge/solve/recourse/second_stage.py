"""Solve second stages for a given plan, block by block and from warm bases."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Mask
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.backends.presolve import RowsAsBounds
from gridhedge.solve.checked.integer import SOLVER_TOLERANCE, Aim, solve_program
from gridhedge.solve.checked.linear import Solution, solve_lp
from gridhedge.solve.checked.proof import AGREEMENT, FEASIBILITY, LAST_DIGITS, Primal
from gridhedge.solve.limits import Stopped, check_limits, is_overdue
from gridhedge.solve.program import Program, Stack
from gridhedge.solve.recourse.answers import Answers, Question, Response
from gridhedge.solve.recourse.blocks import Cuts, Layout, Piece
from gridhedge.solve.recourse.pieces import PieceSolver
from gridhedge.solve.recourse.simple_rows import solve_simple_parts

_HASTY_GAP = 0.1  # of a scenario's MIP, so that a first plan may be costed within the grace


class Recourse:
    """Keeps a solver, and the bases of every piece that it has met."""

    def __init__(self) -> None:
        # Blocks come scaled, and HiGHS's own scaling takes as long as a warm solve.
        self._solver = Solver(simplex_scale_strategy=0, primal_feasibility_tolerance=FEASIBILITY)
        self._pieces: dict[Piece, PieceSolver] = {}

    def solve_batch(
        self, key: int, layout: Layout, stack: Stack, asked: Question, refined: bool = False
    ) -> Answers:
        """The quick way, for the relaxations. `key` names the batch, for its bases.

        A scenario counts as solved only if its values meet every row, and its duals confirm their
        cost. The scenarios are checked as one programme, in which they lie side by side.
        """
        check_limits()
        count, whole, plan = len(stack), layout.repeated(len(stack)), asked.plan
        fixed = whole.second_stage(stack.joined().relaxed(), plan)
        data = fixed.matrix.data
        used = np.bincount(
            whole.link_rows,
            data[whole.link_entries] * plan[whole.link_columns],
            len(fixed.row_lower),
        )
        bounds = RowsAsBounds(
            replace(fixed, row_lower=fixed.row_lower - used, row_upper=fixed.row_upper - used),
            whole.bound_rows,
            whole.bound_columns,
            data[whole.bound_entries],
        )
        tightened = bounds.program
        values, duals = fixed.lower.copy(), np.zeros_like(fixed.row_lower)
        solve_simple_parts(whole, tightened, values, duals)
        values, duals, apart = (
            values.reshape(count, -1),
            duals.reshape(count, -1),
            stack.like(tightened),
        )
        for piece in layout.pieces:
            if piece not in self._pieces:
                self._pieces[piece] = PieceSolver(self._solver)
            own_values, own_duals = self._pieces[piece].solve(key, piece.of(apart), refined)
            if np.isnan(own_values[0, 0]):
                return Answers.unsolved(layout, stack)
            values[:, piece.columns] = piece.scaling.users_values(own_values)
            duals[:, piece.rows] = piece.scaling.users_duals(own_duals)
        is_solved = np.isfinite(values).all(axis=1)
        values[~is_solved] = duals[~is_solved] = 0

        primal = Primal.of(fixed, np.clip(values.ravel(), tightened.lower, tightened.upper))
        values, terms = (
            primal.values.reshape(count, -1),
            (fixed.cost * primal.values).reshape(count, -1),
        )
        cost, cost_size = terms.sum(axis=1), np.abs(terms).sum(axis=1)
        bounds.complete(duals.ravel())
        cuts = whole.cuts(fixed, duals.ravel(), primal.values)
        allowance = AGREEMENT * np.maximum(cost_size, asked.objective_size)
        is_solved &= _meets_rows(layout, apart, primal, allowance)
        is_solved &= np.abs(cost - cuts.at(plan).reshape(count, -1).sum(axis=1)) <= allowance
        table = cuts.table(whole.blocks).reshape(count, layout.blocks, -1)
        table[~is_solved], table[~is_solved, :, 0] = 0, -np.inf
        return Answers(
            is_solved=is_solved,
            is_proven=np.ones(count, bool),
            cost=cost,
            cost_size=cost_size,
            integer_bound=np.full(count, -np.inf),
            values=values,
            duals=duals,
            cuts=table,
            stage_cost=stack.leading_costs(layout.first),
        )

    def solve(self, index: int, layout: Layout, program: Program, asked: Question) -> Response:
        """One scenario. With integers, the cost is theirs and the cuts are the relaxation's."""
        plan, known, tolerance = asked.plan, asked.known.get(index), asked.tolerance
        relaxed = Response(Status.LIMIT)
        try:
            relaxed = self._relaxed(index, layout, program, asked)
            if asked.is_relaxed or not layout.has_integers or relaxed.status is not Status.OPTIMAL:
                return relaxed
            fixed = layout.second_stage(program, plan)
            if _is_whole(fixed, relaxed):
                return relaxed
            found = _solve_mip(fixed, tolerance, is_hasty=known is None and is_overdue())
        except Stopped:
            fixed = layout.second_stage(program, plan)
            if known is None or not Primal.of(fixed, known).is_feasible(tolerance):
                raise
            found = Solution(Status.LIMIT)
        if known is not None and found.status is Status.LIMIT:
            primal = Primal.of(layout.second_stage(program, plan), known)
            if primal.cost < found.cost and primal.is_feasible(tolerance):
                found = Solution(Status.LIMIT, primal.values, primal.cost, primal.cost_size)
        if found.values is None or found.status is Status.UNBOUNDED:
            return Response(found.status)
        return replace(
            relaxed,
            status=Status.OPTIMAL,
            cost=found.cost,
            cost_size=found.cost_size,
            values=found.values,
            integer_bound=found.bound,
            is_proven=found.status is Status.OPTIMAL and found.is_proven,
        )

    def _relaxed(self, index: int, layout: Layout, program: Program, asked: Question) -> Response:
        """The quick way first. Each slower one is tried if the one before fails its checks."""
        stack = Stack.of([program])
        found = self.solve_batch(index, layout, stack, asked)
        if not found.is_solved[0] and len(layout.pieces) > 1:
            found = self.solve_batch(index, layout, stack, asked, refined=True)
        if found.is_solved[0]:
            return Response(
                Status.OPTIMAL,
                cost=found.cost[0],
                cost_size=found.cost_size[0],
                cuts=Cuts(found.cuts[0, :, 0], found.cuts[0, :, 1:]),
                values=found.values[0],
                duals=found.duals[0],
            )
        fixed = layout.second_stage(program.relaxed(), asked.plan)
        whole = solve_lp(fixed, tolerance=asked.tolerance)
        return _response(layout, fixed, whole, whole.values)


def far_along(layout: Layout, program: Program, ray: Floats) -> Response:
    """The rate at which the cost changes far along a ray of plans, with cuts of that slope."""
    found = solve_lp(layout.second_stage(program.recession(), ray))
    return _response(layout, program, found, np.zeros(len(program.cost)))


def _solve_mip(program: Program, tolerance: float, is_hasty: bool) -> Solution:
    """In haste, values that are only good will do. Their status is LIMIT."""
    exact = Aim(is_lean=True)
    if not is_hasty:
        return solve_program(program, exact, tolerance=tolerance)
    found = solve_program(program, replace(exact, gap=_HASTY_GAP), tolerance=tolerance)
    if found.status is Status.OPTIMAL and not exact.is_met(found, found.bound, SOLVER_TOLERANCE):
        return replace(found, status=Status.LIMIT)
    return found


def _is_whole(program: Program, relaxed: Response) -> bool:
    assert relaxed.values is not None
    values = relaxed.values[program.integer]
    return relaxed.is_proven and bool((values == np.rint(values)).all())


def _meets_rows(layout: Layout, stack: Stack, primal: Primal, allowance: Floats) -> Mask:
    """For each scenario: no row is missed by the tolerance, or by enough to hide a cost."""
    missed = np.flatnonzero(primal.miss > LAST_DIGITS * primal.row_size)
    if not len(missed):
        return np.ones(len(stack), bool)
    scenario, row = np.divmod(missed, len(layout.scaling.row))
    miss, dearest = primal.miss[missed], np.abs(stack.cost * layout.scaling.column).max(axis=1)
    hidden = dearest * np.bincount(scenario, layout.scaling.row[row] * miss, len(stack))
    meets = hidden <= allowance
    meets[scenario[miss > FEASIBILITY * primal.row_size[missed]]] = False
    return meets


def _response(layout: Layout, program: Program, found: Solution, near: Floats | None) -> Response:
    """`program` gives the cuts their intercepts, and `near` their allowance for rounding."""
    if found.duals is None or near is None:
        return Response(found.status)
    if found.status is Status.INFEASIBLE:
        return Response(found.status, cuts=layout.cuts(program.costless(), found.duals, near))
    return Response(
        Status.OPTIMAL,
        cost=found.cost,
        cost_size=found.cost_size,
        cuts=layout.cuts(program, found.duals, near),
        values=found.values,
        duals=found.duals,
        is_proven=found.is_proven,
    )
