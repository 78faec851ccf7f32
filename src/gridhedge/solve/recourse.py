"""Solve one scenario's second stage for a given plan, block by block and from warm bases."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.blocks import Cuts, Layout, Piece
from gridhedge.solve.highs import Basis, Solver, Status
from gridhedge.solve.presolve import RowsAsBounds
from gridhedge.solve.program import Program, box_minimum

_FEASIBILITY = 1e-7
# The solver's cost and the dual bound on it must agree this closely, or the solve is repeated.
_AGREEMENT = 1e-7


@dataclass(frozen=True)
class Outcome:
    """`cost` is the second stage's. An infeasible plan has, if it can, a cut <= 0 it violates."""

    status: Status
    cost: float = np.inf
    cuts: Cuts | None = None
    values: Floats | None = None
    duals: Floats | None = None  # of the relaxation


class Recourse:
    """Keeps two solvers, the layouts met so far, and a basis for each scenario and block."""

    def __init__(self, first: int) -> None:
        self._first = first
        # Scaling a small block takes as long as solving it warm.
        self._quick = Solver(simplex_scale_strategy=0)
        self._careful = Solver(mip_rel_gap=0.0, mip_abs_gap=0.0)
        self._layouts: dict[int, Layout] = {}
        self._last_layout: Layout | None = None
        self._bases: dict[tuple[int, int], Basis] = {}
        self._last_basis: dict[Piece, Basis] = {}

    def layout(self, index: int, program: Program) -> Layout:
        if index not in self._layouts:
            if self._last_layout is None or not self._last_layout.fits(program):
                self._last_layout = Layout(program, self._first)
            self._layouts[index] = self._last_layout
        return self._layouts[index]

    def solve(self, index: int, program: Program, plan: Floats, values: bool = False) -> Outcome:
        """With integers in the second stage, the cost is theirs and the cuts the relaxation's."""
        layout = self.layout(index, program)
        outcome = self._by_blocks(index, layout, program, plan, values)
        if outcome is None:
            outcome = self._whole(layout, program, plan)
        if layout.has_integers and outcome.status is Status.OPTIMAL:
            status = self._careful.solve(_second_stage(layout, program, plan))
            if status is not Status.OPTIMAL:
                return Outcome(status)
            return replace(outcome, cost=self._careful.objective, values=self._careful.values)
        return outcome

    def _by_blocks(
        self, index: int, layout: Layout, program: Program, plan: Floats, want_values: bool
    ) -> Outcome | None:
        """None unless every block is solved and the duals confirm the cost."""
        data, cost = program.matrix.data, program.cost
        used = np.bincount(
            layout.link_rows,
            data[layout.link_entries] * plan[layout.link_columns],
            len(program.row_lower),
        )
        bounds = RowsAsBounds(
            replace(
                program, row_lower=program.row_lower - used, row_upper=program.row_upper - used
            ),
            layout.bound_rows,
            layout.bound_columns,
            data[layout.bound_entries],
        )
        if bounds.crossing > _FEASIBILITY:
            return None
        tightened = bounds.program

        duals, values = np.zeros(len(used)), np.zeros(len(cost))
        lone = layout.lone_columns
        total = box_minimum(cost[lone], tightened.lower[lone], tightened.upper[lone]).sum()
        total += _solve_simple_rows(layout, tightened, duals)
        if not np.isfinite(total):
            return None
        for number, piece in enumerate(layout.pieces):
            basis = self._bases.get((index, number)) or self._last_basis.get(piece)
            if self._quick.solve(piece.of(tightened), basis) is not Status.OPTIMAL:
                return None
            self._bases[index, number] = self._last_basis[piece] = self._quick.basis
            total += self._quick.objective
            duals[piece.rows] = self._quick.duals
            if want_values:
                values[piece.columns] = self._quick.values
        if want_values and len((rest := layout.rest).columns):
            if self._quick.solve(rest.of(tightened), self._last_basis.get(rest)) != Status.OPTIMAL:
                return None
            self._last_basis[rest], values[rest.columns] = self._quick.basis, self._quick.values

        bounds.complete(duals)
        cuts = layout.cuts(program, duals)
        if not abs(cuts.at(plan).sum() - total) <= _AGREEMENT * (1 + abs(total)):
            return None
        values[: len(plan)] = plan
        return Outcome(Status.OPTIMAL, float(total), cuts, values if want_values else None, duals)

    def _whole(self, layout: Layout, program: Program, plan: Floats) -> Outcome:
        """The slow way, from cold, which also finds out what is wrong."""
        fixed, solver = _second_stage(layout, program, plan).relaxed(), self._careful
        status = solver.solve(fixed)
        if status is Status.OPTIMAL:
            cuts = layout.cuts(program, solver.duals)
            return Outcome(status, solver.objective, cuts, solver.values, solver.duals)
        if status is not Status.INFEASIBLE:
            return Outcome(status)
        # The least total violation is convex in the plan, and zero wherever the plan is feasible.
        rows = len(fixed.row_lower)
        slack = sparse.eye_array(rows)
        costless = replace(fixed, cost=np.zeros_like(fixed.cost))
        elastic = replace(
            costless.with_columns(np.ones(2 * rows), np.zeros(2 * rows), np.full(2 * rows, np.inf)),
            matrix=sparse.hstack([fixed.matrix, slack, -slack], format="csr"),
        )
        if solver.solve(elastic) is not Status.OPTIMAL:
            return Outcome(Status.INFEASIBLE)
        return Outcome(status, cuts=layout.cuts(replace(program, cost=costless.cost), solver.duals))


def _second_stage(layout: Layout, program: Program, plan: Floats) -> Program:
    """The programme with the plan fixed, less the first stage's cost and rows."""
    cost, lower, upper = program.cost.copy(), program.row_lower.copy(), program.row_upper.copy()
    cost[: len(plan)] = 0
    lower[layout.first_stage_rows], upper[layout.first_stage_rows] = -np.inf, np.inf
    return replace(program.fixed(plan), cost=cost, offset=0.0, row_lower=lower, row_upper=upper)


def _solve_simple_rows(layout: Layout, program: Program, duals: Floats) -> float:
    """Fill in the duals of components that have one row, and return their cost.

    Such a row's dual function is concave and piecewise linear, so it peaks at zero or where a
    variable's reduced cost vanishes. The cost is not finite if a row is infeasible or unbounded.
    """
    if not len(layout.simple_rows):
        return 0.0
    real, columns = layout.simple_entries >= 0, layout.simple_columns
    entry = np.where(real, program.matrix.data[layout.simple_entries], 1.0)
    cost, lower, upper = (
        np.where(real, array[columns], 0.0)
        for array in (program.cost, program.lower, program.upper)
    )
    row_lower, row_upper = (a[layout.simple_rows] for a in (program.row_lower, program.row_upper))
    ends = entry * lower, entry * upper
    least, most = np.minimum(*ends).sum(axis=0), np.maximum(*ends).sum(axis=0)
    if (least > row_upper + _FEASIBILITY).any() or (most < row_lower - _FEASIBILITY).any():
        return np.inf
    trials = np.vstack([np.zeros(len(least)), cost / entry])
    worth = box_minimum(trials, row_lower, row_upper)
    worth += box_minimum(cost - trials[:, None] * entry, lower, upper).sum(axis=1)
    best = worth.argmax(axis=0), np.arange(len(least))
    duals[layout.simple_rows] = trials[best]
    return float(worth[best].sum())
