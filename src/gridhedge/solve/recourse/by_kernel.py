"""Form, solve and check the second stages of a batch in the compiled kernel."""

from ctypes import byref
from typing import Any

import numpy as np

from gridhedge.arrays import Floats, Mask
from gridhedge.solve import work
from gridhedge.solve.checked.proof import AGREEMENT, FEASIBILITY, LAST_DIGITS, ROUNDING
from gridhedge.solve.kernel.library import Kernel, address, stack_struct, struct
from gridhedge.solve.kernel.simplex import Simplex
from gridhedge.solve.program import Stack, entry_places
from gridhedge.solve.recourse.answers import Answers, Question
from gridhedge.solve.recourse.blocks import Layout


class KernelSolver:
    """Serves one layout. It keeps each scenario's basis; a new one starts from its neighbour's."""

    def __init__(self, kernel: Kernel, layout: Layout) -> None:
        self._kernel, self._layout = kernel, layout
        self._simplexes = [
            Simplex(kernel, piece.places, piece.rows, piece.columns, piece.scaling)
            for piece in layout.pieces
        ]
        self._parts = _layout_struct(layout, self._simplexes)
        self._checker = _checker_struct(layout)
        self._bases: dict[tuple[int, int], np.ndarray] = {}
        self._largest = max((simplex.variables for simplex in self._simplexes), default=0)

    def solve(self, key: int, stack: Stack, plan: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """Return each scenario's unchecked values, duals and `Outcome`. `key` names the bases."""
        count, plan = len(stack), np.ascontiguousarray(plan, float)
        if not (are_known := (key, count) in self._bases):
            size = sum(simplex.basis_bytes for simplex in self._simplexes)
            self._bases[key, count] = np.empty((count, size), np.uint8)
        values, duals = np.empty(stack.cost.shape), np.empty(stack.row_lower.shape)
        outcomes = np.empty(count, np.uint8)
        pivots = self._kernel.solve_batch(
            byref(self._parts),
            byref(stack_struct(stack)),
            address(plan),
            address(self._bases[key, count]),
            are_known,
            address(values),
            address(duals),
            address(outcomes),
        )
        work.count_work(work.of_kernel(count * self._layout.size, self._largest, pivots))
        return values, duals, outcomes

    def check(
        self, stack: Stack, asked: Question, values: Floats, duals: Floats, is_claimed: Mask
    ) -> Answers:
        """Do as `checks.check_answers`, but repair no duals. The answers take over the arrays."""
        count, layout = len(stack), self._layout
        is_solved, (cost, cost_size) = is_claimed.copy(), np.empty((2, count))
        cuts = np.empty((count, layout.blocks, 1 + layout.first))
        plan = np.ascontiguousarray(asked.plan, float)
        self._kernel.check_batch(
            byref(self._checker),
            byref(stack_struct(stack)),
            address(plan),
            asked.objective_size,
            *map(address, (values, duals, is_solved, cost, cost_size, cuts)),
        )
        stage_cost = stack.leading_costs(layout.first)
        return Answers.of_lps(is_solved, cost, cost_size, values, duals, cuts, stage_cost)


def _layout_struct(layout: Layout, simplexes: list[Simplex]) -> Any:
    """Return the `Layout` of c/second_stage.c."""
    rows, columns = layout.matrix.shape
    is_filled, pieces = layout.simple_entries.T >= 0, [simplex.piece for simplex in simplexes]
    return struct(
        rows=rows,
        columns=columns,
        first=layout.first,
        links=len(layout.link_entries),
        link_entries=layout.link_entries,
        link_rows=layout.link_rows,
        link_columns=layout.link_columns,
        bounds=len(layout.bound_entries),
        bound_entries=layout.bound_entries,
        bound_rows=layout.bound_rows,
        bound_columns=layout.bound_columns,
        lones=len(layout.lone_columns),
        lone_columns=layout.lone_columns,
        simples=len(layout.simple_rows),
        simple_rows=layout.simple_rows,
        simple_start=np.append(0, np.cumsum(is_filled.sum(axis=1))),
        simple_entries=layout.simple_entries.T[is_filled],
        simple_columns=layout.simple_columns.T[is_filled],
        piece_count=len(pieces),
        pieces=(type(pieces[0]) * len(pieces))(*pieces) if pieces else 0,
        lower=np.zeros(columns),
        upper=np.zeros(columns),
        row_lower=np.zeros(rows),
        row_upper=np.zeros(rows),
        reduced=np.zeros(columns),
        lower_from=np.zeros(columns, int),
        upper_from=np.zeros(columns, int),
    )


def _checker_struct(layout: Layout) -> Any:
    """Return the `Checker` of c/check.c."""
    matrix, first, row_block = layout.matrix, layout.first, layout.row_block.copy()
    (rows, columns), (row, column) = matrix.shape, entry_places(matrix)
    row_block[layout.first_stage_rows] = -1
    return struct(
        rows=rows,
        columns=columns,
        first=first,
        blocks=layout.blocks,
        start=matrix.indptr,
        index=matrix.indices,
        row_block=row_block,
        column_block=layout.column_block,
        sum_of_entry=np.where(column < first, columns + row_block[row] * first + column, column),
        row_scale=layout.scaling.row,
        column_scale=layout.scaling.column,
        feasibility=FEASIBILITY,
        rounding=ROUNDING,
        agreement=AGREEMENT,
        last_digits=LAST_DIGITS,
        sum=np.zeros(columns + layout.blocks * first),
        size=np.zeros(columns + layout.blocks * first),
    )
