"""Choose the form of progressive hedging, its start and its first rho."""

import math

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve import work
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.bundles import BundlesOnCuts
from gridhedge.solve.hedging.integer_forms import FrankWolfe, IntegerScenarios
from gridhedge.solve.hedging.lagrangian import remedy
from gridhedge.solve.hedging.steps import Hedging
from gridhedge.solve.hedging.subproblems import Bundle, Subproblems, local_bundles
from gridhedge.solve.hedging.textbook.plain import PlainHedging
from gridhedge.solve.hedging.textbook.warm import WarmHedging
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.program import Hooks
from gridhedge.solve.search.pilots import Pilots
from gridhedge.solve.search.search import Search
from gridhedge.solve.search.start import evaluate_near_guess

_WARM_GAPS = 10  # the textbook form takes over at so many times its own gap, at the latest


class ProgressiveHedging:
    """A method for a `Search` on its `workload`, whose batches keep the bundles apart."""

    def __init__(self, workload: Workload, hooks: Hooks | None = None) -> None:
        settings, self._hooks = workload.settings, hooks
        self._hedging: Hedging | None = None
        # Cuts cannot describe an integer second stage, and a MIP grows fast with its bundle.
        self._has_mips = (
            workload.has_integers if settings.textbook else workload.has_integer_recourse
        )
        is_unbundled = settings.textbook or self._has_mips
        self._count = _bundle_count(workload, settings.bundles or workload.count * is_unbundled)
        self._bundles = local_bundles(workload, self._count)
        # Cuts are kept by subproblem, and extensions have them solved one by one.
        stays_whole = self._has_mips or (settings.is_plain_hedging and not settings.extensions)
        self.workload = workload if stays_whole else workload.split_at(self._bundles)

    def __call__(self, search: Search) -> None:
        settings, start = search.settings, search.start
        if self._has_mips:
            _ensure_plan(search, start)
            form = self._integer_form(search)
        elif settings.is_plain_hedging:
            form = PlainHedging(search, self._bundles)
        elif settings.textbook:
            start = _textbook_start(search) if start is None else start
            _ensure_plan(search, start)
            form = WarmHedging(search)
        else:
            start = _default_start(search, self._bundles)
            form = BundlesOnCuts(search, self._bundles)
        self._hedging = Hedging(form, settings, start, self._given_rho())
        self._hedging.run()

    def weights(self) -> Weights | None:
        """Return this rank's weights, or None if a limit came before iteration 0."""
        return None if self._hedging is None else self._hedging.weights()

    def _integer_form(self, search: Search) -> Subproblems:
        if search.workload.has_integer_recourse and self._count > 1:
            search.ranks.warn(
                "the second stage has integers, so progressive hedging may leave a duality gap. "
                + remedy(search.workload)
            )
        return (IntegerScenarios if search.settings.textbook else FrankWolfe)(search, self._bundles)

    def _given_rho(self) -> Floats | None:
        """Return the user's rho or the module's, with NaN for a variable that has none."""
        workload, first = self.workload, self.workload.first
        if workload.settings.rho is not None:
            return np.full(first, workload.settings.rho)

        def solve_alone(index: int) -> Floats | None:
            assert self._hooks is not None
            workload.state.count_solves(1)
            return solve_program(self._hooks.program(index), Aim(workload.settings.gap)).point

        if self._hooks is None or np.isnan(own := self._hooks.rho(solve_alone)).all():
            return None
        return np.pad(own, (0, first - len(own)), constant_values=np.nan)  # for CVaR's threshold


def _ensure_plan(search: Search, start: Floats | None) -> None:
    """Without a start, find a plan before a large problem's subproblems are all solved alone."""
    workload, settings = search.workload, search.settings
    if start is None and workload.survey.rows > settings.simplex_rows:
        evaluate_near_guess(search, work.of_interior_point(workload.size))


def _bundle_count(workload: Workload, asked: int = 0) -> int:
    settings, size, count = workload.settings, workload.ranks.size, workload.count
    if asked > count:
        raise InputError(f"--bundles {asked}: there are only {count} scenarios")
    usual = min(math.ceil(settings.ph_bundles / size) * size, count)
    return asked or (count if count <= settings.ph_unbundled else usual)


def _pilots(search: Search, bundles: list[Bundle]) -> Pilots:
    """Return pilots that take the default form, with none of the user's options."""

    def iterate(pilot: Search, start: Floats) -> None:
        Hedging(BundlesOnCuts(pilot, bundles), search.settings.tuning_only(), start, None).run()

    return Pilots(search, iterate, search.settings.pilot_iterations_ph)


def _default_start(search: Search, bundles: list[Bundle]) -> Floats:
    """Return the given start improved, or the plan of the samples and then of the relaxation."""
    pilots, gap = _pilots(search, bundles), search.limits.gap
    if search.start is not None:
        return search.start if search.settings.cold_start else pilots.improve(search.start)
    if not search.settings.cold_start:
        pilots.solve_samples()
    if search.workload.links_only_integers:
        search.ranks.warn(
            "the second stage depends only on integers, so progressive hedging needs a MIP for "
            "each new plan, and may not close the gap in time; --method lshaped suits this better"
        )
        gap = max(gap, search.settings.ph_warm_gap)
    if search.workload.has_integers:
        pilots.solve_relaxation(gap)
    return pilots.plan


def _textbook_start(search: Search) -> Floats | None:
    """Return a rough solve's plan, or None for a small problem.

    A sample's plan is not enough, since the first weights need cuts from every scenario.
    """
    pilots = _pilots(search, local_bundles(search.workload, _bundle_count(search.workload)))
    pilots.solve_samples()
    if pilots.last is None:
        return None
    pilots.solve_relaxation(max(search.settings.ph_warm_gap, _WARM_GAPS * search.limits.gap))
    return pilots.plan
