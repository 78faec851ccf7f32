"""Solve one piece of every scenario in a batch. Nothing is checked here."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Basis, Solver, Status
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.refinement import denoised
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse.bunching import Bunching

_TRACE = 1e-9  # of a scaled value. Left alone in a row, it would fail the check
# A call of HiGHS costs as much as 400 rows and columns do, so small LPs go in as one of this size.
_JOINED_SIZE = 3000
_MOST_BASES = 100_000  # further LPs start from the basis of the one before


class PieceSolver:
    """Keeps the bases of one piece of a layout, by the first scenario of each batch."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._bunching = solver, Bunching(solver)
        self._bases: dict[tuple[int, int, int], Basis] = {}
        self._last_basis: dict[int, Basis] = {}  # by the number of LPs that were joined

    def solve(self, key: int, stack: Stack, refined: bool) -> tuple[Floats, Floats]:
        """Values and duals as [scenario, ...]. The values are NaN where there is no optimum."""
        values, duals = self._bunching.solve(stack) or self._by_solver(key, stack, refined)
        return (values, duals) if refined else (denoised(values, _TRACE), denoised(duals))

    def _by_solver(self, key: int, stack: Stack, refined: bool) -> tuple[Floats, Floats]:
        values, duals = np.full_like(stack.cost, np.nan), np.zeros_like(stack.row_lower)
        size = values.shape[1] + duals.shape[1]
        at_once = 1 if size > _JOINED_SIZE / 4 else _JOINED_SIZE // size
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
            else:
                solver = self._solver
                if solver.solve(program, basis) is not Status.OPTIMAL:
                    break
                own_values, own_duals, basis = solver.values, solver.duals, solver.basis
            assert own_values is not None and own_duals is not None and basis is not None
            values[part], duals[part] = own_values.reshape(count, -1), own_duals.reshape(count, -1)
            self._last_basis[count] = basis
            if len(self._bases) < _MOST_BASES or place in self._bases:
                self._bases[place] = basis
        return values, duals
