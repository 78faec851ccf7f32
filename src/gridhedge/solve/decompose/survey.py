"""What the methods need to know of all scenarios before they start."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.blocks import Layout
from gridhedge.solve.program import Program


@dataclass(frozen=True)
class Survey:
    """Of one scenario or of several."""

    # Each distinct set of first-stage limits, with the first scenario that has it.
    stages: dict[bytes, tuple[int, Program]]
    cost: Floats  # of the first stage, weighted by probability, as the next two are
    offset: float
    offset_size: float
    probability: float
    linked: Floats  # [first-stage variable]: positive if some second stage depends on it
    blocks: int
    has_integers: bool  # in the second stage

    @staticmethod
    def of(index: int, program: Program, layout: Layout, probability: float) -> "Survey":
        stage = layout.first_stage(program)
        links = np.abs(program.matrix.data[layout.link_entries])
        return Survey(
            stages={_limits_of(stage): (index, stage)},
            cost=probability * stage.cost,
            offset=probability * stage.offset,
            offset_size=probability * abs(stage.offset),
            probability=probability,
            linked=np.bincount(layout.link_columns, links, layout.first).astype(float),
            blocks=layout.blocks,
            has_integers=layout.has_integers,
        )

    def joined(self, later: "Survey") -> "Survey":
        """This survey's `stages` are taken over, not copied."""
        for key, stage in later.stages.items():
            self.stages.setdefault(key, stage)
        return Survey(
            stages=self.stages,
            cost=self.cost + later.cost,
            offset=self.offset + later.offset,
            offset_size=self.offset_size + later.offset_size,
            probability=self.probability + later.probability,
            linked=self.linked + later.linked,
            blocks=max(self.blocks, later.blocks),
            has_integers=self.has_integers or later.has_integers,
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
        return replace(
            stages[0],
            cost=self.cost,
            offset=self.offset,
            lower=np.max([stage.lower for stage in stages], axis=0),
            upper=np.min([stage.upper for stage in stages], axis=0),
            matrix=matrix[rows],
            row_lower=lower[rows],
            row_upper=upper[rows],
            integer=np.any([stage.integer for stage in stages], axis=0),
        )


def _limits_of(stage: Program) -> bytes:
    matrix = stage.matrix
    arrays = (matrix.data, matrix.indices, matrix.indptr, stage.row_lower, stage.row_upper)
    return b"".join(array.tobytes() for array in (*arrays, stage.lower, stage.upper, stage.integer))
