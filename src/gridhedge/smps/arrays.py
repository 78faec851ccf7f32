"""The core as arrays of numbers. A scenario's programme is a copy with a few edits."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.smps.core import LOWER, RANGE, RHS, UPPER, Core
from gridhedge.smps.randomness import Distribution
from gridhedge.smps.stages import Stages
from gridhedge.solve.program import NO_LIMIT, Labels, Pattern, Stack
from gridhedge.solve.sources.digest import Digest, of_arrays

_ENTRIES, _COSTS, _CONSTANT, _RHS, _RANGES, _LOWER, _UPPER = range(7)


class CoreArrays:
    """The core's constraints, and its columns in the order of their stages.

    Stored runs hold a digest of the groups of numbers, so their order must stay: the matrix's
    entries, the costs, the constant, the right-hand sides, the ranges, and the two bounds.
    """

    def __init__(self, core: Core, stages: Stages, random: Distribution, maximise: bool) -> None:
        self._rows = rows = np.flatnonzero(~core.has_type("N")).astype(np.int32)
        self._columns = columns = np.argsort(stages.of_column, kind="stable").astype(np.int32)
        self._names = core.row_names, core.column_names
        self.variables = [  # of each stage but the last
            [core.column_names[j] for j in np.flatnonzero(stages.of_column == stage)]
            for stage in range(stages.count - 1)
        ]
        self.first_stage, self.stage_of_row = self.variables[0], stages.of_row[rows]
        self._sign = -1.0 if maximise else 1.0
        self._integer = np.frombuffer(core.integer, bool)[columns]
        self._is_less, self._is_greater = core.has_type("L")[rows], core.has_type("G")[rows]
        rhs, ranges = np.asarray(core.sides[RHS]), np.asarray(core.sides[RANGE])
        self._ranged = np.flatnonzero(~np.isnan(ranges[rows]))

        row = _places(rows, random.rows, len(rhs))
        column = _places(columns, random.columns, len(columns))
        entries = np.flatnonzero((row >= 0) & (column >= 0))
        entries = entries[np.lexsort((column[entries], row[entries]))]
        # Adding NaN marks the random entries, and keeps them where the sum drops other zeros.
        marks = np.full(len(entries), np.nan), (row[entries], column[entries])
        matrix = core.matrix[rows][:, columns]
        matrix.sort_indices()
        if len(entries) or not matrix.data.all():
            matrix = matrix + sparse.csr_array(marks, matrix.shape)
        self._matrix, self.pattern = matrix, Pattern(matrix, self._integer)
        costs, cost = core.matrix[[core.objective]], np.zeros(len(columns))
        cost[costs.indices] = costs.data  # toarray would turn -0 into 0, and change a digest
        self._groups = [matrix.data, cost[columns], rhs[[core.objective]], rhs[rows]]
        self._groups.append(ranges[rows[self._ranged]])
        self._groups += [np.take(core.bounds[side], columns) for side in (LOWER, UPPER)]
        starts = np.cumsum([0, *map(len, self._groups)])

        is_objective, is_rhs = random.rows == core.objective, random.columns == RHS
        places = [  # for each group after the matrix, which elements are in it, and where
            (is_objective & (column >= 0), column),
            (is_objective & is_rhs, 0),
            (is_rhs & (row >= 0), row),
            ((random.columns == RANGE) & (row >= 0), np.searchsorted(self._ranged, row)),
            (random.rows == LOWER, column),
            (random.rows == UPPER, column),
        ]
        self._random = np.full(len(row), starts[-1])  # past the end, for rows that are not used
        self._random[entries] = np.flatnonzero(np.isnan(matrix.data))
        matrix.data[self._random[entries]] = random.core_values[entries]
        for start, (own, place) in zip(starts[1:-1], places, strict=True):
            self._random = np.where(own, start + place, self._random)
        self._random_in = []  # for each group: its random elements, and their places in it
        for start, end in pairwise(starts):
            elements = np.flatnonzero((start <= self._random) & (self._random < end))
            self._random_in.append((elements, self._random[elements] - start))

    @cached_property
    def labels(self) -> Labels:
        rows, columns = self._names
        return Labels([rows[i] for i in self._rows], [columns[j] for j in self._columns])

    def stack(self, random_values: Floats) -> Stack:
        """Return the programmes that have these values, [scenario, element]."""

        def filled(group: int, change: Callable[[Floats], Floats] = np.asarray) -> Floats:
            """Return a group's numbers, to each of which `change` is applied."""
            numbers = np.repeat(change(self._groups[group])[None], len(random_values), axis=0)
            elements, places = self._random_in[group]
            numbers[:, places] = change(random_values[:, elements])
            return numbers

        rhs = filled(_RHS)
        row_lower = np.where(self._is_less, -np.inf, rhs)
        row_upper = np.where(self._is_greater, np.inf, rhs)
        if len(rows := self._ranged):
            # A range extends down from <=, up from >=, and by its sign from an equation.
            ranges = filled(_RANGES)
            width = np.where(self._is_less[rows], -np.abs(ranges), ranges)
            width = np.where(self._is_greater[rows], np.abs(ranges), width)
            width = np.where(np.abs(width) >= NO_LIMIT, np.copysign(np.inf, width), width)
            row_lower[:, rows] = rhs[:, rows] + np.minimum(width, 0)
            row_upper[:, rows] = rhs[:, rows] + np.maximum(width, 0)
        return Stack(
            pattern=self.pattern,
            cost=filled(_COSTS, lambda cost: self._sign * cost),
            offset=-self._sign * filled(_CONSTANT)[:, 0],
            lower=filled(_LOWER, _as_lower),
            upper=filled(_UPPER, _as_upper),
            data=filled(_ENTRIES),
            row_lower=_as_lower(row_lower),
            row_upper=_as_upper(row_upper),
        )

    def digest(self) -> Digest:
        kinds = (self._integer, self._is_less, self._is_greater, self._ranged)
        pattern = (self._matrix.indices, self._matrix.indptr)
        size_and_sense = np.array([len(self.first_stage), self._sign])
        numbers = np.concatenate([*self._groups, [0.0]])
        return of_arrays(numbers, self._random, *kinds, *pattern, size_and_sense)


def _as_lower(limits: Floats) -> Floats:
    return np.where(limits <= -NO_LIMIT, -np.inf, limits)


def _as_upper(limits: Floats) -> Floats:
    return np.where(limits >= NO_LIMIT, np.inf, limits)


def _places(order: Indices, wanted: Indices, size: int) -> Indices:
    """Return where in `order` each wanted index is: -1 if it is not there, or is negative."""
    places = np.full(size + 2, -1, np.int32)  # the indices -1 and -2 find the two spare ones
    places[order] = np.arange(len(order))
    return places[wanted]
