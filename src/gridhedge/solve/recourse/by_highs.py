"""Form the second stages of a batch in NumPy, and solve their pieces by HiGHS."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Mask
from gridhedge.solve import work
from gridhedge.solve.backends.highs import Basis, Solver, Status
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.refinement import denoised
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse.blocks import Layout
from gridhedge.solve.recourse.simple_rows import solve_simple_parts

_VALUE_NOISE = 1e-9  # a scaled value below this is zeroed, since alone in a row it fails the check
# A call of HiGHS costs as much as 400 rows and columns do, so small LPs go in as one of this size.
_JOINED_SIZE, _LEAST_JOINED = 3000, 4
_MOST_BASES = 100_000  # further LPs start from the basis of the one before


class HighsSolver:
    """Serves one layout, and keeps the bases of its pieces."""

    def __init__(self, solver: Solver, layout: Layout) -> None:
        self._layout, self._pieces = layout, [_PieceSolver(solver) for _ in layout.pieces]

    def solve(
        self, key: int, stack: Stack, plan: Floats, refined: bool
    ) -> tuple[Floats, Floats, Mask]:
        """Return each scenario's unchecked values and duals, and whether it has any.

        `key` names the bases. With `refined`, each piece is a checked LP.
        """
        layout, count = self._layout, len(stack)
        work.count_work(work.of_check(count * layout.size))
        joined = layout.repeated(count)
        bounds = joined.with_plan_in_sides(joined.second_stage(stack.joined(), plan), plan)
        values, duals = (a.reshape(count, -1) for a in solve_simple_parts(joined, bounds.program))
        apart = stack.like(bounds.program)
        for piece, solver in zip(layout.pieces, self._pieces, strict=True):
            own_values, own_duals = solver.solve(key, piece.of(apart), refined)
            values[:, piece.columns] = piece.scaling.users_values(own_values)
            duals[:, piece.rows] = piece.scaling.users_duals(own_duals)
            if np.isnan(own_values[0, 0]):
                break
        is_solved = np.asarray(np.isfinite(values).all(axis=1))
        values[~is_solved] = duals[~is_solved] = 0
        bounds.complete(duals.ravel())
        return np.clip(values, apart.lower, apart.upper), duals, is_solved


class _PieceSolver:
    """A solver for one piece of a layout, which keeps a basis for each batch."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._bases: dict[tuple[int, int, int], Basis] = {}
        self._last_basis: dict[int, Basis] = {}  # by the number of LPs that were joined

    def solve(self, key: int, stack: Stack, refined: bool) -> tuple[Floats, Floats]:
        """Return values and duals as [scenario, ...]. The values are NaN if there is no optimum."""
        values, duals = self._by_solver(key, stack, refined)
        return (values, duals) if refined else (denoised(values, _VALUE_NOISE), denoised(duals))

    def _by_solver(self, key: int, stack: Stack, refined: bool) -> tuple[Floats, Floats]:
        """Solve the LPs from warm bases, joining small ones, until one has no optimum."""
        values, duals = np.full_like(stack.cost, np.nan), np.zeros_like(stack.row_lower)
        size = values.shape[1] + duals.shape[1]
        at_once = 1 if size > _JOINED_SIZE / _LEAST_JOINED else _JOINED_SIZE // size
        for start in range(0, len(stack), at_once):
            part = slice(start, start + at_once)
            program, count = stack[part].joined(), len(values[part])
            place = key, len(stack), start
            basis = self._bases.get(place) or self._last_basis.get(count)
            if refined:
                found = solve_lp(replace(program, matrix=program.matrix.tocsr()), basis)
                if found.status is not Status.OPTIMAL:
                    break
                own_values, own_duals, basis = found.values, found.duals, found.basis
            elif (solver := self._solver).solve(program, basis) is Status.OPTIMAL:
                own_values, own_duals, basis = solver.values, solver.duals, solver.basis
            else:
                break
            assert own_values is not None and own_duals is not None and basis is not None
            values[part], duals[part] = own_values.reshape(count, -1), own_duals.reshape(count, -1)
            self._last_basis[count] = basis
            if len(self._bases) < _MOST_BASES or place in self._bases:
                self._bases[place] = basis
        return values, duals
