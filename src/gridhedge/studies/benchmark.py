"""Time methods x scenario counts x ranks, each cell in a fresh process."""

import itertools
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from gridhedge.errors import InputError, SolveError
from gridhedge.jobs.declaring import taking
from gridhedge.jobs.options import ProblemOptions
from gridhedge.jobs.problems import smps_problem
from gridhedge.jobs.specs import make_spec
from gridhedge.power.case import save_case
from gridhedge.power.case.validate import checked
from gridhedge.pypsa.files import read_network
from gridhedge.pypsa.networks import scenarios_of
from gridhedge.runtime import machine
from gridhedge.runtime.launch import check_launcher
from gridhedge.runtime.writing import lock_folder, writing
from gridhedge.solve.kernel.build import fill_cache
from gridhedge.store import unrecorded
from gridhedge.store.folder import RunFolder
from gridhedge.store.ownership import Ledger
from gridhedge.store.run import json_text, read_versioned, write_json
from gridhedge.store.spec import Spec, differences, with_later_inputs
from gridhedge.studies.contenders import Contender
from gridhedge.studies.earlier import earlier_source
from gridhedge.studies.kept.cells import KeptCells
from gridhedge.studies.options import USUAL_COUNTS, BenchmarkOptions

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
    "passes",
]
_RESULTS = ("benchmark.csv", "report.html")


@taking(BenchmarkOptions)
def run_benchmark(given: BenchmarkOptions) -> pd.DataFrame:
    """Run the cells that `out` lacks, then write the table and the page from all it holds."""
    sweep = checked(BenchmarkOptions, vars(given))
    overrides, say = sweep.overrides, sweep.say
    takes_all = (sweep.smps or sweep.pypsa) is not None and given.scenarios is USUAL_COUNTS
    problem = ProblemOptions(
        sweep.case,
        model=sweep.model,
        scenarios="paper" if takes_all else sweep.scenarios[0] if sweep.pypsa else 1,
        pypsa=sweep.pypsa,
        cvar_omega=sweep.cvar_omega,
        smps=sweep.smps,
        stoch=sweep.stoch,
        maximise=sweep.maximise,
        seed=sweep.seed,
        overrides=overrides,
        cvar_weight=sweep.cvar_weight,
        cvar_alpha=sweep.cvar_alpha,
        module=sweep.module,
        module_args=sweep.module_args,
    )
    spec, counts = make_spec(problem), sweep.scenarios
    if spec.smps is not None:
        count = len(smps_problem(spec, lambda note: say(f"warning: {note}")).names)
        counts = (count,) if takes_all else counts
    if spec.pypsa is not None:
        network = read_network(spec.pypsa, lambda note: say(f"warning: {note}"))
        counts = (len(scenarios_of(network, str(spec.pypsa))[0]),)
    contenders = [Contender.read(text) for text in sweep.methods]
    _check_methods(sweep, [each.method for each in contenders], spec)
    for each in contenders:
        for flag in each.repeated:
            say(f"warning: {each.label}: {flag} is given more than once; the last one counts")
    folder, (own, shards) = Path(sweep.out), map(int, sweep.shard.split("/"))
    if own >= shards:
        raise InputError(f"--shard {sweep.shard}: write K/N with K from 0 to N - 1")
    check_launcher()
    _claim(folder, spec, sweep.gap, takes_all)
    kept = KeptCells(folder, spec, sweep, takes_all)
    kept.check()
    fill_cache()

    # Repeats are outermost, so that a drift in the machine's speed hits all methods alike.
    repeats = range(1, sweep.repeats + 1)
    grid = itertools.product(repeats, counts, sweep.ranks, contenders)
    cells = {
        folder / "cells" / f"{each.file_name}_s{count}_r{size}_{repeat}": (
            repeat,
            count,
            size,
            each,
        )
        for repeat, count, size, each in list(grid)[own::shards]
    }
    for cell in cells:
        if not (cell / "cell.json").exists():
            RunFolder(cell / "run", overwrite=True).check()
    for cell, (repeat, count, size, contender) in cells.items():
        method = contender.label
        label = f"{method}, {count} scenarios, {size} rank{'s' * (size > 1)}"
        with lock_folder(cell):
            if (cell / "cell.json").exists():
                before = read_versioned(cell / "cell.json")
                if (revision := before.get("revision", sweep.earlier)) != sweep.earlier:
                    raise InputError(f"{cell} was measured on {revision}; choose another --out")
                short = "" if before["status"] == "converged" else f" ({before['status']})"
                say(f"{label}: measured before{short}")
                continue
            row: dict[str, Any] = {
                "method": method,
                "scenarios": count,
                "ranks": size,
                "repeat": repeat,
            }
            row |= kept.measure(cell, count, contender, size)
            row |= {"hardware": machine.hardware(), "versions": machine.versions()}
            write_json(cell / "cell.json", row)
        say(f"{label}: {row['status']} after {row['elapsed_seconds']:.1f} s")
        _merge(folder, report=False)
    try:
        kept.check_again()
    except InputError:
        with lock_folder(folder, wait=True):
            _ledger(folder).remove(_RESULTS)  # they mix two models; the cells remain
        raise
    return _merge(folder, report=True)


def _check_methods(sweep: BenchmarkOptions, methods: list[str], spec: Spec) -> None:
    overrides = sweep.overrides or {}
    if "scip-benders" in methods and find_spec("pyscipopt") is None:
        raise InputError("--methods scip-benders needs PySCIPOpt: pip install 'gridhedge[peers]'")
    if "stock-ph" in methods and any(key.startswith("switches.") for key in overrides):
        raise InputError("--methods stock-ph: it takes a --model, but no --set switches")
    if "stock-ph" in methods and spec.cvar_weight:
        raise InputError("--methods stock-ph: it takes no --cvar-weight")
    if "pypsa-hipo" in methods and spec.pypsa is None:
        raise InputError("--methods pypsa-hipo: it solves only a --pypsa network")
    if "pypsa-hipo" in methods and spec.cvar_omega == 1:
        raise InputError("--methods pypsa-hipo: its plan cannot be evaluated at --cvar-omega 1")
    if ("earlier" in methods) != (sweep.earlier is not None):
        raise InputError("--methods earlier and --earlier COMMIT go together")
    if sweep.earlier is not None:
        if overrides:
            raise InputError("--methods earlier: it reads the case as it is, and takes no --set")
        earlier_source(sweep.earlier)


def _claim(folder: Path, spec: Spec, gap: float, takes_all: bool) -> None:
    """Cells of one folder must share their problem, or their times could not be compared."""
    settings = spec.model_dump(mode="json", exclude={"scenarios"}) | {"gap": gap}
    if takes_all:
        settings["every_scenario"] = True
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


def crossings(cells: pd.DataFrame) -> list[str]:
    """Each scenario count at which one cell's lower bound lies above another's upper bound."""
    found = []
    for count, group in cells.groupby("scenarios"):
        if group.lower_bound.notna().any() and group.upper_bound.notna().any():
            low, high = group.loc[group.lower_bound.idxmax()], group.loc[group.upper_bound.idxmin()]
            # Stock mpi-sppy prints four decimals.
            rounding = 1e-4 if "stock-ph" in (low.method, high.method) else 0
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
