"""Time methods x scenario counts x ranks, each cell in a fresh process."""

import itertools
import json
import shlex
import shutil
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from gridhedge.errors import InputError, SolveError
from gridhedge.jobs.declaring import taking
from gridhedge.jobs.options import ProblemOptions
from gridhedge.jobs.specs import make_spec
from gridhedge.power.case import save_case
from gridhedge.power.case.validate import checked
from gridhedge.runtime import machine
from gridhedge.runtime.launch import check_launcher, find_mpiexec
from gridhedge.runtime.writing import lock_folder, writing
from gridhedge.store import unrecorded
from gridhedge.store.folder import RunFolder, free_name
from gridhedge.store.ownership import Ledger
from gridhedge.store.run import json_text, load_run, read_versioned, write_json
from gridhedge.store.spec import Spec, differences, with_later_inputs
from gridhedge.studies import stock
from gridhedge.studies.measure import Measured, measure
from gridhedge.studies.options import BenchmarkOptions

COLUMNS = [
    "method",
    "scenarios",
    "ranks",
    "status",
    "seconds",
    "peak_memory_mb",
    "objective",
    "lower_bound",
    "gap",
    "upper_bound",
    "repeat",
    "elapsed_seconds",
    "iterations",
]
_RESULTS = ("benchmark.csv", "report.html")
_GRACE_SECONDS = 30  # for a solve to save its plan after its own time limit


@taking(BenchmarkOptions)
def run_benchmark(given: BenchmarkOptions) -> pd.DataFrame:
    """Run the cells that `out` lacks, then write the table and the page from all it holds."""
    sweep = checked(BenchmarkOptions, vars(given))
    overrides, say = sweep.overrides, sweep.say
    problem = ProblemOptions(
        sweep.case,
        model=sweep.model,
        scenarios=1,
        seed=sweep.seed,
        overrides=overrides,
        module=sweep.module,
        module_args=sweep.module_args,
    )
    spec = make_spec(problem)
    if "stock-ph" in sweep.methods and any(key.startswith("switches.") for key in overrides or ()):
        raise InputError("--methods stock-ph: it takes a --model, but no --set switches")
    folder, (own, shards) = Path(sweep.out), map(int, sweep.shard.split("/"))
    if own >= shards:
        raise InputError(f"--shard {sweep.shard}: write K/N with K from 0 to N - 1")
    check_launcher()
    _claim(folder, spec, sweep.gap)

    # Repeats are outermost, so that a drift in the machine's speed hits all methods alike.
    repeats = range(1, sweep.repeats + 1)
    grid = itertools.product(repeats, sweep.scenarios, sweep.ranks, sweep.methods)
    cells = {
        folder / "cells" / f"{method}_s{count}_r{size}_{repeat}": (repeat, count, size, method)
        for repeat, count, size, method in list(grid)[own::shards]
    }
    for cell in cells:
        if not (cell / "cell.json").exists():
            RunFolder(cell / "run", overwrite=True).check()
    for cell, (repeat, count, size, method) in cells.items():
        label = f"{method}, {count} scenarios, {size} rank{'s' * (size > 1)}"
        with lock_folder(cell):
            if (cell / "cell.json").exists():
                say(f"{label}: measured before")
                continue
            row: dict[str, Any] = {
                "method": method,
                "scenarios": count,
                "ranks": size,
                "repeat": repeat,
            }
            row |= _run_cell(
                spec.model_copy(update={"scenarios": count}), method, size, sweep, cell
            )
            row |= {"hardware": machine.hardware(), "versions": machine.versions()}
            write_json(cell / "cell.json", row)
        say(f"{label}: {row['status']} after {row['elapsed_seconds']:.1f} s")
        _merge(folder, report=False)
    return _merge(folder, report=True)


def _claim(folder: Path, spec: Spec, gap: float) -> None:
    """Cells of one folder must share their problem, or their times could not be compared."""
    settings = spec.model_dump(mode="json", exclude={"scenarios"}) | {"gap": gap}
    with lock_folder(folder, wait=True):
        path, ledger = folder / "settings.json", _ledger(folder)
        if path.exists():
            stored = read_versioned(path)["settings"]
            stored["case"] = with_later_inputs(stored.get("case"))
            if changed := differences(settings, stored):
                raise InputError(
                    f"{folder} holds a benchmark of another problem ({changed[0]}); "
                    "choose another --out"
                )
            ledger.check(_RESULTS)
            return
        for name in _RESULTS:
            if (folder / name).exists():
                raise InputError(f"{folder} holds {name} of another job; choose another --out")
        files = {}
        if spec.case is not None:
            if (case := folder / "cells" / "case").exists() and not ledger.path.exists():
                raise InputError(f"{case} is not part of a benchmark; choose another --out")
            with writing(folder), tempfile.TemporaryDirectory(prefix="gridhedge-") as scratch:
                save_case(spec.case, Path(scratch, "case"))
                files = {f"cells/case/{p.name}": p.read_bytes() for p in Path(scratch).glob("*/*")}
        ledger.write(files | {"settings.json": json_text({"settings": settings}).encode()})


def _ledger(folder: Path) -> Ledger:
    """Read it anew under each lock, because other shards write too."""
    return Ledger(folder, "benchmark", unrecorded.benchmark_files)


