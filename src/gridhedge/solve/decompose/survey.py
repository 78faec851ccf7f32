"""What the methods need to know of all scenarios before they start."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.program import Program, Stack
from gridhedge.solve.recourse.blocks import MOST_BLOCKS, Layout


@dataclass
class Survey:
    """Of the scenarios that have been added so far."""

    cost: Floats  # the first stage's constant and costs, weighted by probability, as the next is
    linked: Mask  # [block, first-stage variable]: whether it is in that block of some scenario
    offset_size: float = 0.0
    probability: float = 0.0
    blocks: int = 1
    has_integers: bool = False  # in the second stage
    numbers: int = 0  # the sum of `Layout.numbers`
    # Each distinct set of first-stage limits, with the first scenario that has it.
    stages: dict[bytes, tuple[int, Program]] = field(default_factory=dict)

    @staticmethod
    def empty(first: int) -> "Survey":
        return Survey(np.zeros(1 + first), np.zeros((MOST_BLOCKS, first), bool))

    def add(self, indices: Indices, stack: Stack, layout: Layout, probability: Floats) -> None:
        """Scenarios of one layout."""
        self.cost += probability @ stack.leading_costs(layout.first)
        self.offset_size += float(probability @ np.abs(stack.offset))
        self.probability += float(probability.sum())
        present = (stack.data[:, layout.link_entries] != 0).any(axis=0)
        self.linked[layout.row_block[layout.link_rows[present]], layout.link_columns[present]] = (
            True
        )
        layout.note_bounds(stack)
        self.blocks = max(self.blocks, layout.blocks)
        self.has_integers |= layout.has_integers
        self.numbers += len(stack) * layout.numbers
        limits = layout.first_stage_limits(stack)
        for place in np.flatnonzero(np.append(True, (limits[1:] != limits[:-1]).any(axis=1))):
            if (key := layout.first_stage_pattern + limits[place].tobytes()) not in self.stages:
                self.stages[key] = (
                    int(indices[place]),
                    layout.first_stage(stack.program(int(place))),
                )

    def joined(self, later: "Survey") -> "Survey":
        return Survey(
            cost=self.cost + later.cost,
            linked=self.linked | later.linked,
            offset_size=self.offset_size + later.offset_size,
            probability=self.probability + later.probability,
            blocks=max(self.blocks, later.blocks),
            has_integers=self.has_integers or later.has_integers,
            numbers=self.numbers + later.numbers,
            stages=self.stages | {k: v for k, v in later.stages.items() if k not in self.stages},
        )

    def stage(self) -> Program:
        """The plans that every scenario's first stage allows, at their expected cost."""
        stages = [stage for _, stage in self.stages.values()]
        matrix = sparse.vstack([stage.matrix for stage in stages], format="csr")
        lower = np.concatenate([stage.row_lower for stage in stages])
        upper = np.concatenate([stage.row_upper for stage in stages])
        distinct: dict[tuple[bytes, bytes, float, float], int] = {}
        for row, (start, end) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)):
            entries = matrix.indices[start:end].tobytes(), matrix.data[start:end].tobytes()
            distinct.setdefault((*entries, lower[row], upper[row]), row)
        rows = np.array(list(distinct.values()), dtype=int)
        return Program(
            cost=self.cost[1:],
            offset=float(self.cost[0]),
            lower=np.max([stage.lower for stage in stages], axis=0),
            upper=np.min([stage.upper for stage in stages], axis=0),
            matrix=matrix[rows],
            row_lower=lower[rows],
            row_upper=upper[rows],
            integer=np.any([stage.integer for stage in stages], axis=0),
        )
