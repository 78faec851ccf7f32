"""How far a plan can be trusted: the worth of modelling uncertainty, and sampling error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.decompose.passes import evaluate
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.limits import Limits, seconds_left
from gridhedge.solve.methods.extensive import solve_ef
from gridhedge.solve.methods.lshaped import solve_lshaped
from gridhedge.solve.program import NO_LIMIT, Program
from gridhedge.solve.search.search import Search

CONFIDENCE = 0.95
_GAP = 1e-4  # of the solves here; what they leave open widens the interval and never shifts it


def _half_width(sample: Floats, probability: float) -> float:
    from scipy.special import stdtrit  # Student's t

    error = sample.std(ddof=1) / np.sqrt(len(sample))
    return float(stdtrit(len(sample) - 1, probability) * error)


def mean_interval(sample: Floats) -> tuple[float, float]:
    """Return a two-sided confidence interval on the mean of independent, equally likely values."""
    mean, half = float(sample.mean()), _half_width(sample, (1 + CONFIDENCE) / 2)
    return mean - half, mean + half


def optimality_gap(
    plan: Floats, batch: Callable[[int], Workload], batches: int
) -> tuple[float, float]:
    """Return an estimate of a plan's true gap, and an upper limit (Mak, Morton and Wood 1999).

    Each independent batch gives the plan's cost less a proven bound on that batch's optimum.
    """
    gaps = []
    for number in range(batches):
        workload = batch(number)
        search = Search(workload, Limits(gap=_GAP, seconds=seconds_left()))
        cost = search.evaluate(plan).cost
        if cost == np.inf:
            return np.inf, np.inf
        if workload.has_integer_recourse:
            solve_ef(search)
        else:
            search.run(solve_lshaped)
        gaps.append(cost - search.incumbent.bound.value)
    if not np.isfinite(gaps).all():
        return np.inf, np.inf
    return float(np.mean(gaps)), float(np.mean(gaps)) + _half_width(np.array(gaps), CONFIDENCE)


@dataclass(frozen=True)
class Bounded:
    """A value known to lie between two others, with costs minimised."""

    low: float
    high: float


def wait_and_see(workload: Workload) -> Bounded:
    """Return the expected cost if each scenario were known before planning."""

    def work() -> Floats:
        total = np.zeros(2)
        for index in workload.local.tolist():
            if probability := workload.problem.probability(index):
                program = workload.program(index)
                if (found := solve_program(program, Aim(_GAP))).status is not Status.OPTIMAL:
                    raise workload.failure(index, program, found, " alone")
                total += probability * np.array([min(found.bound, found.cost), found.cost])
        return total

    return Bounded(*workload.ranks.sum(workload.ranks.each(work)).tolist())


def cost_of_planning_for(workload: Workload, mean: Callable[[], Program | None]) -> float | None:
    """Return the expected cost of the best plan for the mean scenario, if there is one."""

    def work() -> Floats | None:
        if (program := mean()) is None:
            return None
        found = solve_program(program.without_limits_past(NO_LIMIT), Aim(_GAP))
        return None if found.point is None else found.point[: workload.first]

    plan = workload.ranks.on_root(work, slow=True)
    return None if plan is None else evaluate(workload, plan).cost
