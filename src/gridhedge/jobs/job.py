"""A job: options that have been checked and resolved, in a form that other processes can take."""

import inspect
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from gridhedge.errors import InputError
from gridhedge.jobs.declaring import values_of
from gridhedge.jobs.options import (
    Callback,
    EvaluateOptions,
    EvidenceOptions,
    ExportOptions,
    MethodOptions,
    ProgressWithPlan,
    RunOptions,
    SolveOptions,
    SteeringOptions,
)
from gridhedge.jobs.specs import check_network_spec, make_spec, parse_scenarios
from gridhedge.power.case.validate import checked, describe_fault
from gridhedge.pypsa.networks import NO_SAMPLES
from gridhedge.solve.settings import Settings, Tuning
from gridhedge.store.folder import check_case_is_kept
from gridhedge.store.plan import Plan, read_plan
from gridhedge.store.run import Run, load_run
from gridhedge.store.spec import Spec

Options = TypeVar("Options", bound=MethodOptions)


@dataclass(frozen=True, kw_only=True)
class Job(RunOptions):
    spec: Spec
    out: Path


@dataclass(frozen=True, kw_only=True)
class SolveJob(Job, MethodOptions):
    extensions: tuple[str | type, ...] = ()
    resume: bool = False
    start: dict[str, float] | None = None
    cuts: Any = None  # the `KeptCuts` of a result that is the start

    def for_other_processes(self) -> "SolveJob":
        return replace(self, extensions=tuple(map(_importable, self.extensions)))


@dataclass(frozen=True, kw_only=True)
class EvaluateJob(Job, EvidenceOptions):
    source: Path
    plan: Plan
    solved_bounds: tuple[float, float] | None  # given, to measure what uncertainty costs


@dataclass(frozen=True, kw_only=True)
class ExportJob(Job):
    pass


def solve_job(options: SolveOptions) -> SolveJob:
    options = with_settings_unpacked(options)
    spec = make_spec(options, options.signal_passes)
    check_method(options)
    check_watchers(options)
    if (options.overwrite or options.resume) and isinstance(options.case, str | Path):
        check_case_is_kept(Path(options.case), spec.case, Path(options.out))
    settings = make_settings(options, spec.cvar_weight, spec.cvar_alpha)
    resolved = {"spec": spec, "extensions": settings.extensions, "resume": options.resume}
    resolved["start"] = None if options.start is None else plan_values(options.start)
    return checked(SolveJob, values_of(options, RunOptions, MethodOptions) | resolved)


def with_settings_unpacked(options: Options) -> Options:
    """Leave only constants in `settings`, as a dict. What is an option too becomes that option."""
    given, defaults = options.settings, vars(Settings())
    if isinstance(given, Settings):
        given = {key: value for key, value in vars(given).items() if value != defaults[key]}
    if not isinstance(given, Mapping | None):
        raise InputError(f"settings: give a dict or gridhedge.Settings, not {given!r}")
    constants, moved = dict(given or {}), {}
    for option in fields(options):
        if option.name in defaults and option.name in constants:
            own, value = getattr(options, option.name), constants.pop(option.name)
            if own not in (option.default, value, {}):
                raise InputError(
                    f"--setting {option.name}: it is {value!r} there and {own!r} as an option; "
                    "give only one"
                )
            moved[option.name] = value
    return replace(options, settings=constants, **moved)


def make_settings(options: MethodOptions, cvar_weight: float, cvar_alpha: float) -> Settings:
    """Return the engine's settings, with the constants of `--setting` checked."""
    known, constants = [each.name for each in fields(Tuning)], dict(options.settings or {})
    for key in constants:
        if key not in known:
            near = "".join(
                f"did you mean {name}? " for name in get_close_matches(str(key), known, 1)
            )
            raise InputError(
                f"--setting {key}: there is none of that name; {near}see docs/reference.md"
            )
    try:
        tuning = TypeAdapter(Tuning).validate_python(constants) if constants else Tuning()
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--setting {fault['loc'][0]}: {describe_fault(fault)}") from None
    given = values_of(options, MethodOptions)
    given |= {"cvar_weight": cvar_weight, "cvar_alpha": cvar_alpha}
    del given["settings"]
    if isinstance(options.extensions, str | type):
        given["extensions"] = [options.extensions]
    given["extension_options"] = options.extension_options or {}
    return Settings(**vars(tuning), **given)


