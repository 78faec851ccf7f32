"""Find the independent parts of a second stage, min q y with T x + W y within the rows' sides.

A *component* is a connected set of the rows and columns of W. A *block* is one or more components
with a cut of their own. A *piece* is what an LP solver gets of a block: all but its simple rows.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.backends.presolve import RowsAsBounds
from gridhedge.solve.checked.proof import ROUNDING, Dual
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.program import Pattern, Program, Stack, entry_places, repeated, with_entries
from gridhedge.solve.recourse.pieces import Piece

# Each block costs a solver call and a cut, so further components share blocks.
MOST_BLOCKS = 16
# A component of one row and up to this many columns is a simple row, solved in closed form.
# The kernel's c/second_stage.c has the same number.
_WIDEST_SIMPLE_ROW = 12
# Scenarios share a layout, and so a scaling, while their entries differ by at most this factor.
_ALIKE = 2.0**10
_RECENT_LAYOUTS = 16  # of one pattern that a scenario is compared with, to keep set-up linear

Parts = tuple[Indices, Indices, int]  # each row's part, each column's part, and the count of parts


@dataclass(frozen=True)
class Cuts:
    """For each block, recourse cost >= intercept + slope x, for every first stage x."""

    intercept: Floats  # [block]
    slope: Floats  # [block, first-stage variable]

    def at(self, plan: Floats) -> Floats:
        return self.intercept + self.slope @ plan

    def table(self, blocks: int) -> Floats:
        """Return [block, intercept then slopes], padded with zeros so that cuts can be summed."""
        table = np.zeros((blocks, 1 + self.slope.shape[1]))
        table[: len(self.intercept), 0] = self.intercept
        table[: len(self.intercept), 1:] = self.slope
        return table


class Layout:
    """The structure of all programmes that share a sparsity pattern and a scaling.

    A row with no entry in W belongs to the first stage. A row with one is a bound on its variable.
    The other rows join variables into components. The *links* are the entries of T.
    """

    def __init__(self, program: Program, first: int) -> None:
        matrix = program.matrix
        (rows, width), (row, column) = matrix.shape, entry_places(matrix)
        self.first, self.plan_columns = first, np.arange(first)
        self.matrix, self._integer = matrix, program.integer
        self.pattern, self.scaling = Pattern(matrix, program.integer), Scaling.of(program)
        self.has_integers = bool(program.integer[first:].any())
        self._is_zero = (program.lower == 0) & (program.upper == 0)
        self._repeats: dict[int, Layout] = {}

        in_w = (column >= first) & (matrix.data != 0)
        # The sizes that entries may have in programmes of this layout. W's zeros stay zeros.
        self._least = np.where(column >= first, np.abs(matrix.data) / _ALIKE, 0)
        self._most = np.where(column >= first, np.abs(matrix.data) * _ALIKE, np.inf)
        count = np.bincount(row[in_w], minlength=rows)
        self.first_stage_rows = np.flatnonzero(count == 0)
        self._stage_entries = np.flatnonzero((count[row] == 0) & (column < first))
        places = row[self._stage_entries], column[self._stage_entries], program.integer[:first]
        self.first_stage_pattern = b"".join(array.tobytes() for array in places)
        self.bound_entries = np.flatnonzero(in_w & (count[row] == 1))
        self.bound_rows, self.bound_columns = row[self.bound_entries], column[self.bound_entries]
        self.link_entries = np.flatnonzero((column < first) & (count[row] > 0))
        self.link_rows, self.link_columns = row[self.link_entries], column[self.link_entries]

        graph = _incidence(row[in_w], rows + column[in_w], (rows + width, rows + width))
        total, component = connected_components(graph, directed=False)
        of_row, of_column = component[:rows], component[rows:]
        heights = np.bincount(of_row[count > 1], minlength=total)
        widths = np.bincount(of_column[first:], minlength=total)
        needs_lp = (heights > 1) | ((heights == 1) & (widths > _WIDEST_SIMPLE_ROW))
        links = _incidence(of_row[self.link_rows], self.link_columns, (total, first))
        block = _assign_blocks(links, needs_lp)
        self.blocks = int(block.max(initial=0)) + 1
        self.row_block, self.column_block = block[of_row], block[of_column]
        # For each link, its place in a flattened array [block, first-stage variable].
        self.slope_places = self.row_block[self.link_rows] * first + self.link_columns
        self._piece_parts = [
            (chosen[of_row] & (count > 1), chosen[of_column])
            for chosen in (needs_lp & (block == b) for b in np.unique(block[needs_lp]))
        ]
        # A measure of its work: entries, rows and columns, and a little for its cuts.
        self.size = len(row) + rows + width + self.blocks * first // 8

        self.lone_columns = first + np.flatnonzero(heights[of_column[first:]] == 0)
        # The simple rows' entries form a table [variable of the row, row], padded with -1.
        is_simple = ~needs_lp[of_row] & (count > 1)
        self.simple_rows, sizes = np.flatnonzero(is_simple), count[is_simple]
        self.simple_entries = np.full((sizes.max(initial=0), len(sizes)), -1)
        filled = np.arange(len(self.simple_entries)) < sizes[:, None]
        self.simple_entries.T[filled] = np.flatnonzero(in_w & is_simple[row])
        self.simple_columns = column[self.simple_entries]

    def note_bounds(self, stack: Stack) -> None:
        """Note which columns are always fixed at zero. Give it every scenario before any solve."""
        if self._is_zero.any():
            self._is_zero &= ~(stack.lower.any(axis=0) | stack.upper.any(axis=0))

    @cached_property
    def pieces(self) -> list[Piece]:
        """Return the pieces, without the columns that are fixed at zero in every scenario."""
        places = with_entries(self.matrix, np.arange(1, len(self.matrix.data) + 1))
        pieces = []
        for rows, columns in self._piece_parts:
            free = columns & ~self._is_zero
            pieces.append(Piece(places, rows, free if free.any() else columns, self.scaling))
        return pieces

    @cached_property
    def joined_piece(self) -> Piece:
        """Return all the pieces and simple rows as one piece."""
        places = with_entries(self.matrix, np.arange(1, len(self.matrix.data) + 1))
        rows, columns = np.ones(self.matrix.shape[0], bool), ~self._is_zero
        rows[self.first_stage_rows] = rows[self.bound_rows] = columns[: self.first] = False
        return Piece(places, rows, columns, self.scaling)

    def extended(self, program: Program) -> "Layout":
        """Return the layout of a programme with further rows, or this one if its blocks differ."""
        other, own = Layout(program, self.first), slice(self.first, None)
        other._is_zero = self._is_zero
        is_alike = np.array_equal(other.column_block[own], self.column_block[own])
        return other if is_alike and other.blocks == self.blocks else self

    def has_pattern_of(self, program: Program) -> bool:
        own = self.matrix.indptr, self.matrix.indices, self._integer
        other = program.matrix.indptr, program.matrix.indices, program.integer
        return all(a is b or np.array_equal(a, b) for a, b in zip(own, other, strict=True))

    def fits(self, data: Floats) -> Mask:
        """Return which programmes, as [programme, entry], have W's zeros and about its sizes."""
        size = np.abs(data)
        return np.asarray(((self._least <= size) & (size <= self._most)).all(axis=1))

    def repeated(self, count: int) -> "Layout":
        """Return the layout of `count` joined programmes. Pieces and scaling are not repeated."""
        if count == 1:
            return self
        if count not in self._repeats:
            self._repeats[count] = other = copy(self)
            (rows, width), entries = self.matrix.shape, len(self.matrix.data)
            for step, names in (
                (rows, ("first_stage_rows", "bound_rows", "link_rows", "simple_rows")),
                (width, ("plan_columns", "bound_columns", "lone_columns")),
                (entries, ("bound_entries", "link_entries")),
                (self.blocks, ("row_block", "column_block")),
                (self.blocks * self.first, ("slope_places",)),
                (0, ("link_columns",)),  # places in the plan, which all share
            ):
                for name in names:
                    setattr(other, name, repeated(getattr(self, name), step, count))
            other.blocks = count * self.blocks
            scenario = np.repeat(np.arange(count), len(self.simple_rows))
            own = np.tile(self.simple_entries, count)
            other.simple_entries = np.where(own < 0, -1, own + entries * scenario)
            other.simple_columns = np.tile(self.simple_columns, count) + width * scenario
        return self._repeats[count]

    def first_stage_limits(self, stack: Stack) -> Floats:
        """Return the first stage's entries, sides and bounds, as one line for each programme."""
        rows, first = self.first_stage_rows, self.first
        sides = stack.row_lower[:, rows], stack.row_upper[:, rows]
        bounds = stack.lower[:, :first], stack.upper[:, :first]
        return np.hstack([stack.data[:, self._stage_entries], *sides, *bounds])

    def first_stage(self, program: Program) -> Program:
        return program.with_only(self.first_stage_rows).with_only_columns(slice(self.first))

    def second_stage(self, program: Program, plan: Floats) -> Program:
        """Return the programme with the plan fixed, less the first stage's cost and rows."""
        columns, rows = self.plan_columns, self.first_stage_rows
        cost, lower, upper = program.cost.copy(), program.lower.copy(), program.upper.copy()
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        integer = program.integer.copy()
        cost[columns], integer[columns] = 0, False
        lower[columns] = upper[columns] = np.tile(plan, len(columns) // max(self.first, 1))
        row_lower[rows], row_upper[rows] = -np.inf, np.inf
        return Program(cost, 0.0, lower, upper, program.matrix, row_lower, row_upper, integer)

    def with_plan_in_sides(self, fixed: Program, plan: Floats) -> RowsAsBounds:
        """Subtract T x from the sides, and turn the rows that are left singletons into bounds."""
        data = fixed.matrix.data
        terms = data[self.link_entries] * plan[self.link_columns]
        used = np.bincount(self.link_rows, terms, len(fixed.row_lower))
        shifted = replace(fixed, row_lower=fixed.row_lower - used, row_upper=fixed.row_upper - used)
        return RowsAsBounds(shifted, self.bound_rows, self.bound_columns, data[self.bound_entries])

    def cuts(
        self, program: Program, duals: Floats, values: Floats, parts: Parts | None = None
    ) -> Cuts:
        """Return each block's L-shaped cut (Van Slyke and Wets 1969), which any row duals p give:

            Q(x) >= sum over rows of min(p side) + sum over columns of min((q - p W) bound) - p T x.

        Weak duality makes it valid, whatever the solver did. An infinite bound in that sum gives an
        intercept of minus infinity. The solution `values` sizes the allowance for rounding.

        Any `parts` take the place of the blocks. Rows with duals that share a second-stage column
        must then be in that column's part.
        """
        row_block, column_block, blocks = parts or (self.row_block, self.column_block, self.blocks)
        first, places = self.first, self.slope_places
        if parts is not None:
            places = row_block[self.link_rows] * first + self.link_columns
        duals = duals.copy()
        duals[self.first_stage_rows] = 0
        dual = Dual.of(program, duals)
        of_rows, of_columns = dual.safe_terms(values)
        intercept = _sum_by(row_block, of_rows, blocks)
        of_columns[self.plan_columns] = 0
        intercept += _sum_by(column_block, of_columns, blocks)

        terms = dual.duals[self.link_rows] * program.matrix.data[self.link_entries]
        slope = -_sum_by(places, terms, blocks * first).reshape(blocks, first)
        size = _sum_by(places, np.abs(terms), blocks * first).reshape(blocks, first)
        slope[np.abs(slope) <= ROUNDING * size] = 0
        return Cuts(intercept - ROUNDING * (size @ np.abs(values[:first])), slope)


class Layouts:
    """The layouts met so far. A scenario takes a recent one that fits, or else gets its own."""

    def __init__(self, first: int) -> None:
        self._first = first
        self.all: list[Layout] = []
        self._of_pattern: dict[int, list[int]] = {}  # their numbers, by a hash of the pattern

    def number_for(self, program: Program) -> int:
        """Return the index in `all` of the programme's layout, which is added if none fits."""
        columns = program.matrix.indices.astype(np.int32, copy=False)
        alike = self._of_pattern.setdefault(hash(columns.tobytes()), [])
        for number in reversed(alike[-_RECENT_LAYOUTS:]):
            layout = self.all[number]
            if layout.has_pattern_of(program) and layout.fits(program.matrix.data[None])[0]:
                return number
        alike.append(len(self.all))
        self.all.append(Layout(program, self._first))
        return len(self.all) - 1

    def of(self, program: Program) -> Layout:
        return self.all[self.number_for(program)]


def _sum_by(place: Indices, values: Floats, length: int) -> Floats:
    return np.bincount(place, values, length).astype(float, copy=False)


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _assign_blocks(links: sparse.csr_array, needs_lp: Mask) -> Indices:
    """Return a block for each component. `links` counts T's entries by [component, variable].

    Those that need an LP are dealt out in order. Each other one joins the block with which it
    shares most links. Those that share none fill the blocks left, by their first linked variable.
    """
    large = np.flatnonzero(needs_lp)
    block, shared = np.zeros(len(needs_lp), dtype=int), np.zeros(len(needs_lp))
    used = min(len(large), MOST_BLOCKS)
    if used:
        own = np.arange(len(large)) * used // len(large)
        of_block = (_incidence(own, large, (used, len(needs_lp))) @ links).toarray()
        overlap = links @ (of_block / np.maximum(of_block.sum(axis=0), 1)).T
        block, shared = overlap.argmax(axis=1), overlap.max(axis=1)
        block[large] = own
    apart = np.flatnonzero(~needs_lp & (shared == 0) & (np.diff(links.indptr) > 0))
    if len(apart) and used < MOST_BLOCKS:
        leaders, rank = np.unique(links.indices[links.indptr[apart]], return_inverse=True)
        block[apart] = used + rank * min(len(leaders), MOST_BLOCKS - used) // len(leaders)
    return block
