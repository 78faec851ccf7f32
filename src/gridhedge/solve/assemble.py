"""Put scenarios together into one programme."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridhedge.solve.program import Program
from gridhedge.solve.workload import Workload


@dataclass(frozen=True)
class ExtensiveForm:
    """The first stage's rows and columns come first, then each scenario's own."""

    program: Program
    scenario_rows: list[int]  # where each scenario's rows start, and where the last one's end


def extensive_form(
    workload: Workload,
    stage: Program,
    split: bool = False,
    scale: float = 1.0,
    only: Sequence[int] = (),
) -> ExtensiveForm:
    """With `split`, each scenario has a copy of the plan, tied to the shared one by equations.

    The copies keep every column short. Without them, the minimum-degree ordering of an
    interior-point solver takes quadratic time, and PIQP crashes at 100 Senegal scenarios.
    """
    first = workload.first
    keep = slice(0 if split else first, None)
    parts, links, starts = [], [], [len(stage.row_lower)]
    for index in only or range(workload.count):
        program = workload.program(index)
        rows = np.ones(len(program.row_lower), bool)
        rows[workload.recourse.layout(index, program).first_stage_rows] = False
        matrix = program.matrix[rows]
        matrix.eliminate_zeros()
        cost = workload.problem.probability(index) * program.cost
        cost[:first] = 0
        lower, upper = (
            np.append(stage.lower, program.lower[first:]),
            np.append(stage.upper, program.upper[first:]),
        )
        part = Program(
            *(cost[keep], 0.0, lower[keep], upper[keep], matrix[:, keep]),
            *(program.row_lower[rows], program.row_upper[rows], program.integer[keep]),
        )
        if split:
            zeros = np.zeros(first)
            part = part.with_rows(sparse.eye_array(first, len(cost)), zeros, zeros)
            links.append(-sparse.eye_array(len(part.row_lower), first, k=-matrix.shape[0]))
        else:
            links.append(matrix[:, :first])
        parts.append(part)
        starts.append(starts[-1] + len(part.row_lower))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in (stage, *parts)])

    own = sparse.block_diag([part.matrix for part in parts])
    matrix = sparse.block_array([[stage.matrix, None], [sparse.vstack(links), own]], format="csr")
    matrix.eliminate_zeros()
    program = Program(
        *(joined("cost") * scale, stage.offset * scale, joined("lower"), joined("upper"), matrix),
        *(joined("row_lower"), joined("row_upper"), joined("integer")),
    )
    return ExtensiveForm(program, starts)