def plan_values(start: Any) -> dict[str, float]:
    """Return the first-stage values of a run or its folder, or those of a mapping or a Series."""
    if isinstance(start, Run | str | Path):
        return read_plan(start.folder if isinstance(start, Run) else Path(start)).variables
    if not hasattr(start, "items"):
        raise InputError(
            "start: give a result, a run, its folder, or the plan's values by name, "
            f"not {type(start).__name__}"
        )
    values = {}
    for name, value in start.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"start: {name} is not a finite number")
        if str(name) in values:
            raise InputError(f"start: {name} is given twice")
        values[str(name)] = float(value)
    return values


def check_watchers(options: SteeringOptions) -> None:
    if not callable(options.progress):
        raise InputError(f"progress: give a function, such as print, not {options.progress!r}")
    if not (options.callback is None or callable(options.callback)):
        raise InputError(f"callback: give a function, not {options.callback!r}")


def asks_to_stop(callback: Callback, progress: ProgressWithPlan) -> bool:
    """Return whether the callback returns True, and not just what a plot or a write returns."""
    answer = callback(progress)
    return isinstance(answer, bool | np.bool_) and bool(answer)


def check_method(options: MethodOptions) -> None:
    if options.solver and options.method not in (None, "ef"):
        raise InputError(f"--solver {options.solver}: only --method ef takes another solver")
    if options.hedging_flags and (options.solver or options.method not in (None, "ph")):
        what = "a form" if options.textbook else "an option"
        raise InputError(f"{options.hedging_flags[0]}: this is {what} of --method ph")
    if options.textbook and options.bundles and not options.cold_start:
        raise InputError(
            "--bundles: with --textbook, each scenario is a subproblem, unless you add --cold-start"
        )
    if options.extension_options and not options.extensions:
        raise InputError("--extension-option: there is no --extension to read it")


def evaluate_job(options: EvaluateOptions) -> EvaluateJob:
    source = options.run.folder if isinstance(options.run, Run) else Path(options.run)
    plan = read_plan(source)
    if plan.spec.built_by is not None:
        raise InputError(
            f"{source} cannot be evaluated: its problem was made in Python by "
            f"{plan.spec.built_by}, and the folder does not hold it. It can serve as a --start"
        )
    spec = _evaluated_spec(options, plan)
    if spec.pypsa is not None:
        if options.fresh or options.gap_batches:
            raise InputError(f"{'--fresh' if options.fresh else '--gap-batches'}: {NO_SAMPLES}")
        check_network_spec(spec)
    if (options.fresh or options.gap_batches) and not spec.is_sample:
        raise InputError("--fresh and --gap-batches need a sample; add --scenarios N")
    if (options.value or options.gap_batches) and spec.share_of_cvar:
        raise InputError(
            "--value and --gap-batches concern expected cost, and this plan weighs CVaR"
        )
    bounds = _solved_bounds(source, spec == plan.spec) if options.value else None
    resolved = {"spec": spec, "source": source, "plan": plan, "solved_bounds": bounds}
    return checked(EvaluateJob, values_of(options, RunOptions, EvidenceOptions) | resolved)


def export_job(options: ExportOptions) -> ExportJob:
    values = {"spec": make_spec(options), "out": options.out, "overwrite": options.overwrite}
    return checked(ExportJob, values)


def _importable(extension: str | type) -> str:
    """An extension as --extension names it."""
    if isinstance(extension, str):
        return extension
    module, name = extension.__module__, extension.__qualname__
    if module == "__main__" or "." in name:
        raise InputError(
            f"--extension {extension.__name__}: other ranks cannot import it; define it at the "
            "top of a file of its own, or start this script with mpiexec in place of `ranks`"
        )
    return f"{module if '.' in module else inspect.getfile(extension)}:{name}"


def _evaluated_spec(options: EvaluateOptions, plan: Plan) -> Spec:
    changes: dict[str, Any] = {}
    if options.seed is not None:
        changes |= {"seed": options.seed, "skip": 0}
    if options.scenarios is not None:
        changes |= {"scenarios": parse_scenarios(options.scenarios), "skip": 0}
    if options.fresh and plan.fitted is not None:
        changes["skip"] = plan.fitted.first + plan.fitted.count
    if changes:
        changes["reduction"] = None
    return checked(Spec, dict(plan.spec) | changes)


def _solved_bounds(source: Path, same_scenarios: bool) -> tuple[float, float]:
    solved = load_run(source)
    if solved.gap is None or not same_scenarios:
        raise InputError("--value needs a solved run with a proven gap, on its own scenarios")
    return solved.summary["lower_bound"], solved.summary["upper_bound"]