def _run_cell(
    spec: Spec, method: str, ranks: int, sweep: BenchmarkOptions, cell: Path
) -> dict[str, Any]:
    if ranks > (spec.count or ranks):
        return {"status": "more_ranks_than_scenarios", "elapsed_seconds": 0.0}
    # A log that a kill has cut short has no hash to know it by, so none is replaced.
    case, run, log = str(cell.parent / "case"), cell / "run", free_name(cell / "log.txt")
    RunFolder(run, overwrite=True).clear()
    if method == "stock-ph":
        command, seconds = stock.stock_command(spec, case, sweep.gap), sweep.time_limit
        ranks = stock.CYLINDERS * max(ranks // stock.CYLINDERS, 1)
    else:
        command = _solve_command(spec, case, method, sweep, run)
        seconds = sweep.time_limit + _GRACE_SECONDS
    if sweep.launcher or ranks > 1:
        launcher = shlex.split(sweep.launcher) if sweep.launcher else [find_mpiexec()]
        command = [*launcher, "-n", str(ranks), *command]
    if not shutil.which(command[0]):
        raise InputError(f"--launcher: there is no program {command[0]}")
    measured = measure(
        command, log, seconds, 1024 * (sweep.memory_limit or 0.9 * machine.shared_memory_gb())
    )
    if measured.exit_code == InputError.exit_code and method != "stock-ph":
        found: dict[str, Any] = {"status": "refused"}
    elif method == "stock-ph":
        found = _stock_result(log, measured, sweep.gap)
    elif measured.exit_code in (0, 3) and (run / "summary.json").exists():
        found = _own_result(run)
    else:
        found = {"status": measured.killed_for or "failed"}
    return found | {
        "seconds": measured.seconds if found["status"] == "converged" else None,
        "elapsed_seconds": measured.seconds,
        "peak_memory_mb": max(measured.peak_memory_mb, found.get("peak_memory_mb", 0)),
    }


def _solve_command(
    spec: Spec, case: str, method: str, sweep: BenchmarkOptions, run: Path
) -> list[str]:
    command = [sys.executable, "-m", "gridhedge", "solve", "--out", str(run)]
    command += ["--textbook"] if method == "textbook-ph" else ["--method", method]
    command += ["--scenarios", str(spec.scenarios), "--seed", str(spec.seed)]
    command += ["--gap", str(sweep.gap), "--time-limit", str(sweep.time_limit)]
    if spec.module is not None:
        return [*command, "--module", str(spec.module), "--", *spec.module_args]
    switches = [f"--set=switches.{k}={json.dumps(on)}" for k, on in asdict(spec.switches).items()]
    return [*command, case, "--model", spec.model, *switches]


def _own_result(folder: Path) -> dict[str, Any]:
    run = load_run(folder)
    keys = ("status", "objective", "lower_bound", "upper_bound", "gap", "iterations")
    history = run.table("convergence")
    return {key: run.summary[key] for key in (*keys, "peak_memory_mb")} | {
        "history": [[s, gap] for s, gap in zip(history.seconds, history.gap, strict=True)]
    }


def _stock_result(log: Path, measured: Measured, target: float) -> dict[str, Any]:
    """Stock mpi-sppy's bounds are taken as it prints them."""
    trace = stock.read_trace(log.read_text(errors="replace"))
    if not trace:
        return {"status": measured.killed_for or "failed"}
    gaps = [[seconds, abs(best - bound) / (abs(best) or 1)] for seconds, bound, best in trace]
    (_, bound, best), gap = trace[-1], gaps[-1][1]
    finished = "failed" if measured.exit_code else "converged" if gap <= target else "stalled"
    return {
        "status": measured.killed_for or finished,
        "objective": best,
        "lower_bound": min(bound, best),
        "upper_bound": max(bound, best),
        "gap": gap,
        "history": gaps,
    }


def crossings(cells: pd.DataFrame) -> list[str]:
    """Each scenario count at which one cell's lower bound lies above another's upper bound."""
    found = []
    for count, group in cells.groupby("scenarios"):
        if group.lower_bound.notna().any() and group.upper_bound.notna().any():
            low, high = group.loc[group.lower_bound.idxmax()], group.loc[group.upper_bound.idxmin()]
            # Stock mpi-sppy prints four decimals.
            rounding = 1e-4 * ("stock-ph" in (low.method, high.method))
            if low.lower_bound > high.upper_bound + 1e-6 * abs(high.upper_bound) + rounding:
                found.append(
                    f"at {count} scenarios the lower bound of {low.method}, "
                    f"{low.lower_bound:.10g}, is above the upper bound of {high.method}, "
                    f"{high.upper_bound:.10g}"
                )
    return found


def _merge(folder: Path, report: bool) -> pd.DataFrame:
    with lock_folder(folder, wait=True):
        rows = [read_versioned(path) for path in folder.glob("cells/*/cell.json")]
        cells = pd.DataFrame(rows, columns=[*COLUMNS, "history", "hardware", "versions"])
        numbers = [name for name in COLUMNS[4:] if name != "repeat"]
        cells = cells.astype(dict.fromkeys(numbers, float))
        cells = cells.sort_values(["scenarios", "method", "ranks", "repeat"], ignore_index=True)
        table, ledger = cells[COLUMNS].to_csv(index=False, float_format="%.10g"), _ledger(folder)
        ledger.write({"benchmark.csv": table.encode()})
        crossed = crossings(cells)
        if rows and (report or crossed):
            from gridhedge.report.benchmark import benchmark_page

            settings = read_versioned(folder / "settings.json")["settings"]
            ledger.write({"report.html": benchmark_page(cells, settings, crossed).encode()})
    if crossed:
        raise SolveError(f"BOUNDS CROSS in {folder}, so one of them is false: {'; '.join(crossed)}")
    return cells[COLUMNS]
