"""How a scenario falls apart once its first stage is fixed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.checked.proof import ROUNDING, Dual
from gridhedge.solve.checked.scaling import Scaling, entry_places
from gridhedge.solve.program import Program

# Each block costs a solver call and a cut, so further components share blocks.
MOST_BLOCKS = 16
# A component of one row and up to this many columns is solved by formula.
_WIDEST_SIMPLE_ROW = 12
# Scenarios share a layout, and so a scaling, while their entries differ by less than this factor.
_ALIKE = 2.0**10


class Piece:
    """Some rows and columns of a programme, with the places of their entries and their scaling."""

    def __init__(self, places: sparse.csr_array, rows: Mask, columns: Mask, whole: Scaling) -> None:
        self.rows, self.columns = np.flatnonzero(rows), np.flatnonzero(columns)
        self.scaling = Scaling(whole.row[self.rows], whole.column[self.columns], whole.objective)
        self._matrix = places[self.rows][:, self.columns].tocsc()
        self._entries = self._matrix.data - 1
        row, column = entry_places(self._matrix)
        self._entry_scale = self.scaling.row[row] * self.scaling.column[column]
        self._cost_scale = self.scaling.column * self.scaling.objective
        self._continuous = np.zeros(len(self.columns), bool)

    def of(self, program: Program) -> Program:
        """This piece of a programme, relaxed and scaled. Its matrix holds until the next call."""
        rows, columns, scaling = self.rows, self.columns, self.scaling
        self._matrix.data = program.matrix.data[self._entries] * self._entry_scale
        return Program(
            cost=program.cost[columns] * self._cost_scale,
            offset=0.0,
            lower=program.lower[columns] / scaling.column,
            upper=program.upper[columns] / scaling.column,
            matrix=self._matrix,
            row_lower=program.row_lower[rows] * scaling.row,
            row_upper=program.row_upper[rows] * scaling.row,
            integer=self._continuous,
        )


@dataclass(frozen=True)
class Cuts:
    """For each block, recourse cost >= intercept + slope x, for every first stage x."""

    intercept: Floats  # [block]
    slope: Floats  # [block, first-stage variable]

    def at(self, plan: Floats) -> Floats:
        return self.intercept + self.slope @ plan

    def table(self, blocks: int) -> Floats:
        """[block, intercept then slopes], padded with zeros, so that cuts can be summed."""
        table = np.zeros((blocks, 1 + self.slope.shape[1]))
        table[: len(self.intercept), 0] = self.intercept
        table[: len(self.intercept), 1:] = self.slope
        return table


class Layout:
    """Sorts the rows of all programmes that have one pattern of entries.

    A row with no second-stage variable belongs to the first stage. A row with one is a bound on
    it. The other rows join variables into components, which are independent of each other.
    """

    def __init__(self, program: Program, first: int) -> None:
        matrix = program.matrix
        rows, width = matrix.shape
        self.first = first
        self._pattern = (matrix.indptr, matrix.indices, program.integer)
        row, column = np.repeat(np.arange(rows), np.diff(matrix.indptr)), matrix.indices
        self._zero = np.flatnonzero((column >= first) & (matrix.data == 0))
        second = (column >= first) & (matrix.data != 0)
        count = np.bincount(row[second], minlength=rows)
        self.first_stage_rows = np.flatnonzero(count == 0)
        self.has_integers = bool(program.integer[first:].any())

        self.bound_entries = np.flatnonzero(second & (count[row] == 1))
        self.bound_rows, self.bound_columns = row[self.bound_entries], column[self.bound_entries]
        self.link_entries = np.flatnonzero((column < first) & (count[row] > 0))
        self.link_rows, self.link_columns = row[self.link_entries], column[self.link_entries]

        graph = sparse.coo_array(
            (np.ones(second.sum()), (row[second], rows + column[second])), (rows + width,) * 2
        )
        total, label = connected_components(graph, directed=False)
        of_row, of_column = label[:rows], label[rows:]
        heights = np.bincount(of_row[count > 1], minlength=total)
        widths = np.bincount(of_column[first:], minlength=total)
        solved = (heights > 1) | ((heights == 1) & (widths > _WIDEST_SIMPLE_ROW))
        support = sparse.csr_array(
            (np.ones(len(self.link_rows)), (of_row[self.link_rows], self.link_columns)),
            (total, first),
        )
        block = _assign_blocks(support, solved)
        self.blocks = int(block.max(initial=0)) + 1
        self.row_block, self.column_block = block[of_row], block[of_column]
        self._slope_place = self.row_block[self.link_rows] * first + self.link_columns

        places = sparse.csr_array(
            (np.arange(1, len(row) + 1), column, matrix.indptr), (rows, width)
        )
        is_second = np.arange(width) >= first
        self.scaling = Scaling.of(program)
        self.pieces = []
        for b in np.unique(block[solved]):
            chosen = solved & (block == b)
            own_rows = chosen[of_row] & (count > 1)
            self.pieces.append(Piece(places, own_rows, chosen[of_column], self.scaling))
        self.lone_columns = np.flatnonzero(is_second & (heights[of_column] == 0))

        # Simple rows lie side by side in a table, padded with -1.
        is_simple = ~solved[of_row] & (count > 1)
        self.simple_rows = np.flatnonzero(is_simple)
        sizes = count[self.simple_rows]
        self.simple_entries = np.full((sizes.max(initial=0), len(sizes)), -1)
        filled = np.arange(len(self.simple_entries)) < sizes[:, None]
        self.simple_entries.T[filled] = np.flatnonzero(second & is_simple[row])
        self.simple_columns = column[self.simple_entries]
        self._second_entries = np.flatnonzero(second)
        self._second_data = matrix.data[second]

    def fits(self, program: Program) -> bool:
        matrix = program.matrix
        pattern = (matrix.indptr, matrix.indices, program.integer)
        pairs = zip(pattern, self._pattern, strict=True)
        if (
            not all(a is b or np.array_equal(a, b) for a, b in pairs)
            or matrix.data[self._zero].any()
        ):
            return False
        ratio = np.abs(matrix.data[self._second_entries] / self._second_data)
        return bool(ratio.min(initial=1) > 1 / _ALIKE and ratio.max(initial=1) < _ALIKE)

    def first_stage(self, program: Program) -> Program:
        rows, first = self.first_stage_rows, self.first
        return Program(
            cost=program.cost[:first],
            offset=program.offset,
            lower=program.lower[:first],
            upper=program.upper[:first],
            matrix=program.matrix[rows][:, :first],
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
            integer=program.integer[:first],
        )

    def second_stage(self, program: Program, plan: Floats) -> Program:
        """The programme with the plan fixed, less the first stage's cost and rows."""
        cost, lower, upper = program.cost.copy(), program.row_lower.copy(), program.row_upper.copy()
        cost[: self.first] = 0
        lower[self.first_stage_rows], upper[self.first_stage_rows] = -np.inf, np.inf
        return replace(program.fixed(plan), cost=cost, offset=0.0, row_lower=lower, row_upper=upper)

    def cuts(self, program: Program, duals: Floats, values: Floats) -> Cuts:
        """Cuts from any row multipliers. Weak duality makes them valid, whatever the solver did.

        `values` is the solution that came with them, which sizes the allowance for rounding.
        A multiplier that leans on a missing bound gives an intercept of minus infinity.
        """
        first, blocks = self.first, self.blocks
        duals = duals.copy()
        duals[self.first_stage_rows] = 0
        dual = Dual.of(program, duals)
        of_rows, of_columns = dual.safe_terms(values)
        intercept = _sum_by(self.row_block, of_rows, blocks)
        intercept += _sum_by(self.column_block[first:], of_columns[first:], blocks)

        pulls = dual.duals[self.link_rows] * program.matrix.data[self.link_entries]
        slope = -_sum_by(self._slope_place, pulls, blocks * first).reshape(blocks, first)
        size = _sum_by(self._slope_place, np.abs(pulls), blocks * first).reshape(blocks, first)
        slope[np.abs(slope) <= ROUNDING * size] = 0
        return Cuts(intercept - ROUNDING * (size @ np.abs(values[:first])), slope)


def _sum_by(place: Indices, values: Floats, length: int) -> Floats:
    return np.bincount(place, values, length).astype(float, copy=False)


def _assign_blocks(support: sparse.csr_array, solved: Mask) -> Indices:
    """A block for each component. Small ones join the block that shares most of their plan."""
    large = np.flatnonzero(solved)
    block = np.zeros(len(solved), dtype=int)
    if len(large):
        own = np.arange(len(large)) * min(len(large), MOST_BLOCKS) // len(large)
        members = sparse.csr_array((np.ones(len(large)), (own, large)), (own[-1] + 1, len(solved)))
        reach = (members @ support).toarray()
        block = np.argmax(support @ (reach / np.maximum(reach.sum(axis=0), 1)).T, axis=1)
        block[large] = own
    return block
