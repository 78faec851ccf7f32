"""Find which scenarios make a problem infeasible or unbounded. All ranks call these together."""

from collections.abc import Iterable, Sequence
from typing import NoReturn

import numpy as np
from scipy import sparse

from gridhedge.errors import SolveError
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.conflicts import describe_conflict
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.decompose.workload import Scenario, Workload
from gridhedge.solve.program import Labels, Program


def raise_infeasible(workload: Workload, suspects: Iterable[int]) -> NoReturn:
    """Confirm that no plan is feasible in the suspected scenarios, and raise the reason."""

    def each_alone() -> None:
        for index in workload.local.tolist():
            program = workload.program(index)
            if (found := solve_program(program.costless())).status is Status.INFEASIBLE:
                raise workload.failure(index, program, found)

    workload.ranks.each(each_alone)
    complete = set(suspects)
    setters = [index for index, _ in workload.survey.stages.values()]  # of first-stage limits
    scenarios = workload.collect(sorted({*complete, *setters}), labelled=True)

    def together() -> str:
        program, labels = _sharing_one_plan(scenarios, complete, workload.problem.first_stage)
        if (found := solve_program(program)).status is not Status.INFEASIBLE:
            return (
                "no feasible plan was found, and no conflict either; "
                "look for coefficients of very different sizes"
            )
        conflict = describe_conflict(program, labels, found.duals)
        return f"each scenario is feasible alone, but no one plan suits them all; {conflict}"

    raise SolveError(workload.ranks.on_root(together, slow=True))


def raise_unbounded(workload: Workload) -> NoReturn:
    """Raise an error that names an unbounded scenario, as one must be if the expectation is."""

    def each_alone() -> None:
        for index in workload.local.tolist():
            program = workload.program(index)
            found = solve_lp(program)
            if workload.problem.probability(index) and found.status is Status.UNBOUNDED:
                raise workload.failure(index, program, found)

    workload.ranks.each(each_alone)
    raise SolveError(
        "a solver finds the problem unbounded, though no scenario is; "
        "look for coefficients of very different sizes"
    )


def _sharing_one_plan(
    scenarios: Sequence[Scenario], complete: set[int], first_stage: Sequence[str]
) -> tuple[Program, Labels]:
    """Return the scenarios' constraints on one shared plan, with names and without costs.

    Each scenario's bounds on the plan become rows, so that they keep its name. Of a scenario that
    is not in `complete`, only the first stage is taken.
    """
    first = len(first_stage)
    links, own, row_lower, row_upper, lower, upper, integer = [], [], [], [], [], [], []
    row_names, column_names = [], list(first_stage)
    for scenario in scenarios:
        program, labels = scenario.program, scenario.labels
        assert labels is not None
        is_complete = scenario.index in complete
        rows = np.arange(len(program.row_lower)) if is_complete else scenario.first_stage_rows
        columns = np.arange(first, len(program.cost) if is_complete else first)
        matrix = sparse.vstack([program.matrix[rows], sparse.eye_array(first, len(program.cost))])
        links.append(matrix.tocsc()[:, :first])
        own.append(matrix.tocsc()[:, columns])
        row_lower += [program.row_lower[rows], program.lower[:first]]
        row_upper += [program.row_upper[rows], program.upper[:first]]
        lower.append(program.lower[columns])
        upper.append(program.upper[columns])
        integer.append(program.integer[columns])
        names = [
            *(labels.rows[i] for i in rows.tolist()),
            *(f"the bounds of {x}" for x in first_stage),
        ]
        row_names += [f"{name} in {scenario.name}" for name in names]
        column_names += [f"{labels.columns[j]} of {scenario.name}" for j in columns.tolist()]
    free = np.full(first, np.inf)
    integer_plan = np.any([scenario.program.integer[:first] for scenario in scenarios], axis=0)
    program = Program(
        cost=np.zeros(len(column_names)),
        offset=0.0,
        lower=np.concatenate([-free, *lower]),
        upper=np.concatenate([free, *upper]),
        matrix=sparse.hstack([sparse.vstack(links), sparse.block_diag(own)], format="csr"),
        row_lower=np.concatenate(row_lower),
        row_upper=np.concatenate(row_upper),
        integer=np.concatenate([integer_plan, *integer]),
    )
    return program, Labels(rows=row_names, columns=column_names)
