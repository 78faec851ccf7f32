"""Record where a solve's time goes, and count every fallback that it takes.

Any layer calls `phase` and `count_fallback`. They report to the `recording` that is open, so that
no recorder has to be passed down to the solvers.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

from gridhedge.runtime.machine import cpu_seconds

if TYPE_CHECKING:  # a solver's own process must not start MPI
    from gridhedge.runtime.mpi import Ranks


class Phase(Enum):
    """The parts into which a solve's time is divided."""

    setup = "Reading the problem, building its scenarios and finding their blocks."
    start = "Solving a few scenarios with a free plan, to start from."
    passes = "Solving second stages for a given plan."
    master = "Solving the master problem, for the bound and for feasible plans."
    cutting_plane_model = "The interior-point method on the cuts of single scenarios."
    subproblems = "The subproblems of progressive hedging."
    branch_and_cut = "The nodes of the search tree."
    extensive_form = "Building and solving the extensive form."
    checkpoints = "Saving checkpoints."
    results = "Checking the final plan on every scenario, and writing the results."
    other = "Everything else."


class Fallback(Enum):
    """The slower or rougher ways that are taken when the usual one fails."""

    lp_refined = "An LP's solution failed its checks, and got iterative refinement."
    lp_solved_again = "An LP was solved again, under another scaling or simplex strategy."
    rows_widened = "Rows that conflict by less than the tolerance were widened."
    duals_repaired = "Duals that gave no finite bound were changed, to try to get one."
    mip_without_presolve = "HiGHS found a MIP infeasible or failed, and ran without presolve."
    mip_root_timed_out = "HiGHS stayed in a tiny, badly scaled MIP's root, and was stopped."
    mip_rescaled = "A MIP's scaled objective was tiny, so it was solved at a larger scale."
    mip_solution_completed = "Rounding a MIP's solution broke a row, so an LP found the rest."
    checked_branch_and_bound = "A MIP's answer was in doubt, so a search on checked LPs followed."
    unverified_bound_kept = "That search left a gap, so HiGHS's unverified bound was kept."
    mip_loose_at_limit = "A limit had passed, so a scenario's MIP was solved to a loose gap."
    known_solution_kept = "A limit stopped a scenario's solve, so an earlier solution was kept."
    kernel_unavailable = "A rank could not compile or load the kernel, so HiGHS took its place."
    kernel_gave_up = "The kernel found no optimum of a scenario, so HiGHS solved it."
    kernel_abandoned = "The kernel failed on most scenarios of one shape, so HiGHS got them all."
    kernel_answer_refused = "The kernel's answer failed its checks, so HiGHS solved that scenario."
    blocks_refined = "A scenario failed its checks, so each block was solved as a checked LP."
    scenario_as_one_lp = "A scenario was neither solved nor proven infeasible, and became one LP."
    simplex_qp_failed = "A QP over the unit simplex failed, so its best vertex took its place."
    scenario_solved_alone = "A scenario failed the checks of its batch, and was solved alone."
    level_step = "No proximal step was found, so a level step on the master took its place."
    interior_point_failed = "The interior-point method on the cuts did not converge."
    cholesky_regularised = "A Cholesky factorisation needed a larger diagonal."
    cholesky_failed = "A Cholesky factorisation failed, even with a larger diagonal."
    projection_by_lp = "The QP of a level step failed, so an LP took its place."
    subproblem_by_aggregates = "A bundle's QP was not solved, so aggregated cuts stood in."
    subproblem_boxed = "A PH subproblem was unbounded, and was solved near the average."
    subproblem_by_highs = "The kernel or PIQP failed on a subproblem of PH, so HiGHS solved it."
    trial_towards_minimum = "PH's iterates gave no plan worth a trial, so the model gave one."
    subproblem_failed = "A PH subproblem was not solved, and took the average as its plan."
    extensive_form_solver = "A solver of the extensive form handed over to the next one."
    node_solved_afresh = "A node's warm LP failed its checks, and was solved with all cuts."
    node_boxed = "A tree's node was unbounded under its cuts so far, and was solved in a box."
    feasibility_by_mip = "Cuts gave no feasible plan, so the infeasible scenarios were joined."
    plan_at_limit = "A limit came before any plan, so the best guess was evaluated."
    start_by_simplex = "An interior-point method found no start, so the simplex method sought one."
    method_switch = "A method, or a solver of the extensive form, gave way to another."


