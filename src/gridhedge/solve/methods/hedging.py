"""Solve by progressive hedging: choose the form and the start. `hedging.steps` has the method."""

import math

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.bundles import BundlesOnCuts
from gridhedge.solve.hedging.controls import Controls, Weights
from gridhedge.solve.hedging.integer_forms import FrankWolfe, IntegerScenarios
from gridhedge.solve.hedging.lagrangian import IntegerSubproblems, remedy
from gridhedge.solve.hedging.steps import Hedging
from gridhedge.solve.hedging.subproblems import local_bundles
from gridhedge.solve.hedging.textbook import LinearScenarios
from gridhedge.solve.multicut.pilots import Pilot, rough_plan, sample_pilots
from gridhedge.solve.multicut.store import CutStore

_BUNDLES = 4  # rounded up to a multiple of the ranks
_FEW_SCENARIOS = 6  # so many are each a bundle
_PILOT_ITERATIONS = 600
_ROUGH_GAP = 0.01  # at which the textbook form takes over; ten times its own gap at least


class ProgressiveHedging:
    """A method for `Search.run`, which has `weights` afterwards."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._hedging: Hedging | None = None

    def __call__(self, search: Search) -> None:
        controls, workload = self._controls, search.workload
        plan = search.start if search.plan is None else search.plan
        if workload.has_integer_recourse or (controls.textbook and workload.has_integers):
            self._hedging = Hedging(_integer_form(search, controls), controls)
        elif controls.textbook:
            workload.keep_apart(local_bundles(workload, workload.count))
            store = CutStore(workload)
            if plan is None and not controls.cold_start:
                plan = _rough_solve(search, store)
            self._hedging = Hedging(LinearScenarios(search, store), controls)
        else:
            runs = local_bundles(workload, _bundle_count(workload, controls.bundles))
            workload.keep_apart(runs)
            store = CutStore(workload)
            if plan is None:
                plan = _start(search, store, runs, controls.cold_start)
            self._hedging = Hedging(BundlesOnCuts(search, store, runs), controls)
        self._hedging.run(plan)

    def weights(self) -> Weights | None:
        return None if self._hedging is None else self._hedging.weights()


def _integer_form(search: Search, controls: Controls) -> IntegerSubproblems:
    """Cuts cannot describe an integer second stage, and a MIP grows fast with its bundle."""
    workload = search.workload
    count = _bundle_count(workload, controls.bundles or workload.count)
    if workload.has_integer_recourse and count > 1:
        search.ranks.warn(
            "the second stage has integers, so progressive hedging may leave a duality gap. "
            + remedy(search)
        )
    form = IntegerScenarios if controls.textbook else FrankWolfe
    return form(search, local_bundles(workload, count))


def _bundle_count(workload: Workload, asked: int | None) -> int:
    size, count = workload.ranks.size, workload.count
    if asked is None:
        return count if count <= _FEW_SCENARIOS else min(math.ceil(_BUNDLES / size) * size, count)
    if asked > count:
        raise InputError(f"--bundles {asked}: there are only {count} scenarios")
    if asked < size:
        raise InputError(f"--bundles {asked}: each of the {size} ranks needs one")
    return asked


def _start(search: Search, store: CutStore, runs: list[range], is_cold: bool) -> Floats:
    plan = None if is_cold else _by_samples(search, store, runs)
    plan = rough_plan(search.workload) if plan is None else plan
    if search.workload.suits_a_tree:
        search.ranks.warn(
            "the second stage depends only on integers, so progressive hedging needs a MIP for "
            "each new plan, and may not close the gap in time; --method lshaped suits this better"
        )
        return _by_all(search, store, runs, plan, max(search.limits.gap, _ROUGH_GAP))
    if search.workload.has_integers:
        return _by_all(search, store, runs, plan, search.limits.gap)
    return plan


def _rough_solve(search: Search, store: CutStore) -> Floats | None:
    """The textbook form's warm start. A sample's plan is not enough: the weights must fit too."""
    runs = local_bundles(search.workload, _bundle_count(search.workload, None))
    if (plan := _by_samples(search, store, runs)) is None:
        return None
    return _by_all(search, store, runs, plan, max(_ROUGH_GAP, 10 * search.limits.gap))


def _by_samples(search: Search, store: CutStore, runs: list[range]) -> Floats | None:
    """None if the problem is too small for that to pay."""
    plan = None
    for pilot in sample_pilots(search, _PILOT_ITERATIONS):
        _run(pilot, store, runs, rough_plan(search.workload) if plan is None else plan)
        plan = plan if pilot.sound_plan is None else pilot.sound_plan
    return plan


def _by_all(search: Search, store: CutStore, runs: list[range], plan: Floats, gap: float) -> Floats:
    """Of the relaxation."""
    pilot = Pilot(search, search.workload.relaxed(), gap, _PILOT_ITERATIONS)
    _run(pilot, store, runs, plan)
    return plan if pilot.sound_plan is None else pilot.sound_plan


def _run(pilot: Pilot, store: CutStore, runs: list[range], plan: Floats) -> None:
    """A pilot is in the default form, and tunes itself."""
    hedging = Hedging(BundlesOnCuts(pilot, store, runs), Controls())
    pilot.run_into(store, lambda _: hedging.run(plan))
