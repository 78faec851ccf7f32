"""The multi-cut L-shaped method (Van Slyke and Wets 1969; Birge and Louveaux 1988).

1. Solve growing samples first, and keep their cuts. Cost the last one's plan on every scenario.
2. Take a proximal step from the incumbent, on the cuts of single scenarios.
3. Solve the master. Its value is the bound. Stop if the gap is reached.
4. Cost the step's plan until the cuts rule it out. If they never do, it is the incumbent. Go to 2.

Where step 2 finds nothing, a level step on the master's cuts takes its place.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.decompose.level import LevelSteps
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.multicut.steps import ProximalSteps
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.trial import ITERATION_NUMBERS

_GROWTH = 4  # of a pilot's sample over the one before
_LEAST_SAMPLE = 8
_PILOT_ITERATIONS = 200
_LEAST_PILOT_GAP = 1e-4

_Start = tuple[Floats, ProximalSteps | None]  # a plan, and the steps of the pilot that found it


def solve_lshaped(search: Search) -> None:
    if search.workload.has_integer_recourse:
        raise InputError(
            "the L-shaped method needs a continuous second stage, and this one has integer "
            "variables; use --method ef or --method ph"
        )
    store = CutStore(search.workload)
    start = _by_pilots(search, store)
    if search.workload.has_integers and search.plan is None and search.start is None:
        start = _by_relaxation(search, store, start)
    plan, pilot = start
    _descend(search, ProximalSteps(search, store, pilot), store, plan)


def starting_plan(search: Search) -> Floats:
    """With many scenarios, the plan for a sample of them."""
    return _by_pilots(search, CutStore(search.workload))[0]


def rough_plan(workload: Workload) -> Floats:
    """The problem's own guess, or else the plan for its first scenario alone."""

    def first_scenario() -> Floats:
        found = solve_lp(workload.within_stage(0))
        return np.zeros(workload.first) if found.point is None else found.point[: workload.first]

    start = workload.problem.start
    return workload.ranks.on_root(first_scenario) if start is None else start


def _descend(search: Search, steps: ProximalSteps, store: CutStore, start: Floats) -> None:
    level = LevelSteps(search)
    if search.plan is None:
        search.try_nearby(start, store)
    while True:
        proposal = steps.propose()
        if search.end_iteration(is_whole=proposal is None):
            break
        search.checkpoint()
        if proposal is None:
            level.take(start if search.plan is None else search.plan, store)
        else:
            steps.take(proposal)
    search.checkpoint()


def _by_pilots(search: Search, store: CutStore) -> _Start:
    known = search.start if search.plan is None else search.plan
    if known is not None:
        return known, None
    workload = search.workload
    start: _Start = rough_plan(workload), None
    for share in _pilot_shares(workload):
        sample = workload.relaxed().sample(share)
        # A small sample's optimum is far off anyway. A large one's plan may be the last one needed.
        gap = max(search.limits.gap, _LEAST_PILOT_GAP) * max((120 / sample.sampled) ** 0.5, 0.7)
        pilot, steps = _pilot(search, sample, gap, store, start)
        if pilot.plan is not None and pilot.bound.value > -np.inf:
            start, search.step_share = (pilot.plan, steps), 2 * gap
        if pilot.status in ("time_limit", "interrupted"):
            break
    return start


def _by_relaxation(search: Search, store: CutStore, start: _Start) -> _Start:
    """A whole plan. The relaxation's cuts and bound hold for whole plans too."""
    relaxed, steps = _pilot(search, search.workload.relaxed(), search.limits.gap, store, start)
    if relaxed.plan is None or relaxed.bound.value == -np.inf:
        return start
    if relaxed.status in ("time_limit", "interrupted"):
        return relaxed.plan, steps
    return ProximalSteps(search, store, steps).rounded(relaxed.plan, relaxed.allowed_gap), steps


def _pilot(
    search: Search, workload: Workload, gap: float, store: CutStore, start: _Start
) -> tuple[Search, ProximalSteps]:
    """Solve a sample or the relaxation, and leave its cuts in the store."""
    seconds = search.limits.seconds / 2  # the rest is for a plan that is costed on all scenarios
    limits = replace(search.limits, gap=gap, seconds=seconds, iterations=_PILOT_ITERATIONS)
    pilot, (plan, earlier) = Search(workload, limits), start
    pilot.inherit(search)
    steps, store.workload = ProximalSteps(pilot, store, earlier), workload
    pilot.run(partial(_descend, steps=steps, store=store, start=plan))
    store.workload = search.workload
    search.inherit(pilot)
    return pilot, steps


def _pilot_shares(workload: Workload) -> list[float]:
    """Growing shares of the scenarios. A pilot pays only before passes that take a while."""
    batches, shares = workload.ranks.max(len(workload.batches)), list[float]()
    share = 1 / _GROWTH
    while (
        share * workload.count >= _LEAST_SAMPLE
        and share * batches >= 1
        and share * _GROWTH * workload.numbers >= ITERATION_NUMBERS * workload.ranks.size
    ):
        shares.insert(0, share)
        share /= _GROWTH
    return shares
