"""A benchmark's folder: which problems it holds, and the results that are merged from its cells.

One problem's `settings.json` and `cells/` lie in the folder itself. Several problems each have
theirs under `problems/`.
"""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from gridhedge.errors import InputError, SolveError
from gridhedge.power.case import save_case
from gridhedge.report.benchmark.summaries import SIZES
from gridhedge.runtime.writing import lock_folder, writing
from gridhedge.store import unrecorded
from gridhedge.store.ownership import Ledger
from gridhedge.store.run import json_text, read_versioned
from gridhedge.store.spec import differences, with_later_inputs
from gridhedge.studies.outputs import BENCHMARK_FILES
from gridhedge.studies.problems import Subject, name_of

COLUMNS = [
    *("method", "scenarios", "ranks", "status", "seconds", "peak_memory_mb", "objective"),
    *("lower_bound", "gap", "upper_bound", "repeat", "elapsed_seconds", "iterations", "passes"),
    *("problem", "seed", "cpu_seconds", "start_up_seconds", "critical_path_seconds", "imbalance"),
    *("collectives", "bytes_sent", "hosts", "other_load", *SIZES),
]
_NOT_FLOATS = ("method", "scenarios", "ranks", "status", "repeat", "problem", "seed")
_FOR_THE_REPORT = ("history", "seconds_by_phase", "time_limit", "hardware", "versions", "mpi")


def claim(folder: Path, subjects: list[Subject], gap: float) -> list[Path]:
    """Return each problem's folder. Its cells must share it, or they could not be compared."""
    if len(subjects) == 1 and not _holds_several(folder):
        _claim(folder, _settings(subjects[0], gap), subjects[0])
        return [folder]
    _claim(folder, {"several_problems": True, "gap": gap}, None)
    homes = [folder / "problems" / subject.folder_name for subject in subjects]
    for home, subject in zip(homes, subjects, strict=True):
        _claim(home, _settings(subject, gap), subject)
    return homes


def withdraw(folder: Path) -> None:
    """Remove the results, and keep the cells."""
    with lock_folder(folder, wait=True):
        _ledger(folder).remove(BENCHMARK_FILES)


def merge(folder: Path, report: bool) -> pd.DataFrame:
    """Write the table of all cells, and the other results if asked or if bounds cross."""
    with lock_folder(folder, wait=True):
        homes = sorted(folder.glob("problems/*/")) if _holds_several(folder) else [folder]
        stored = {
            home: read_versioned(home / "settings.json")
            for home in homes
            if (home / "settings.json").exists()  # another shard may be just starting
        }
        problems = {_name(own): own["settings"] for own in stored.values()}
        cells, ledger = _cells(stored), _ledger(folder)
        files = {"benchmark.csv": cells[COLUMNS].to_csv(index=False, float_format="%.10g").encode()}
        ledger.write(files)
        crossed = _crossings(cells)
        if len(cells) and (report or crossed):
            from gridhedge.report.benchmark.page import benchmark_files

            ledger.write(drawn := benchmark_files(cells, problems, crossed))
            ledger.remove([name for name in BENCHMARK_FILES if name not in files | drawn])
    if crossed:
        raise SolveError(f"BOUNDS CROSS in {folder}, so one of them is false: {'; '.join(crossed)}")
    return cells[COLUMNS]


def _settings(subject: Subject, gap: float) -> dict[str, Any]:
    settings = subject.spec.model_dump(mode="json", exclude={"scenarios"}) | {"gap": gap}
    return settings | ({"every_scenario": True} if subject.takes_all else {})


def _holds_several(folder: Path) -> bool:
    path = folder / "settings.json"
    return path.exists() and "several_problems" in read_versioned(path)["settings"]


def _claim(folder: Path, settings: dict[str, Any], subject: Subject | None) -> None:
    with lock_folder(folder, wait=True):
        path, ledger = folder / "settings.json", _ledger(folder)
        if path.exists():
            stored = read_versioned(path)["settings"]
            if subject is None and "several_problems" not in stored:
                raise InputError(f"{folder} holds a benchmark of one problem; choose another --out")
            if "case" in stored:
                stored["case"] = with_later_inputs(stored["case"])
            if changed := differences(settings, stored):
                raise InputError(
                    f"{folder} holds a benchmark of another problem ({changed[0]}); "
                    "choose another --out"
                )
            ledger.check(BENCHMARK_FILES)
            return
        for name in BENCHMARK_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} holds {name} of another job; choose another --out")
        ledger.check(BENCHMARK_FILES)
        files = {}
        if subject is not None and subject.spec.case is not None:
            if (case := folder / "cells" / "case").exists() and not ledger.path.exists():
                raise InputError(f"{case} is not part of a benchmark; choose another --out")
            with writing(folder), tempfile.TemporaryDirectory(prefix="gridhedge-") as scratch:
                save_case(subject.spec.case, Path(scratch, "case"))
                files = {f"cells/case/{p.name}": p.read_bytes() for p in Path(scratch).glob("*/*")}
        named = {} if subject is None else {"name": subject.name}
        ledger.write(files | {"settings.json": json_text(named | {"settings": settings}).encode()})


def _ledger(folder: Path) -> Ledger:
    """Read it anew under each lock, because other shards write too."""
    return Ledger(folder, "benchmark", unrecorded.benchmark_files)


def _name(stored: dict[str, Any]) -> str:
    return stored.get("name") or name_of(stored["settings"])


def _cells(stored: dict[Path, dict[str, Any]]) -> pd.DataFrame:
    """Return every cell as a row, given what each problem's folder has in `settings.json`."""
    rows = [
        {"problem": _name(own), "seed": own["settings"]["seed"]} | read_versioned(path)
        for home, own in stored.items()
        for path in home.glob("cells/*/cell.json")
    ]
    cells = pd.DataFrame(rows, columns=[*COLUMNS, *_FOR_THE_REPORT])
    cells = cells.astype({name: float for name in COLUMNS if name not in _NOT_FLOATS})
    order = ["problem", "scenarios", "method", "ranks", "seed", "repeat"]
    return cells.sort_values(order, ignore_index=True)


def _crossings(cells: pd.DataFrame) -> list[str]:
    """Return each sample on which one cell's lower bound lies above another's upper bound."""
    found = []
    for (problem, count, seed), group in cells.groupby(["problem", "scenarios", "seed"]):
        if group.lower_bound.notna().any() and group.upper_bound.notna().any():
            low, high = group.loc[group.lower_bound.idxmax()], group.loc[group.upper_bound.idxmin()]
            # Stock mpi-sppy prints four decimals.
            rounding = 1e-4 if "stock-ph" in (low.method, high.method) else 0
            if low.lower_bound > high.upper_bound + 1e-6 * abs(high.upper_bound) + rounding:
                found.append(
                    f"on {problem} with seed {seed}, at {count} scenarios the lower bound of "
                    f"{low.method}, {low.lower_bound:.10g}, is above the upper bound of "
                    f"{high.method}, {high.upper_bound:.10g}"
                )
    return found
