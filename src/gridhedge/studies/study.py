"""The paper's study, and what it leaves open, as a set of solves."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gridhedge import api
from gridhedge.case import Case, load_case
from gridhedge.errors import InputError
from gridhedge.jobs import Count, Options, SolveJob, Spec, differences
from gridhedge.launch import launched
from gridhedge.machine import usable_cores
from gridhedge.model.switches import PRESETS
from gridhedge.results.folder import lock_folder
from gridhedge.results.run import Run, load_run, read_versioned, write_json
from gridhedge.studies.sensitivity import CHANGES, scaled_case, varied_inputs
from gridhedge.studies.steps import Step, run_steps

RISK_WEIGHTS, RISK_ALPHA = (0.5, 2.0, 8.0), 0.8
SIGNAL_PASSES = 2
_MOST_FOR_EF = 12  # named scenarios
_OUTPUTS = ("report.html", "figures", "tables", "runs")


class StudyOptions(Options):
    gap: Annotated[float, Field(ge=0, lt=1)] | None
    fresh: Annotated[int, Field(ge=2)]
    seed: Annotated[int, Field(ge=0)]
    vary: tuple[str, ...]
    jobs: Count | None


def run_study(
    case: str | Path | None = None,
    *,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    vary: Sequence[str] = (),
    gap: float | None = None,
    fresh: int = 200,
    seed: int = 0,
    jobs: int | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = print,
) -> list[str]:
    """Solve what `out` lacks, write the figures, tables and page, and return the findings."""
    if (launcher := launched()) and launcher[1] > 1:
        raise InputError("study runs its own solves in parallel; start it without a launcher")
    options = StudyOptions.checked(gap=gap, fresh=fresh, seed=seed, vary=vary, jobs=jobs)
    loaded, folder = load_case(case, overrides), Path(out)
    if gap is None:
        # Late periods weigh little, so their indicators need a far smaller gap than the cost does.
        gap = 1e-3 if any(tech.unit_size_mw for tech in loaded.technologies.values()) else 1e-5
    steps = _steps(loaded, options, gap, folder / "runs")
    with lock_folder(folder):
        settings = {
            "case": loaded.model_dump(mode="json"),
            "gap": gap,
            "fresh": fresh,
            "seed": seed,
        }
        _claim(folder, settings, overwrite)
        runs = run_steps(steps, folder / "runs", options.jobs or usable_cores(), say)
        say("Drawing the figures")
        from gridhedge.report.study import write_study
        from gridhedge.studies.findings import Study

        return write_study(Study(loaded, runs, list(varied_inputs(loaded, vary))), folder)


def sensitivity_step(label: str, change: float) -> str:
    safe = "".join(
        c if c.isalnum() or c in "._" else f"_{ord(c):x}_" for c in label.replace(" ", "_")
    )
    return f"vary_{safe}_{'up' if change > 0 else 'down'}"


def _claim(folder: Path, settings: dict[str, Any], overwrite: bool) -> None:
    path = folder / "study.json"
    if not path.exists():
        if present := [name for name in _OUTPUTS if (folder / name).exists()]:
            raise InputError(f"{folder / present[0]} is not part of a study; choose another --out")
    elif overwrite:
        (folder / "report.html").unlink(missing_ok=True)
        for name in _OUTPUTS[1:]:
            shutil.rmtree(folder / name, ignore_errors=True)
    elif changed := differences(settings, read_versioned(path)["settings"]):
        raise InputError(
            f"{folder} holds another study ({changed[0]}); choose another --out or add --overwrite"
        )
    write_json(path, {"settings": settings})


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


def _solve(case: Case, model: str = "m2", *, gap: float, out: Path, **problem: Any) -> Run:
    scenarios = "paper" if PRESETS[model].uncertainty else "central"
    problem.setdefault("cvar_alpha", RISK_ALPHA)
    spec = Spec.checked(
        case=case, model=model, switches=PRESETS[model], scenarios=scenarios, **problem
    )
    method = "ef" if len(case.scenarios) <= _MOST_FOR_EF else "lshaped"
    return api.run_job(SolveJob.checked(spec=spec, out=out, overwrite=True, method=method, gap=gap))


def _hold_storage(case: Case, solved: Path, factor: float, gap: float, *, out: Path) -> Run:
    prefixes = ("capacity[storage_power,", "capacity[storage_energy,")
    plan = load_run(solved).plan
    fixed = {name: factor * value for name, value in plan.items() if name.startswith(prefixes)}
    return _solve(case, gap=gap, out=out, fixed=fixed)
