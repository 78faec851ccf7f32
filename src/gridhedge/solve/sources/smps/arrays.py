"""The core as one vector of numbers. A scenario's programme is a copy with a few edits."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.program import NO_LIMIT, Labels, Pattern, Stack
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.sources.smps.core import Core
from gridhedge.solve.sources.smps.randomness import Slot
from gridhedge.solve.sources.smps.stages import Stages
from gridhedge.solve.sources.smps.stoch import core_value


class CoreArrays:
    def __init__(self, core: Core, stages: Stages, random: Sequence[Slot], maximise: bool) -> None:
        columns = sorted(core.columns, key=lambda name: name in stages.second_columns)
        rows = [name for name, kind in core.rows.items() if kind != "N"]
        self.labels = Labels(rows=rows, columns=columns)
        self.first_stage = columns[: len(columns) - len(stages.second_columns)]
        row_of = {name: number for number, name in enumerate(rows)}
        column_of = {name: number for number, name in enumerate(columns)}

        given = (key for key, value in core.entries.items() if value)
        keys = {*given, *((slot.column, slot.row) for slot in random if slot.kind == "entry")}
        places = sorted((row_of[row], column_of[column]) for column, row in keys if row in row_of)
        row, column = np.array(places, dtype=np.int32).reshape(-1, 2).T
        self._indices = np.ascontiguousarray(column)
        self._indptr = np.searchsorted(row, np.arange(len(rows) + 1)).astype(np.int32)
        self._sign = -1.0 if maximise else 1.0
        self._integer = np.array([core.columns[name] for name in columns])
        ones = np.ones(len(places)), self._indices, self._indptr
        self.pattern = Pattern(sparse.csr_array(ones, (len(rows), len(columns))), self._integer)
        kinds = np.array([core.rows[name] for name in rows], dtype=str)
        self._is_less, self._is_greater = kinds == "L", kinds == "G"
        ranged = [name for name in rows if name in core.ranges]
        self._ranged = np.array([row_of[name] for name in ranged], dtype=int)

        # In the order in which `stack` splits them. The last takes what no row uses.
        groups = [
            [Slot("entry", columns[j], rows[i]) for i, j in places],
            [Slot("entry", name, core.objective) for name in columns],
            [Slot("rhs", row=core.objective)],
            [Slot("rhs", row=name) for name in rows],
            [Slot("range", row=name) for name in ranged],
            [Slot("lower", name) for name in columns],
            [Slot("upper", name) for name in columns],
        ]
        slots = [slot for group in groups for slot in group]
        ends = np.cumsum([len(group) for group in groups]).tolist()
        self._parts = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self._numbers = np.array([*(core_value(core, slot) for slot in slots), 0.0])
        place = {slot: number for number, slot in enumerate(slots)}
        self._random = np.array([place.get(slot, len(slots)) for slot in random], dtype=int)

    def stack(self, random_values: Floats) -> Stack:
        """From [scenario, random slot]."""
        data, cost, constant, rhs, ranges, lower, upper = (
            self._part(part, random_values) for part in self._parts
        )
        row_lower = np.where(self._is_less, -np.inf, rhs)
        row_upper = np.where(self._is_greater, np.inf, rhs)
        if len(rows := self._ranged):
            # A range reaches down from <=, up from >=, and by its sign from an equation.
            reach = np.where(self._is_less[rows], -np.abs(ranges), ranges)
            reach = np.where(self._is_greater[rows], np.abs(ranges), reach)
            row_lower[:, rows] = rhs[:, rows] + np.minimum(reach, 0)
            row_upper[:, rows] = rhs[:, rows] + np.maximum(reach, 0)
        return Stack(
            pattern=self.pattern,
            cost=self._sign * cost,
            offset=-self._sign * constant[:, 0],
            lower=np.where(lower <= -NO_LIMIT, -np.inf, lower),
            upper=np.where(upper >= NO_LIMIT, np.inf, upper),
            data=data,
            row_lower=np.where(row_lower <= -NO_LIMIT, -np.inf, row_lower),
            row_upper=np.where(row_upper >= NO_LIMIT, np.inf, row_upper),
        )

    def _part(self, part: slice, random_values: Floats) -> Floats:
        numbers = np.repeat(self._numbers[None, part], len(random_values), axis=0)
        own = (part.start <= self._random) & (self._random < part.stop)
        numbers[:, self._random[own] - part.start] = random_values[:, own]
        return numbers

    def digest(self) -> Digest:
        kinds = (self._integer, self._is_less, self._is_greater, self._ranged)
        pattern = (self._indices, self._indptr, np.array([len(self.first_stage), self._sign]))
        return of_arrays(self._numbers, self._random, *kinds, *pattern)
