"""Share a problem's scenarios among the ranks, and survey them, to make its `Workload`."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gridhedge.errors import InputError
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.batches import make_batches
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.decompose.survey import Survey, survey_scenarios
from gridhedge.solve.decompose.workload import SolverState, Workload
from gridhedge.solve.kernel.library import load_kernel
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Problem
from gridhedge.solve.recourse.blocks import Layout, Layouts
from gridhedge.solve.recourse.implied_bounds import ImpliedBounds, Switches
from gridhedge.solve.recourse.second_stage import Recourse
from gridhedge.solve.settings import Settings
from gridhedge.solve.statistics import Phase, phase

_DEFAULTS = Settings()


@phase(Phase.setup)
def make_workload(problem: Problem, ranks: Ranks, settings: Settings = _DEFAULTS) -> Workload:
    """Share out a problem's scenarios, build and survey them, and cut them into batches."""
    count, first = len(problem.names), len(problem.first_stage)
    local, layouts = np.array(own_scenarios(problem, ranks, settings.bundles)), Layouts(first)
    problem.confirm()
    probability = np.fromiter(map(problem.probability, local.tolist()), float, len(local))
    own, layout_of = ranks.each(lambda: survey_scenarios(problem, local, probability, layouts))
    survey = reduce(Survey.joined, ranks.gather(own))
    if abs((total := survey.probability) - 1) > 1e-6:
        raise InputError(f"the scenarios' probabilities sum to {total:.7g}; they must sum to 1")
    stage = survey.stage()
    kernel = load_kernel(ranks) if settings.block_solver == "kernel" else None
    batches = make_batches(local, probability, layouts.all, layout_of, count, settings)
    # Each rank starts elsewhere, so that a sample of one batch a rank still covers the groups.
    start = ranks.rank * len(batches) // ranks.size
    workload = Workload(
        problem=problem,
        ranks=ranks,
        settings=settings,
        survey=survey,
        state=SolverState(Recourse(kernel, settings.kernel_rows)),
        local=local,
        layouts=layouts,
        layout_of=layout_of,
        batches=batches[start:] + batches[:start],
        stage=stage,
        linked=survey.linked[: survey.blocks],
        units=ranks.on_root(lambda: layouts.all[0].scaling.column[:first]),
        narrow_integers=stage.integer & (stage.upper - stage.lower <= settings.narrow_range),
        scenarios=count,
        size=survey.size,
    )
    return _with_implied_bounds(workload)


def _with_implied_bounds(workload: Workload) -> Workload:
    """Return the workload with the rows that strengthen its relaxation, if it has any."""
    if not workload.stage.integer.any() or workload.has_integer_recourse:
        return workload
    switches, share = Switches.of(workload.stage), workload.settings.implied_bound_share
    if not (share and (switches.binary[:, workload.linking] >= 0).any()):
        return workload

    def of_own_layouts() -> dict[Layout, ImpliedBounds]:
        example = {batch.layout: int(batch.members[0]) for batch in workload.batches}
        found = {}
        for layout, index in example.items():
            check_limits()
            found[layout] = ImpliedBounds(layout, workload.program(index), switches, share)
        return {layout: own for layout, own in found.items() if own.layout is not layout}

    if not workload.ranks.max(len(implied := workload.ranks.each(of_own_layouts))):
        return workload
    linked = switches.linked(workload.linked)
    return replace(workload, switches=switches, implied=implied, linked=linked)
