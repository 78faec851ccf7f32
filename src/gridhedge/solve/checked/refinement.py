"""Iterative refinement of an LP's solution (Gleixner, Steffy and Wolter 2016).

A solver's tolerances are absolute, so it overlooks what is small beside other numbers. With values
x, row activities r, multipliers y and reduced costs d, the same LP reads

    minimise d dx + y dr,  with  matrix dx = dr,  x + dx within bounds,  r + dr within sides.

Magnifying its limits, or its costs, brings the overlooked error up to the size of one. The solver
corrects it from the same basis, and the correction is shrunk again and added.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import (
    SMALLEST_ENTRY,
    Basis,
    Solver,
    Status,
    with_rows_as_columns,
)
from gridhedge.solve.checked.proof import AGREEMENT, LAST_DIGITS, ROUNDING, Dual, Primal
from gridhedge.solve.limits import stopped
from gridhedge.solve.program import Program

_MOST_ROUNDS = 12
# In a scaled programme, a solver copes with costs and limits up to this size.
REACH = 2.0**32
_NOISE = 1e-11


def within_reach(program: Program, drop_distant_limits: bool = True) -> Program:
    """What a solver is shown of a scaled programme. Refinement makes up for the difference."""
    matrix = program.matrix.copy()
    matrix.data[np.abs(matrix.data) <= SMALLEST_ENTRY] = 0
    shown = replace(program, cost=np.clip(program.cost, -REACH, REACH), offset=0.0, matrix=matrix)
    return shown.without_limits_past(REACH) if drop_distant_limits else shown


def denoised(scaled: Floats, noise: float = _NOISE) -> Floats:
    """A guess at which of a solver's numbers should be zero. The checks come after it."""
    return np.where(np.abs(scaled) < noise, 0.0, scaled)


def misses_that_matter(primal: Primal, price: Floats | float, tolerance: float) -> Floats:
    """Past the tolerance, and also within it where they could hide a cost at `price` a unit."""
    beyond_rounding = np.where(primal.miss > LAST_DIGITS * primal.row_size, primal.miss, 0.0)
    if (price * beyond_rounding).sum() > AGREEMENT * primal.cost_size:
        return beyond_rounding
    return np.where(primal.miss > tolerance * primal.row_size, primal.miss, 0.0)


class Refinement:
    """Refines the optimal solution that `solver` holds of a scaled programme.

    `primal` is the last solution that was feasible, or None; `status` then says why not.
    """

    def __init__(self, program: Program, solver: Solver, tolerance: float) -> None:
        self._program, self._solver = program, solver
        self.basis, self.status = solver.basis, Status.FAILED
        self.primal: Primal | None = None
        self.is_proven = False
        self._correction_basis: Basis | None = None
        self._now = Primal.of(program, denoised(solver.values))
        self.dual = Dual.of(program, denoised(solver.duals))

        dearest = np.abs(program.cost).max(initial=0)
        can_mend_misses = True
        for _ in range(_MOST_ROUNDS):
            is_feasible = self._now.is_feasible(tolerance)
            if is_feasible:
                self.primal = self._now
            miss = misses_that_matter(self._now, dearest, tolerance).max(initial=0)
            if miss and (can_mend_misses or not is_feasible):
                status = self._correct(limits_by=1 / miss, costs_by=1.0)
                # A plan on the edge of what is feasible may lie just outside it.
                can_mend_misses = status is Status.OPTIMAL
                if can_mend_misses or is_feasible:
                    continue
            elif (error := self._worst_dual_error()) is None:
                self.is_proven = True
                return
            else:
                slope, distance = error
                status = self._correct(limits_by=max(1.0, 1 / distance), costs_by=1 / slope)
            if status is not Status.OPTIMAL:
                self.status = status
                return

    def _worst_dual_error(self) -> tuple[float, float] | None:
        """A reduced cost or multiplier, and its variable's or row's distance from where it points.

        Their products sum to the cost less the bound. None if that is as good as zero.
        """
        below, above = self._room()
        slope = np.concatenate([self.dual.reduced, self.dual.duals])
        pointing = np.flatnonzero(slope)
        slope, distance = slope[pointing], np.where(slope > 0, -below, above)[pointing]
        size = np.concatenate([np.abs(self._now.values), self._now.row_size])[pointing]
        loss = np.where(distance > ROUNDING * size, np.abs(slope) * distance, 0.0)
        if loss.sum() <= AGREEMENT * self._now.cost_size:
            return None
        worst = np.where(loss == loss.max(), np.abs(slope), 0).argmax()
        return abs(slope[worst]), distance[worst]

    def _room(self) -> tuple[Floats, Floats]:
        """How far each variable, then each row, can fall and rise."""
        program, now = self._program, self._now
        point = np.concatenate([now.values, now.activity])
        rounding = LAST_DIGITS * np.concatenate([np.abs(now.values), now.row_size])
        below = np.concatenate([program.lower, program.row_lower]) - point
        above = np.concatenate([program.upper, program.row_upper]) - point
        below[np.abs(below) <= rounding] = 0
        above[np.abs(above) <= rounding] = 0
        return below, above

    def _correct(self, limits_by: float, costs_by: float) -> Status:
        program, solver = self._program, self._solver
        rows, width = program.matrix.shape
        below, above = self._room()
        correction = Program(
            cost=np.concatenate([self.dual.reduced, self.dual.duals]) * costs_by,
            offset=0.0,
            lower=below * limits_by,
            upper=above * limits_by,
            matrix=sparse.hstack([program.matrix, -sparse.eye_array(rows)], format="csr"),
            row_lower=np.zeros(rows),
            row_upper=np.zeros(rows),
            integer=np.zeros(width + rows, bool),
        )
        basis = self._correction_basis or with_rows_as_columns(self.basis)
        status = solver.solve(within_reach(correction), basis)
        if status is Status.UNBOUNDED:
            status = solver.solve(within_reach(correction, drop_distant_limits=False), basis)
        if status is Status.LIMIT:
            raise stopped()
        if status is Status.OPTIMAL:
            self._correction_basis = solver.basis
            values = _corrected(self._now.values, denoised(solver.values[:width]) / limits_by)
            duals = _corrected(self.dual.duals, denoised(solver.duals) / costs_by)
            self._now, self.dual = Primal.of(program, values), Dual.of(program, duals)
        return status


def _corrected(old: Floats, change: Floats) -> Floats:
    new = old + change
    return np.where(np.abs(new) <= ROUNDING * np.abs(old), 0.0, new)
