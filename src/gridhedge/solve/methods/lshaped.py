"""The multi-cut L-shaped method (Van Slyke and Wets 1969; Birge and Louveaux 1988).

1. Solve growing samples first, and keep their cuts. Cost the last one's plan on every scenario.
2. Take a proximal step from the incumbent, on the cuts of single scenarios.
3. Solve the master. Its value is the bound. Stop if the gap is reached.
4. Cost the step's plan until the cuts rule it out. If they never do, it is the incumbent. Go to 2.

Where step 2 finds nothing, a level step on the master's cuts takes its place. Where the second
stage depends only on integers, `integers.branch_and_cut` follows step 1.
"""

from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.checked.conflicts import listed
from gridhedge.solve.decompose.level import LevelSteps
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.integers.branch_and_cut import BranchAndCut
from gridhedge.solve.multicut.pilots import Pilot, rough_plan, sample_pilots
from gridhedge.solve.multicut.steps import ProximalSteps
from gridhedge.solve.multicut.store import CutStore

_PILOT_ITERATIONS = 200
_ROOT_GAP = 0.005  # to which the relaxation is solved before a tree

_Start = tuple[Floats, ProximalSteps | None]  # a plan, and the steps of the pilot that found it


def solve_lshaped(search: Search) -> None:
    workload = search.workload
    if not workload.suits_lshaped:
        raise InputError(_refusal(workload))
    if workload.suits_a_tree:
        tree = plant_tree(search)
        while tree is not None and not tree.iterate():
            pass
        return
    store = CutStore(workload)
    start = _by_pilots(search, store)
    if workload.has_integers and search.plan is None and search.start is None:
        start = _by_relaxation(search, store, start)
    plan, pilot = start
    _descend(search, ProximalSteps(search, store, pilot), store, plan)


def plant_tree(search: Search) -> BranchAndCut | None:
    """Get the cuts that its root needs for a bound. None if the search has ended on the way."""
    store = CutStore(search.workload)
    centre, _ = start = _by_pilots(search, store)
    if search.plan is None and search.start is not None:
        search.try_nearby(search.start, store)
    if not search.resumed:
        gap = max(search.limits.gap, _ROOT_GAP)
        _run(root := _Root(search, search.workload.relaxed(), gap, _PILOT_ITERATIONS), store, start)
        centre = centre if root.sound_plan is None else root.sound_plan
    level, bound = LevelSteps(search), partial(search.master.bound, is_whole=False)
    while search.ranks.on_root(partial(bound, search.metric)).value == -np.inf:
        if search.plan is None:
            search.try_nearby(centre, store)
        else:
            level.take(search.plan, store)
        if search.end_iteration(is_whole=False):
            search.checkpoint()
            return None
    return BranchAndCut(search, store, centre)


class _Root(Pilot):
    """Where plans are infeasible, it stops at its first bound. The tree finds stronger cuts."""

    def end_iteration(self, is_whole: bool = True) -> bool:
        stop = super().end_iteration(is_whole)
        return stop or (self.has_met_infeasibility and self.sound_plan is not None)


def _refusal(workload: Workload) -> str:
    names = workload.problem.first_stage
    loose = [names[j] for j in np.flatnonzero(workload.linking & ~workload.stage.integer).tolist()]
    return (
        "the L-shaped method cannot close the gap here: the second stage has integer variables, "
        f"and its cost depends on continuous first-stage ones ({listed(loose)}); "
        "use --method ef or --method ph"
    )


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
    start: _Start = rough_plan(search.workload), None
    for pilot in sample_pilots(search, _PILOT_ITERATIONS):
        steps = _run(pilot, store, start)
        if (plan := pilot.sound_plan) is not None:
            start, search.step_share = (plan, steps), 2 * pilot.limits.gap
    return start


def _by_relaxation(search: Search, store: CutStore, start: _Start) -> _Start:
    """A whole plan. The relaxation's cuts and bound hold for whole plans too."""
    relaxed = Pilot(search, search.workload.relaxed(), search.limits.gap, _PILOT_ITERATIONS)
    steps = _run(relaxed, store, start)
    if (plan := relaxed.sound_plan) is None:
        return start
    if relaxed.was_stopped:
        return plan, steps
    return ProximalSteps(search, store, steps).rounded(plan, relaxed.allowed_gap), steps


def _run(pilot: Pilot, store: CutStore, start: _Start) -> ProximalSteps:
    plan, earlier = start
    steps = ProximalSteps(pilot, store, earlier)
    pilot.run_into(store, partial(_descend, steps=steps, store=store, start=plan))
    return steps
