"""Repair multipliers that are nearly right, but lean on a bound that some variable lacks."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridhedge.arrays import Floats
from gridhedge.solve.checked.proof import Dual
from gridhedge.solve.checked.scaling import entry_places
from gridhedge.solve.program import Program

_NEARLY_ZERO = 1e-6
_ROUNDS = 8


def repaired(program: Program, duals: Floats) -> Floats:
    """Other multipliers close to these. Any give a valid bound, so this need not succeed.

    Mending one reduced cost may tip another over. So the later rounds also hold at zero all those
    that are nearly zero.
    """
    is_unbounded = np.isinf(program.lower) | np.isinf(program.upper)
    held = np.zeros(len(program.cost), bool)
    for done in range(_ROUNDS):
        dual = Dual.of(program, _leaning_on_rows(program, Dual.of(program, duals)))
        if not (leaning := np.isinf(dual.column_terms)).any():
            return dual.duals
        held |= leaning
        if done >= _ROUNDS // 2:
            held |= is_unbounded & (np.abs(dual.reduced) <= _NEARLY_ZERO * dual.column_size)
        duals = _least_change(program, dual, np.flatnonzero(held & (dual.column_size > 0)))
    return _leaning_on_rows(program, Dual.of(program, duals))


def _leaning_on_rows(program: Program, dual: Dual) -> Floats:
    """Where a row implies the bound that a variable lacks, the tightest takes its reduced cost.

    That is so if the row's other variables all have the bounds that the change leans on.
    """
    row, column = entry_places(program.matrix)
    entry, duals = program.matrix.data, dual.duals.copy()
    row, column, entry = row[entry != 0], column[entry != 0], entry[entry != 0]
    leaning = np.isinf(dual.column_terms)[column]
    change = dual.reduced[column] / entry
    room = np.full(len(entry), np.inf)  # the implied bound, in the direction that is lacking
    for sign, side in ((1, program.row_lower), (-1, program.row_upper)):
        extreme = entry * np.where(sign * entry > 0, program.upper[column], program.lower[column])
        is_open = np.isinf(extreme)
        extreme[is_open] = 0
        others = np.bincount(row, extreme, len(side))[row] - extreme
        are_others_bounded = np.bincount(row, is_open, len(side))[row] == is_open
        fits = leaning & (sign * change > 0) & are_others_bounded
        room[fits] = (sign * (others - side[row]) / np.abs(entry))[fits]
    usable = np.flatnonzero(np.isfinite(room))
    usable = usable[np.argsort(room[usable])]
    chosen = usable[np.unique(column[usable], return_index=True)[1]]
    np.add.at(duals, row[chosen], change[chosen])
    return duals


def _least_change(program: Program, dual: Dual, columns: np.ndarray) -> Floats:
    """y (1 + change), with the least change for which (y change) matrix = d in these columns."""
    weight = 1 / dual.column_size[columns]
    pulls = (program.matrix[:, columns] * dual.duals[:, None] * weight).tocsc()
    rows = pulls.shape[0]
    damping = -1e-14 * sparse.eye_array(len(columns))
    system = sparse.block_array([[sparse.eye_array(rows), pulls], [pulls.T, damping]])
    wanted = np.concatenate([np.zeros(rows), dual.reduced[columns] * weight])
    factor = 1 + splu(system.tocsc()).solve(wanted)[:rows]
    return dual.duals * np.where(np.abs(factor) < _NEARLY_ZERO, 0.0, factor)
