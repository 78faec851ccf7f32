"""The paper's study, and what it leaves open, as a set of solves."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from gridhedge import api
from gridhedge.jobs.job import SolveJob
from gridhedge.power.case import Case, load_case
from gridhedge.power.case.files import revise
from gridhedge.power.switches import PRESETS
from gridhedge.report.study.runs import (
    CHANGES,
    EXPERIMENTS,
    NETWORK_COSTS,
    RISK_ALPHA,
    RISK_WEIGHTS,
    sensitivity_step,
)
from gridhedge.store.run import Run, load_run
from gridhedge.store.spec import Spec
from gridhedge.studies.options import StudyOptions
from gridhedge.studies.sensitivity import Varied
from gridhedge.studies.steps import Step

_SIGNAL_PASSES = 2
_MOST_FOR_EF = 12  # named scenarios
_AROUND_BANDS = 1 / 6  # of the range from floor to cap: 10 FCFA/kWh in Senegal


def study_steps(
    case: Case, varied: Varied, options: StudyOptions, gap: float, runs: Path
) -> dict[str, Step]:
    """The longest come first, so that the workers end together."""
    solve = partial(_solve, gap=gap)
    evaluate = partial(api.evaluate_plan, overwrite=True)
    steps = {model: Step(partial(solve, case, model)) for model in reversed(PRESETS)}
    steps["signal_passes"] = Step(partial(solve, case, signal_passes=_SIGNAL_PASSES))
    steps["uncertainty"] = Step(partial(_value_of_uncertainty, runs / "m2"), "m2")
    for weight in RISK_WEIGHTS:
        steps[f"risk_{weight:g}"] = Step(partial(solve, case, cvar_weight=weight))
    for label, scaled in varied.items():
        for change in CHANGES:
            steps[sensitivity_step(label, change)] = (
                Step(partial(solve, scaled(1 + change)))
                if scaled
                else Step(partial(_hold_storage, case, runs / "m2", 1 + change, gap), "m2")
            )
    for name, (model, changes) in _variants(case).items():
        steps[name] = Step(partial(solve, revise(case, changes), model))
    for model in PRESETS:
        fresh = partial(evaluate, runs / model, scenarios=options.fresh, seed=options.seed)
        steps[f"fresh_{model}"] = Step(fresh, model)

    # M0 lacks two things that M1 has. These plans have one of them each.
    for name, switch in (
        ("hedged_fixed_tariff", "uncertainty"),
        ("central_dynamic", "dynamic_tariff"),
    ):
        steps[name] = Step(partial(solve, case, "m0", also=switch))
    # A run's results are those of its fixed plan, so the others have had their stress test.
    for name in ("m0", "central_dynamic"):
        steps[f"stress_{name}"] = Step(partial(evaluate, runs / name, scenarios="paper"), name)
    return steps


def _variants(case: Case) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each run's model, and what it changes in the case."""
    changes: dict[str, dict[str, Any]] = {
        f"network_{cost}": {"reliability.network_usd_per_kw_year": cost} for cost in NETWORK_COSTS
    }
    tariff = case.tariff
    if tariff.around_bands_per_kwh is None and tariff.cap_per_kwh > tariff.floor_per_kwh:
        most = _AROUND_BANDS * (tariff.cap_per_kwh - tariff.floor_per_kwh)
        # Bands that may hardly move could not meet a lower limit on the mean price.
        limit = max(tariff.affordability, 1.0)
        changes["around_bands"] = {
            "tariff.around_bands_per_kwh": most,
            "tariff.affordability": limit,
        }
    if case.demand.shifting_rule != "price" and any(g.flexibility for g in case.groups.values()):
        changes["shifting_by_price"] = {"demand.shifting_rule": "price"}
    variants = {name: ("m2", each) for name, each in changes.items()}
    if case == load_case():
        for name, (models, each) in EXPERIMENTS.items():
            variants |= {f"{name}_{model}": (model, each) for model in models}
    return variants


def _solve(
    case: Case, model: Any = "m2", *, gap: float, out: Path, also: str = "", **problem: Any
) -> Run:
    """`also` names a switch to turn on beyond the model's own."""
    switches = replace(PRESETS[model], **{also: True}) if also else PRESETS[model]
    scenarios: Literal["paper", "central"] = "paper" if switches.uncertainty else "central"
    spec = Spec(
        case=case,
        model=model,
        switches=switches,
        scenarios=scenarios,
        cvar_alpha=RISK_ALPHA,
        **problem,
    )
    method: Literal["ef", "lshaped"] = "ef" if len(case.scenarios) <= _MOST_FOR_EF else "lshaped"
    return api.run_job(SolveJob(spec=spec, out=out, overwrite=True, method=method, gap=gap))


def _value_of_uncertainty(solved: Path, *, out: Path) -> Run:
    has_bound = load_run(solved).gap is not None
    return api.evaluate_plan(solved, out=out, overwrite=True, value=has_bound)


def _hold_storage(case: Case, solved: Path, factor: float, gap: float, *, out: Path) -> Run:
    prefixes = ("capacity[storage_power,", "capacity[storage_energy,")
    plan = load_run(solved).plan
    fixed = {name: factor * value for name, value in plan.items() if name.startswith(prefixes)}
    unlimited = revise(case, {"storage.max_build_mw_per_year": None})  # or more is infeasible
    return _solve(unlimited, gap=gap, out=out, fixed=fixed)
