"""The paper's study, and what it leaves open, as a set of solves."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Literal

from gridhedge import api
from gridhedge.errors import InputError
from gridhedge.jobs.declaring import taking
from gridhedge.jobs.job import SolveJob
from gridhedge.power.case import Case, load_case
from gridhedge.power.case.validate import checked
from gridhedge.power.model.switches import PRESETS
from gridhedge.report.study_runs import CHANGES, RISK_ALPHA, RISK_WEIGHTS, sensitivity_step
from gridhedge.runtime.launch import check_launcher, launched
from gridhedge.runtime.machine import usable_cores
from gridhedge.runtime.writing import lock_folder
from gridhedge.store import unrecorded
from gridhedge.store.folder import RunFolder
from gridhedge.store.ownership import Ledger
from gridhedge.store.run import Run, json_text, load_run, read_versioned
from gridhedge.store.spec import Spec, differences
from gridhedge.studies.options import StudyOptions
from gridhedge.studies.outputs import STUDY_FILES
from gridhedge.studies.sensitivity import scaled_case, varied_inputs
from gridhedge.studies.steps import Step, finished, run_steps

SIGNAL_PASSES = 2
_MOST_FOR_EF = 12  # named scenarios
_OUTPUTS = ("report.html", "figures", "tables", "runs")


@taking(StudyOptions)
def run_study(given: StudyOptions) -> list[str]:
    """Solve what `out` lacks, write the figures, tables and page, and return the findings."""
    if (launcher := launched()) and launcher[1] > 1:
        raise InputError("study runs its own solves in parallel; start it without a launcher")
    check_launcher()
    options = checked(StudyOptions, vars(given))
    case, gap, overwrite, say = options.case, options.gap, options.overwrite, options.say
    loaded, folder = load_case(case, options.overrides), Path(options.out)
    if overwrite and case and Path(case).resolve().is_relative_to((folder / "runs").resolve()):
        raise InputError(f"{case} would go with the study that is replaced; copy it elsewhere")
    if gap is None:
        # Late periods weigh little, so their indicators need a far smaller gap than the cost does.
        gap = 1e-3 if any(tech.unit_size_mw for tech in loaded.technologies.values()) else 1e-5
    steps = _steps(loaded, options, gap, folder / "runs")
    with lock_folder(folder):
        settings = {
            "case": loaded.model_dump(mode="json"),
            "gap": gap,
            "fresh": options.fresh,
            "seed": options.seed,
        }
        ledger = _claim(folder, settings, steps, overwrite)
        runs = run_steps(steps, folder / "runs", options.jobs or usable_cores(), say)
        say("Drawing the figures")
        from gridhedge.report.findings import Study
        from gridhedge.report.study import write_study

        return write_study(Study(loaded, runs, list(varied_inputs(loaded, options.vary))), ledger)


def _claim(folder: Path, settings: dict[str, Any], steps: Iterable[str], overwrite: bool) -> Ledger:
    """Every refusal comes before anything is removed."""
    path, runs = folder / "study.json", [folder / "runs" / name for name in steps]
    ledger = Ledger(folder, "study", unrecorded.study_files)
    if not path.exists() and (present := [name for name in _OUTPUTS if (folder / name).exists()]):
        raise InputError(f"{folder / present[0]} is not part of a study; choose another --out")
    ledger.check(["study.json", *STUDY_FILES])
    if overwrite:
        # An earlier --vary's runs go too, or a later one would take them as finished.
        runs += [run for run in folder.glob("runs/vary_*/") if run not in runs]
    elif path.exists() and (changed := differences(settings, read_versioned(path)["settings"])):
        raise InputError(
            f"{folder} holds another study ({changed[0]}); choose another --out or add --overwrite"
        )
    replaced = [RunFolder(run, overwrite=True) for run in runs if overwrite or not finished(run)]
    for run_folder in replaced:
        run_folder.check()
    if overwrite:
        ledger.remove(STUDY_FILES)
        for run_folder in replaced:
            run_folder.clear()
    # Last, so that a kill leaves no run of the old study under the new one's settings.
    ledger.write({"study.json": json_text({"settings": settings}).encode()})
    return ledger


def _steps(case: Case, options: StudyOptions, gap: float, runs: Path) -> dict[str, Step]:
    """The longest come first, so that the workers end together."""
    solve = partial(_solve, gap=gap)
    evaluate = partial(api.evaluate_plan, overwrite=True)
    steps = {model: Step(partial(solve, case, model)) for model in reversed(PRESETS)}
    steps["signal_passes"] = Step(partial(solve, case, signal_passes=SIGNAL_PASSES))
    steps["uncertainty"] = Step(partial(evaluate, runs / "m2", value=True), "m2")
    for weight in RISK_WEIGHTS:
        risk = partial(solve, case, cvar_weight=weight, cvar_alpha=RISK_ALPHA)
        steps[f"risk_{weight:g}"] = Step(risk)
    for label, key in varied_inputs(case, options.vary).items():
        for change in CHANGES:
            steps[sensitivity_step(label, change)] = (
                Step(partial(solve, scaled_case(case, key, 1 + change)))
                if key
                else Step(partial(_hold_storage, case, runs / "m2", 1 + change, gap), "m2")
            )
    for model in PRESETS:
        fresh = partial(evaluate, runs / model, scenarios=options.fresh, seed=options.seed)
        steps[f"fresh_{model}"] = Step(fresh, model)
    # A run's results come from fixing its plan and solving each scenario again, so M1 and M2
    # have had their stress test already.
    steps["stress_m0"] = Step(partial(evaluate, runs / "m0", scenarios="paper"), "m0")
    return steps


def _solve(case: Case, model: Any = "m2", *, gap: float, out: Path, **problem: Any) -> Run:
    scenarios: Literal["paper", "central"] = "paper" if PRESETS[model].uncertainty else "central"
    problem.setdefault("cvar_alpha", RISK_ALPHA)
    spec = Spec(case=case, model=model, switches=PRESETS[model], scenarios=scenarios, **problem)
    method: Literal["ef", "lshaped"] = "ef" if len(case.scenarios) <= _MOST_FOR_EF else "lshaped"
    return api.run_job(SolveJob(spec=spec, out=out, overwrite=True, method=method, gap=gap))


def _hold_storage(case: Case, solved: Path, factor: float, gap: float, *, out: Path) -> Run:
    prefixes = ("capacity[storage_power,", "capacity[storage_energy,")
    plan = load_run(solved).plan
    fixed = {name: factor * value for name, value in plan.items() if name.startswith(prefixes)}
    return _solve(case, gap=gap, out=out, fixed=fixed)
