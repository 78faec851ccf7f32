"""How far a plan can be trusted: the worth of modelling uncertainty, and sampling error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.extensive import solve_ef
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.lshaped import solve_lshaped
from gridhedge.solve.program import Program
from gridhedge.solve.search import Limits, Search
from gridhedge.solve.workload import Workload

CONFIDENCE = 0.95
_GAP = 1e-4  # of the solves here; what they leave open widens the interval and never shifts it


def _half_width(sample: Floats, probability: float) -> float:
    from scipy.special import stdtrit  # Student's t

    error = sample.std(ddof=1) / np.sqrt(len(sample))
    return float(stdtrit(len(sample) - 1, probability) * error)


def mean_interval(sample: Floats) -> tuple[float, float]:
    """A two-sided confidence interval on the mean of independent, equally likely values."""
    mean, half = float(sample.mean()), _half_width(sample, (1 + CONFIDENCE) / 2)
    return mean - half, mean + half


def optimality_gap(
    plan: Floats, batch: Callable[[int], Workload], batches: int
) -> tuple[float, float]:
    """Mak, Morton and Wood: an estimate of the plan's true gap, and an upper confidence limit.

    Each independent batch gives the plan's cost less a proven bound on that batch's optimum.
    """
    gaps = []
    for number in range(batches):
        workload = batch(number)
        search = Search(workload, Limits(gap=_GAP))
        search.try_plan(plan)
        cost = search.cost
        (solve_ef if workload.has_integer_recourse else solve_lshaped)(search)
        gaps.append((cost - search.bound) * abs(workload.unit))
    if not np.isfinite(gaps).all():
        return np.inf, np.inf
    return float(np.mean(gaps)), float(np.mean(gaps)) + _half_width(np.array(gaps), CONFIDENCE)


@dataclass(frozen=True)
class Bounded:
    """A value known to lie between two others, in the workload's units."""

    low: float
    high: float


def wait_and_see(workload: Workload) -> Bounded:
    """The expected cost if each scenario were known before planning."""

    def work() -> Floats:
        solver, total = Solver(mip_rel_gap=_GAP, mip_abs_gap=0.0), np.zeros(2)
        for index in workload.local:
            program = workload.program(index)
            if (status := solver.solve(program)) is not Status.OPTIMAL:
                raise workload.failure(index, program, status, " alone")
            is_mip = program.integer.any()
            bound = solver.integer_bound if is_mip else program.dual_bound(solver.duals)
            both = np.array([min(bound, solver.objective), solver.objective])
            total += workload.problem.probability(index) * both
        return total

    return Bounded(*workload.ranks.sum(workload.ranks.each(work)).tolist())


def cost_of_planning_for(workload: Workload, mean: Callable[[], Program | None]) -> float | None:
    """The expected cost of the plan that is best for the mean scenario, if there is one."""

    def work() -> Floats | None:
        program, solver = mean(), Solver(mip_rel_gap=_GAP, mip_abs_gap=0.0)
        if program is None:
            return None
        scale = 1 / abs(workload.unit)
        if solver.solve(replace(program, cost=program.cost * scale)) is not Status.OPTIMAL:
            return None
        return solver.values[: workload.first]

    plan = workload.ranks.on_root(work, slow=True)
    if plan is None:
        return None
    if workload.stage.violation(plan) > 1e-6:
        return np.inf
    costing = workload.cost(np.clip(plan, workload.stage.lower, workload.stage.upper), groups=1)
    assert costing is not None
    return costing.cost
