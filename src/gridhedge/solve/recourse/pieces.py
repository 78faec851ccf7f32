"""The part of a block that an LP solver gets."""

import numpy as np
from scipy import sparse

from gridhedge.arrays import Mask
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.program import Pattern, Stack, entry_places


class Piece:
    """The rows and columns of one block that need an LP solver. `places` numbers entries from 1."""

    def __init__(self, places: sparse.csr_array, rows: Mask, columns: Mask, full: Scaling) -> None:
        self.rows, self.columns = np.flatnonzero(rows), np.flatnonzero(columns)
        self.scaling = Scaling(full.row[self.rows], full.column[self.columns], full.objective)
        self.places = matrix = places[self.rows][:, self.columns].tocsc()
        self._pattern = Pattern(matrix, np.zeros(len(self.columns), bool))
        self._entries = matrix.data - 1
        row, column = entry_places(matrix)
        self._entry_scale = self.scaling.row[row] * self.scaling.column[column]
        self._cost_scale = self.scaling.column * self.scaling.objective

    def of(self, stack: Stack) -> Stack:
        """Return this piece of each programme, relaxed and scaled."""
        rows, columns, scaling = self.rows, self.columns, self.scaling
        return Stack(
            pattern=self._pattern,
            cost=stack.cost.take(columns, axis=1) * self._cost_scale,
            offset=np.zeros(len(stack)),
            lower=stack.lower.take(columns, axis=1) / scaling.column,
            upper=stack.upper.take(columns, axis=1) / scaling.column,
            data=stack.data.take(self._entries, axis=1) * self._entry_scale,
            row_lower=stack.row_lower.take(rows, axis=1) * scaling.row,
            row_upper=stack.row_upper.take(rows, axis=1) * scaling.row,
        )
