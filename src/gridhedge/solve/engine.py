"""The engine's one door: from a problem and settings to a result. It touches no file."""

from collections.abc import Sequence
from dataclasses import replace

from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.startup import import_pyomo_lightly
from gridhedge.solve.limits import Limits, enforcing
from gridhedge.solve.multistage.solving import refusal, solve_tree
from gridhedge.solve.program import Problem
from gridhedge.solve.result import Observer, Result
from gridhedge.solve.search.course import Keeper
from gridhedge.solve.search.stopping import Callback
from gridhedge.solve.settings import Settings
from gridhedge.solve.statistics import Fallback, Phase, phase, recording
from gridhedge.solve.tree.tree import tree_of
from gridhedge.solve.two_stage import Start, solve_two_stages


def solve(
    problem: Problem,
    settings: Settings,
    ranks: Ranks,
    keeper: Keeper | None = None,
    *,
    start: Start | None = None,
    callback: Callback | None = None,
    observers: Sequence[Observer] = (),
    limits: Limits | None = None,
    keeps_cuts: bool = False,
) -> Result:
    """Find a plan and prove its gap. All ranks call this.

    `limits` are those of the settings, given here if their clock has been started earlier.
    With `keeps_cuts`, the result has cuts for another solve's `start`.
    """
    limits, settings = limits or settings.limits(), with_plugins_loaded(settings, ranks)
    with recording() as recorder:
        with enforcing(limits, grace=True), phase(Phase.setup):
            tree = tree_of(problem)
        if tree is None:
            result = solve_two_stages(
                problem,
                settings,
                ranks,
                limits,
                keeper,
                start=start,
                callback=callback,
                observers=observers,
                keeps_cuts=keeps_cuts,
            )
        elif start is not None:
            raise refusal("--start", tree)
        else:
            result = solve_tree(problem, tree, settings, ranks, limits, keeper, callback)
        passes, reused = result.history[-1].passes, result.statistics.reused_cuts
        statistics = replace(recorder.statistics(ranks), passes=passes, reused_cuts=reused)
    if Fallback.mip_root_timed_out.name in statistics.fallbacks:
        ranks.warn(
            "HiGHS seemed to loop on a badly scaled MIP and was stopped by the clock, so another "
            "run may find another plan"
        )
    return replace(result, statistics=statistics)


def with_plugins_loaded(settings: Settings, ranks: Ranks) -> Settings:
    """Find the user's solver and extensions now, so that a fault in one costs no time."""
    if settings.solver is not None:
        from gridhedge.solve.backends.pyomo_interfaces import find_solver

        find_solver(settings.solver)
    if not settings.extensions:
        return settings
    import_pyomo_lightly()
    from gridhedge.solve.hedging.extensions import load_extension

    loaded = ranks.each(lambda: list(map(load_extension, settings.extensions)))
    return replace(settings, extensions=loaded)
