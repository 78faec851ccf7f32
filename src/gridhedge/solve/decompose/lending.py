"""Even out MIPs among the ranks, by the work that each took the last time.

A MIP keeps no basis from one solve to the next, so any rank can solve it, with the same result.
Work is counted and not timed, so the same ranks get the same MIPs in every run.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.limits import Stopped, is_overdue
from gridhedge.solve.program import Program
from gridhedge.solve.recourse.answers import Question
from gridhedge.solve.recourse.second_stage import solve_mip
from gridhedge.solve.work import with_its_work

T = TypeVar("T")

# Loans end once the busiest rank is within twice the greater of these of the idlest: a share of
# the mean work, and an amount of it.
_LEAST_SHARE, _LEAST_WORK = 0.03, 5000


def find_loans(work_by_rank: Sequence[Sequence[float]]) -> dict[tuple[int, int], int]:
    """Return the rank that should take each (owner, place of the task), for those that move.

    The busiest rank gives the idlest the task that brings the two nearest, as long as that pays.
    """
    kept = [np.array(own, float) for own in work_by_rank]
    load, loans = np.array([own.sum() for own in kept]), dict[tuple[int, int], int]()
    least = max(_LEAST_SHARE * load.mean(), _LEAST_WORK)
    while True:
        busiest, idlest = int(load.argmax()), int(load.argmin())
        gain = np.minimum(kept[busiest], load[busiest] - load[idlest] - kept[busiest])
        if gain.max(initial=0) < least / max(len(gain), 1) or np.ptp(load) < 2 * least:
            return loans
        place = int(gain.argmax())
        load[busiest] -= kept[busiest][place]
        load[idlest] += kept[busiest][place]
        loans[busiest, place], kept[busiest][place] = idlest, 0


def do_evenly(
    ranks: Ranks,
    task: Callable[[int], Callable[[], T]],
    count: int,
    loans: dict[tuple[int, int], int],
) -> list[tuple[T, int]]:
    """Return the result and the work of each of this rank's `count` tasks. All ranks call this.

    `task(place)` returns a function that can be pickled.
    """
    lent: list[dict[int, Callable[[], T]]] = [{} for _ in range(ranks.size)]
    for (owner, place), borrower in loans.items():
        if owner == ranks.rank:
            lent[borrower][place] = task(place)
    borrowed = ranks.exchange(lent) if loans else []
    kept = [place for place in range(count) if (ranks.rank, place) not in loans]
    done, for_others = ranks.each(
        lambda: (
            {place: with_its_work(task(place)) for place in kept},
            [{place: with_its_work(f) for place, f in tasks.items()} for tasks in borrowed],
        )
    )
    for returned in ranks.exchange(for_others) if loans else []:
        done |= returned
    return [done[place] for place in range(count)]


def solve_mips_evenly(
    workload: Workload, batches: Sequence[Batch], asked: Question
) -> dict[int, Solution]:
    """Return solutions of these batches' MIPs by scenario, if loans pay. All ranks call this.

    Only scenarios that needed a MIP for the last plan take part. The pass solves the rest.
    """
    plain, ranks, last = workload.risk_neutral, workload.ranks, workload.state.recourse.mip_work
    own = [index for batch in batches for index in batch.members.tolist() if index in last]
    if asked.known or is_overdue():  # the pass has its own ways with a MIP that a limit stops
        own = []
    if not (loans := find_loans(ranks.gather([last[index] for index in own]))):
        return {}

    def task(place: int) -> Callable[[], Solution | None]:
        layout, program = plain.layout(own[place]), plain.program(own[place])
        fixed = layout.second_stage(program, asked.plan[: plain.first])
        return partial(_solved_in_time, fixed, asked.tolerance)

    found = {}
    for index, (solution, work) in zip(own, do_evenly(ranks, task, len(own), loans), strict=True):
        if solution is not None:
            found[index], last[index] = solution, work
    return found


def _solved_in_time(program: Program, tolerance: float) -> Solution | None:
    try:
        return replace(solve_mip(program, tolerance), basis=None)
    except Stopped:
        return None
