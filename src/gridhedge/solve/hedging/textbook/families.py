"""Group a rank's subproblems by their sparsity pattern, so that one call solves many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.subproblems import Bundle, bundle_program
from gridhedge.solve.kernel.subproblems import SubproblemSolver
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse.blocks import Layout, Layouts


@dataclass(frozen=True, eq=False)
class Family:
    """Subproblems with one layout. Each call of `stack` returns their programmes."""

    places: Indices  # among this rank's subproblems
    scenarios: int  # in all of them
    layout: Layout
    stack: Callable[[], Stack]
    solver: SubproblemSolver | None  # if the kernel suits them


def make_families(workload: Workload, members: Sequence[Bundle]) -> list[Family]:
    """Single scenarios come in the workload's batches. A bundle is a family of its own."""
    kernel, settings, first = workload.state.recourse.kernel, workload.settings, workload.first

    # The kernel holds a scenario to its own first stage, as the plain form does. The warm form is
    # far quicker under the limits of all scenarios, which HiGHS's steps have.
    needs_all_stages = len(workload.survey.stages) > 1 and not settings.is_plain_hedging

    @cache
    def solver(layout: Layout) -> SubproblemSolver | None:
        if kernel is None or layout.matrix.shape[0] > settings.ph_kernel_rows:
            return None
        if first > settings.ph_kernel_variables or needs_all_stages:
            return None
        return SubproblemSolver(kernel, layout.matrix, layout.scaling, first)

    families, layouts = [], Layouts(first)
    if len(members) == len(workload.local):
        for batch in workload.batches:
            places = workload.local.searchsorted(batch.members)
            stack = partial(workload.stack, batch)
            families.append(Family(places, len(batch), batch.layout, stack, solver(batch.layout)))
        return families
    for place, bundle in enumerate(members):
        layout = layouts.of(program := bundle_program(workload, bundle))
        stored = partial(Stack.of, [program], layout.pattern)
        layout.note_bounds(stored())
        families.append(Family(np.array([place]), len(bundle), layout, stored, solver(layout)))
    return families
