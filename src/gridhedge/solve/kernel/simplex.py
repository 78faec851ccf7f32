"""The kernel's simplex method for one piece of many programmes. Its answers are not checked."""

import weakref

import numpy as np
from scipy import sparse

from gridhedge.arrays import Indices
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.kernel.library import Kernel, address, struct
from gridhedge.solve.program import entry_places


class Simplex:
    """Holds the work space for some `rows` and `columns` of programmes that share a pattern.

    `places` is that part of the matrix, with each entry's place in a programme's data, plus one.
    A stored basis has two bits for each column and row.
    """

    def __init__(
        self,
        kernel: Kernel,
        places: sparse.csc_array,
        rows: Indices,
        columns: Indices,
        scaling: Scaling,
    ) -> None:
        start, index = places.indptr.astype("i"), places.indices.astype("i")
        handle = kernel.new_simplex(len(rows), len(columns), address(start), address(index))
        if not handle:
            raise MemoryError
        weakref.finalize(self, kernel.free_simplex, handle)
        row, column = entry_places(places)
        self.variables = len(rows) + len(columns)
        self.basis_bytes = (self.variables + 3) // 4
        self.piece = struct(
            simplex=handle,
            rows=rows,
            columns=columns,
            entries=places.data.astype(int) - 1,
            row_scale=scaling.row,
            column_scale=scaling.column,
            entry_scale=np.asarray(scaling.row[row] * scaling.column[column], float),
            objective_scale=float(scaling.objective),
        )
