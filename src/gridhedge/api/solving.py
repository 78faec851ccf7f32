"""Solve a problem in memory, in this process, under mpiexec or on ranks that are started for it."""

from dataclasses import dataclass, field
from functools import partial

from gridhedge.api.problem import Problem
from gridhedge.api.result import Result, plan_and_cuts
from gridhedge.errors import InputError
from gridhedge.jobs.declaring import taking, values_of
from gridhedge.jobs.dispatch import on_new_ranks
from gridhedge.jobs.job import check_method, check_watchers, make_settings, with_settings_unpacked
from gridhedge.jobs.options import CvarAlpha, CvarWeight, MethodOptions, RankCount, SteeringOptions
from gridhedge.jobs.specs import check_signal_passes
from gridhedge.power.case.validate import checked
from gridhedge.runtime import launch
from gridhedge.store.spec import Spec

_USUAL_ALPHA = 0.95


@dataclass(frozen=True, kw_only=True)
class _Method(MethodOptions):
    ranks: RankCount = None


@dataclass(frozen=True, kw_only=True)
class _Options(SteeringOptions, _Method):
    problem: Problem = field(kw_only=False)
    cvar_weight: CvarWeight = 0.0
    cvar_alpha: CvarAlpha = _USUAL_ALPHA


@taking(_Options)
def solve_problem(options: _Options) -> Result:
    """Find a plan and prove its gap, without writing a file.

    Under mpiexec, call this on every rank, and each gets the same result. Ctrl-C stops the solve
    and returns the best plan so far, with the status ``interrupted``.

    Parameters
    ----------
    problem : Problem
        From `from_creator`, `from_arrays`, `from_tree`, `from_smps`, `from_pypsa` or `from_case`.
    start : Result, Run, str, Path, mapping or Series, optional
        Begin from the plan of a result, a run or a run's folder, or from values by name. Of a
        result, the cuts that hold for this problem are reused too.
    callback : callable, optional
        Is called after each iteration, in this process, or under mpiexec on rank 0. Its argument
        has the fields of `Progress`, and the best `plan` so far as a Series, or None. If it returns
        True, the solve stops with the status ``interrupted``, unless the gap has been reached.
    progress : callable, optional
        Is given the `Progress` of each iteration. `print` will do.
    settings : dict or Settings, optional
        Fields of `Settings`, such as the algorithms' constants.

    Returns
    -------
    Result
        It is returned too if a limit has stopped the solve: see `Result.status`.

    Raises
    ------
    InputError
        If the problem or an option is wrong.
    SolveError
        If the problem is infeasible or unbounded, or a limit comes before any plan.

    Examples
    --------
    >>> def newsvendor(price):
    ...     return gridhedge.from_arrays(price, 10, [[1]], [[1]], h_lower=[10, 20, 30, 40])
    >>> cheap = gridhedge.solve_problem(newsvendor(3), method="lshaped", gap=1e-9)
    >>> dear = gridhedge.solve_problem(newsvendor(6), method="lshaped", gap=1e-9, start=cheap)
    >>> round(cheap.plan["x[0]"]), round(dear.plan["x[0]"])
    (30, 20)
    """
    if not isinstance(problem := options.problem, Problem):
        raise InputError(
            "solve_problem: give a Problem, as from_creator, from_arrays, from_tree, from_smps, "
            f"from_pypsa or from_case returns, not {type(problem).__name__}"
        )
    options = with_settings_unpacked(options)
    method = checked(_Method, values_of(options, _Method))
    check_method(method)
    check_watchers(options)
    asked = {
        name: getattr(options, name) for name in ("cvar_weight", "cvar_alpha", "signal_passes")
    }
    if problem._spec.cvar_omega is not None:
        if options.cvar_weight or options.cvar_alpha not in (
            _USUAL_ALPHA,
            problem._spec.cvar_alpha,
        ):
            raise InputError(
                "cvar_weight and cvar_alpha: the network has a risk preference, which sets both; "
                "give only one or the other"
            )
        del asked["cvar_weight"], asked["cvar_alpha"]
    check_signal_passes(spec := checked(Spec, dict(problem._spec) | asked))
    settings = make_settings(method, spec.cvar_weight, spec.cvar_alpha)
    plan, cuts = plan_and_cuts(options.start)

    launch.check_launcher()
    from gridhedge.api import in_memory  # which starts MPI

    task = in_memory.Task(problem, spec, settings, plan, cuts, method.ranks)
    if method.ranks is None or not launch.starts_own_ranks(method.ranks):
        return Result(problem, *in_memory.solve(task, options.progress, options.callback))
    work = partial(in_memory.solve, in_memory.for_other_processes(task))
    return Result(problem, *on_new_ranks(method.ranks, work, options.progress, options.callback))
