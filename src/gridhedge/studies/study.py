"""Run a study: claim its folder, solve what that lacks, and write its page."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridhedge import api
from gridhedge.errors import InputError
from gridhedge.jobs.declaring import taking
from gridhedge.power.case import Region, load_case
from gridhedge.power.case.validate import checked
from gridhedge.runtime.launch import check_launcher, launched
from gridhedge.runtime.machine import usable_cores
from gridhedge.runtime.writing import lock_folder
from gridhedge.store import unrecorded
from gridhedge.store.folder import RunFolder
from gridhedge.store.ownership import Ledger
from gridhedge.store.run import Run, json_text, read_versioned
from gridhedge.store.spec import differences, with_later_inputs
from gridhedge.studies.options import StudyOptions
from gridhedge.studies.outputs import STUDY_FILES
from gridhedge.studies.sensitivity import varied_inputs
from gridhedge.studies.steps import finished, run_steps
from gridhedge.studies.study_steps import study_steps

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
    if isinstance(loaded, Region):
        raise InputError(
            f"{case} has zones, and the paper's study is of one country; use solve --report, and "
            "compare"
        )
    if overwrite and case and Path(case).resolve().is_relative_to((folder / "runs").resolve()):
        raise InputError(f"{case} would go with the study that is replaced; copy it elsewhere")
    if gap is None:
        # Late periods weigh little, so their indicators need a far smaller gap than the cost does.
        gap = 1e-3 if any(tech.unit_size_mw for tech in loaded.technologies.values()) else 1e-5
    varied = varied_inputs(loaded, options.vary)
    steps = study_steps(loaded, varied, options, gap, folder / "runs")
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
        from gridhedge.report.study.findings import Study
        from gridhedge.report.study.page import write_study

        with tempfile.TemporaryDirectory(prefix="gridhedge-") as scratch:
            runs = {name: _up_to_date(name, run, Path(scratch, name)) for name, run in runs.items()}
            study = Study(loaded, runs, list(varied), is_papers=loaded == load_case())
            return write_study(study, ledger)


def _up_to_date(name: str, run: Run, scratch: Path) -> Run:
    """Evaluate a plan again if its run is of a release that lacked columns that the page needs."""
    if "cost_split" in run.summary and (name != "m2" or "surplus_million" in run.table("expected")):
        return run
    again = api.evaluate_plan(run, out=scratch)
    return Run(scratch, again.summary | run.summary)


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
    elif path.exists() and (changed := differences(settings, _stored_settings(path))):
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


def _stored_settings(path: Path) -> dict[str, Any]:
    settings = read_versioned(path)["settings"]
    return settings | {"case": with_later_inputs(settings["case"])}
