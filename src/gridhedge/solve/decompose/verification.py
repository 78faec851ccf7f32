"""Check a plan's second-stage solutions against every row, and compute their costs anew."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import Primal
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import SAVED_PLAN_TOLERANCE, Workload
from gridhedge.solve.recourse.answers import Answers, Question


def verified_answers(
    workload: Workload, plan: Floats, known: Mapping[Batch, Answers] | None = None
) -> Iterator[tuple[Batch, Answers]]:
    """Yield every local batch's answers to the plan, with costs that include the first stage's.

    `known` answers are checked and not solved again.
    """
    size = float(np.abs(workload.stage.cost) @ np.abs(plan))
    for batch in workload.batches:
        layout, stack = batch.layout, workload.stack(batch)
        answers = (known or {}).get(batch) or workload.answer(batch, Question(plan, size), stack)
        for place in answers.infeasible.copy():
            index, program = int(batch.members[place]), stack.program(place)
            asked = Question(plan, tolerance=SAVED_PLAN_TOLERANCE)
            loose = workload.state.recourse.solve(index, layout, program, asked)
            if loose.values is None:
                fixed = layout.second_stage(program, plan)
                raise workload.failure(index, fixed, solve_program(fixed), " under this plan")
            answers.put(place, loose)
        size += float(batch.probability @ answers.cost_size)
        fixed = layout.repeated(len(batch)).second_stage(stack.joined(), plan)
        primal = Primal.of(fixed, answers.values.ravel())
        is_missed = ~(primal.violation <= SAVED_PLAN_TOLERANCE * primal.row_size)
        if is_missed.any():
            place = int(is_missed.argmax()) // stack.row_lower.shape[1]
            index, own = batch.members[place], layout.second_stage(stack.program(place), plan)
            raise workload.failure(index, own, Solution(Status.FAILED), " under this plan")
        yield batch, replace(answers, cost=(stack.cost * answers.values).sum(axis=1) + stack.offset)
