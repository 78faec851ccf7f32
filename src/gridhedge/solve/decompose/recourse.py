"""Solve one scenario's second stage for a given plan, block by block and from warm bases."""

from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Basis, Solver, Status
from gridhedge.solve.backends.presolve import RowsAsBounds
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import Solution, solve_lp
from gridhedge.solve.checked.proof import AGREEMENT, FEASIBILITY, Primal
from gridhedge.solve.checked.refinement import denoised, misses_that_matter
from gridhedge.solve.decompose.blocks import Cuts, Layout, Piece
from gridhedge.solve.decompose.simple_rows import solve_simple_parts
from gridhedge.solve.limits import Stopped, check_limits
from gridhedge.solve.program import Program

_TRACE = 1e-9  # of a scaled value. Left alone in a row, it would fail the check
_MOST_BASES = 200_000  # further scenarios start from the basis of the one before


@dataclass(frozen=True)
class Response:
    """A second stage's answer to a plan. `values` have been checked, and `cost` is theirs.

    An infeasible plan has, if it can, a cut that is positive there and nowhere that is feasible.
    """

    status: Status
    cost: float = np.inf
    cost_size: float = 0.0
    cuts: Cuts | None = None
    values: Floats | None = None
    duals: Floats | None = None  # of the relaxation
    is_proven: bool = True  # false if a cheaper answer may exist

    @property
    def bytes(self) -> int:
        """Roughly, without its cuts."""
        return 600 + sum(array.nbytes for array in (self.values, self.duals) if array is not None)


class Recourse:
    """Keeps a solver, the layouts met so far, and a basis for each scenario and block."""

    def __init__(self, first: int) -> None:
        self._first = first
        # Blocks come scaled, and HiGHS's own scaling takes as long as a warm solve.
        self._solver = Solver(simplex_scale_strategy=0)
        self._layouts: dict[int, Layout] = {}
        self._last_layout: Layout | None = None
        self._bases: dict[tuple[int, Piece], Basis] = {}
        self._last_basis: dict[Piece, Basis] = {}

    def layout(self, index: int, program: Program) -> Layout:
        if index not in self._layouts:
            if self._last_layout is None or not self._last_layout.fits(program):
                self._last_layout = Layout(program, self._first)
            self._layouts[index] = self._last_layout
        return self._layouts[index]

    def solve(
        self,
        index: int,
        program: Program,
        plan: Floats,
        known: Floats | None = None,
        tolerance: float = FEASIBILITY,
    ) -> Response:
        """With integers in the second stage, the cost is theirs and the cuts the relaxation's.

        `known` is a solution for this plan from elsewhere. It stands if a limit stops the solve.
        """
        layout = self.layout(index, program)
        fixed = layout.second_stage(program, plan)
        relaxed = Response(Status.LIMIT)
        try:
            check_limits()
            relaxed = self._relaxed(index, layout, fixed, tolerance)
            if not layout.has_integers or relaxed.status is not Status.OPTIMAL:
                return relaxed
            found = solve_program(fixed, tolerance=tolerance)
        except Stopped:
            if known is None or not Primal.of(fixed, known).is_feasible(tolerance):
                raise
            found = Solution(Status.LIMIT)
        if known is not None and found.status is Status.LIMIT:
            primal = Primal.of(fixed, known)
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
            is_proven=found.status is Status.OPTIMAL and found.is_proven,
        )

    def far_along(self, index: int, program: Program, ray: Floats) -> Response:
        """The rate at which the cost changes far along a ray of plans, with cuts of that slope."""
        layout = self.layout(index, program)
        found = solve_lp(layout.second_stage(program.recession(), ray))
        return _response(layout, program, found, np.zeros(len(program.cost)))

    def _relaxed(self, index: int, layout: Layout, fixed: Program, tolerance: float) -> Response:
        """The quick way first. Each slower one is tried if the one before fails its checks."""
        fixed = fixed.relaxed()
        response = self._by_blocks(index, layout, fixed, refined=False)
        if response is None and len(layout.pieces) > 1:
            response = self._by_blocks(index, layout, fixed, refined=True)
        if response is None:
            found = solve_lp(fixed, tolerance=tolerance)
            response = _response(layout, fixed, found, found.values)
        return response

    def _by_blocks(
        self, index: int, layout: Layout, fixed: Program, refined: bool
    ) -> Response | None:
        """None unless the values meet every row, and the duals confirm their cost."""
        data, plan = fixed.matrix.data, fixed.lower[: self._first]
        used = np.bincount(
            layout.link_rows,
            data[layout.link_entries] * plan[layout.link_columns],
            len(fixed.row_lower),
        )
        bounds = RowsAsBounds(
            replace(fixed, row_lower=fixed.row_lower - used, row_upper=fixed.row_upper - used),
            layout.bound_rows,
            layout.bound_columns,
            data[layout.bound_entries],
        )
        tightened = bounds.program
        values, duals = fixed.lower.copy(), np.zeros(len(used))
        solve_simple_parts(layout, tightened, values, duals)
        for piece in layout.pieces:
            if (found := self._solve_piece(index, piece, tightened, refined)) is None:
                return None
            values[piece.columns] = piece.scaling.users_values(found[0])
            duals[piece.rows] = piece.scaling.users_duals(found[1])
        if not np.isfinite(values).all():
            return None

        primal = Primal.of(fixed, np.minimum(np.maximum(values, tightened.lower), tightened.upper))
        dearest = np.abs(fixed.cost * layout.scaling.column).max()
        if misses_that_matter(primal, dearest * layout.scaling.row, FEASIBILITY).any():
            return None
        bounds.complete(duals)
        cuts = layout.cuts(fixed, duals, primal.values)
        if not abs(primal.cost - cuts.at(plan).sum()) <= AGREEMENT * primal.cost_size:
            return None
        return Response(Status.OPTIMAL, primal.cost, primal.cost_size, cuts, primal.values, duals)

    def _solve_piece(
        self, index: int, piece: Piece, program: Program, refined: bool
    ) -> tuple[Floats, Floats] | None:
        """Its scaled values and duals."""
        basis = self._bases.get((index, piece)) or self._last_basis.get(piece)
        if refined:
            found = solve_lp(piece.of(program), basis)
            if found.status is not Status.OPTIMAL:
                return None
            assert found.values is not None and found.duals is not None and found.basis is not None
            values, duals, basis = found.values, found.duals, found.basis
        else:
            solver = self._solver
            if solver.solve(piece.of(program), basis) is not Status.OPTIMAL:
                return None
            values, duals = denoised(solver.values, _TRACE), denoised(solver.duals)
            basis = solver.basis
        self._last_basis[piece] = basis
        if len(self._bases) < _MOST_BASES or (index, piece) in self._bases:
            self._bases[index, piece] = basis
        return values, duals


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
