"""Repair multipliers that are nearly right, but lean on a bound that some variable lacks."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridhedge.arrays import Floats
from gridhedge.solve.program import Program
from gridhedge.solve.proof import Dual

_NEARLY_ZERO = 1e-6
_ROUNDS = 4


def repaired(program: Program, duals: Floats) -> Floats:
    """The least relative change that brings the offending reduced costs to zero.

    With y' = y (1 + change), it solves (y change) matrix = reduced cost in those columns, and in
    the unbounded ones that are nearly zero already. The result is for the caller to check.
    """
    is_unbounded = np.isinf(program.lower) | np.isinf(program.upper)
    held = np.zeros(len(program.cost), bool)
    for _ in range(_ROUNDS):
        dual = Dual.of(program, duals)
        if not (leaning := np.isinf(dual.column_terms)).any():
            break
        held |= leaning | (is_unbounded & (abs(dual.reduced) <= _NEARLY_ZERO * dual.column_size))
        columns = np.flatnonzero(held & (dual.column_size > 0))
        weight = 1 / dual.column_size[columns]
        pulls = (program.matrix[:, columns] * dual.duals[:, None] * weight).tocsc()
        rows = pulls.shape[0]
        damping = -1e-14 * sparse.eye_array(len(columns))
        system = sparse.block_array([[sparse.eye_array(rows), pulls], [pulls.T, damping]])
        wanted = np.concatenate([np.zeros(rows), dual.reduced[columns] * weight])
        factor = 1 + splu(system.tocsc()).solve(wanted)[:rows]
        duals = dual.duals * np.where(np.abs(factor) < _NEARLY_ZERO, 0.0, factor)
    return duals