@dataclass(frozen=True)
class Statistics:
    """What a solve spent, and which fallbacks it took.

    Attributes
    ----------
    seconds : float
        Wall-clock time.
    cpu_seconds : float
        CPU time, summed over the ranks and their solver processes.
    seconds_by_phase : dict of str to float
        Rank 0's wall-clock time in each phase. The values sum to `seconds`.
    fallbacks : dict of str to int
        How often each fallback was taken, over all ranks. Those never taken are left out.
    solves_by_block_solver : dict of str to int
        The second-stage LPs that the compiled `kernel` has solved, and those that `highs` has.
    passes : float
        Second-stage solves, divided by the number of scenarios.
    reused_cuts : int
        Cuts that were taken over from the result given as `start`.
    critical_path_seconds : float
        Over the stretches between collectives, the sum of the busiest rank's CPU time, with
        waiting left out. That is the time that a core for each rank and a perfect network give.
    busy_seconds_by_rank : list of float
        Each rank's CPU time, with waiting left out.
    imbalance : float
        The greatest of those times over their mean.
    collectives : int
        How often the ranks have communicated.
    bytes_sent : int
        What they have handed to MPI, summed over the ranks.
    """

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    seconds_by_phase: dict[str, float] = field(default_factory=dict)
    fallbacks: dict[str, int] = field(default_factory=dict)
    passes: float = 0.0
    reused_cuts: int = 0
    solves_by_block_solver: dict[str, int] = field(default_factory=dict)
    critical_path_seconds: float = 0.0
    busy_seconds_by_rank: list[float] = field(default_factory=list)
    imbalance: float = 1.0
    collectives: int = 0
    bytes_sent: int = 0

    @property
    def block_solver(self) -> str | None:
        """The solver of most second-stage LPs, if there were any."""
        solves = self.solves_by_block_solver
        return max(solves, key=solves.__getitem__, default=None)


class Recorder:
    """One rank's timers and counts. Time goes to the innermost phase alone."""

    def __init__(self) -> None:
        self._seconds = dict.fromkeys(Phase, 0.0)
        self._fallbacks, self._solves = Counter[str](), Counter[str]()
        self._phase, self._since = Phase.other, time.monotonic()
        self._cpu_before = cpu_seconds()

    def count(self, fallback: Fallback, times: int) -> None:
        self._fallbacks[fallback.name] += times

    def count_solves(self, solver: str, times: int) -> None:
        self._solves[solver] += times

    def switch_to(self, new: Phase) -> Phase:
        """Start to time another phase, and return the one that ends."""
        old, now = self._phase, time.monotonic()
        self._seconds[old] += now - self._since
        self._phase, self._since = new, now
        return old

    def statistics(self, ranks: "Ranks") -> Statistics:
        """Return the totals so far. All ranks call this, and get the same."""
        self.switch_to(self._phase)
        own = self._seconds, self._fallbacks, self._solves, cpu_seconds() - self._cpu_before
        scaling = ranks.scaling()
        seconds, fallbacks, solves, cpu = zip(*ranks.gather(own), strict=True)
        busy = scaling.busy_seconds_by_rank
        return Statistics(
            seconds=sum(seconds[0].values()),
            cpu_seconds=sum(cpu),
            critical_path_seconds=scaling.critical_path_seconds,
            busy_seconds_by_rank=busy,
            imbalance=max(busy) * len(busy) / sum(busy),
            collectives=scaling.collectives,
            bytes_sent=scaling.bytes_sent,
            seconds_by_phase={part.name: spent for part, spent in seconds[0].items() if spent},
            fallbacks=dict(sorted(sum(fallbacks, Counter[str]()).items())),
            solves_by_block_solver=dict(sum(solves, Counter[str]())),
        )


_recorders = [Recorder()]  # the first takes what happens outside any recording


@contextlib.contextmanager
def recording() -> Iterator[Recorder]:
    """Record the work inside. A recording inside another continues the outer one."""
    _recorders.append(_recorders[-1] if len(_recorders) > 1 else Recorder())
    try:
        yield _recorders[-1]
    finally:
        _recorders.pop()


@contextlib.contextmanager
def phase(part: Phase) -> Iterator[None]:
    """Count the time inside towards this phase. It serves as a decorator too."""
    recorder = _recorders[-1]
    outer = recorder.switch_to(part)
    try:
        yield
    finally:
        recorder.switch_to(outer)


def count_fallback(fallback: Fallback, times: int = 1) -> None:
    """Count a fallback on this rank. For one that all ranks take together, rank 0 alone counts."""
    _recorders[-1].count(fallback, times)


def count_solves(block_solver: str, times: int) -> None:
    _recorders[-1].count_solves(block_solver, times)
