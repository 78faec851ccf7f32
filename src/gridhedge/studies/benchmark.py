"""Time problems x methods x scenario counts x ranks x seeds, each cell in a fresh process."""

import itertools
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from gridhedge.errors import InputError
from gridhedge.jobs.declaring import taking
from gridhedge.power.case.validate import checked
from gridhedge.runtime import machine
from gridhedge.runtime.launch import check_launcher
from gridhedge.runtime.writing import lock_folder
from gridhedge.solve.kernel.build import fill_cache
from gridhedge.store.folder import RunFolder
from gridhedge.store.run import read_versioned, write_json
from gridhedge.studies.contenders import Contender
from gridhedge.studies.earlier import earlier_source
from gridhedge.studies.kept import results
from gridhedge.studies.kept.cells import KeptCells, Sample
from gridhedge.studies.options import USUAL_COUNTS, BenchmarkOptions
from gridhedge.studies.problems import Subject, subjects_of


@dataclass(frozen=True)
class _Planned:
    """A cell that the options ask for."""

    subject: Subject
    kept: KeptCells
    sample: Sample
    contender: Contender
    ranks: int
    repeat: int

    @property
    def folder(self) -> Path:
        count, seed = self.sample
        name = f"{self.contender.file_name}_s{count}_r{self.ranks}_{self.repeat}"
        suffix = "" if seed == self.subject.spec.seed else f"_seed{seed}"
        return self.kept.folder / "cells" / (name + suffix)

    def label(self, with_problem: bool) -> str:
        ranks, (count, seed) = self.ranks, self.sample
        words = [self.contender.label, f"{count} scenarios", f"{ranks} rank{'s' * (ranks > 1)}"]
        seeds = [f"seed {seed}"] * (len(self.subject.seeds) > 1)
        return ", ".join([self.subject.name] * with_problem + words + seeds)


@taking(BenchmarkOptions)
def run_benchmark(given: BenchmarkOptions) -> pd.DataFrame:
    """Run the cells that `out` lacks, then write the tables and figures from all it holds."""
    sweep = checked(BenchmarkOptions, vars(given))
    subjects = subjects_of(sweep, has_counts=given.scenarios is not USUAL_COUNTS)
    contenders = [Contender.read(text) for text in sweep.methods]
    _check_methods(sweep, [each.method for each in contenders], subjects)
    for each in contenders:
        for flag in each.repeated:
            sweep.say(f"warning: {each.label}: {flag} is given more than once; the last one counts")
    folder, (own, shards) = Path(sweep.out), map(int, sweep.shard.split("/"))
    if own >= shards:
        raise InputError(f"--shard {sweep.shard}: write K/N with K from 0 to N - 1")
    check_launcher()
    homes = zip(results.claim(folder, subjects, sweep.gap), subjects, strict=True)
    problems = [(each, KeptCells(home, each.spec, sweep, each.takes_all)) for home, each in homes]
    for _, kept in problems:
        kept.check()
    fill_cache()

    # Repeats and seeds come first, so that a drift in the machine's speed hits all methods alike.
    planned = [
        _Planned(subject, kept, (count * (ranks if sweep.weak else 1), seed), method, ranks, repeat)
        for repeat in range(1, sweep.repeats + 1)
        for subject, kept in problems
        for seed, count, ranks, method in itertools.product(
            subject.seeds, subject.counts, sweep.ranks, contenders
        )
    ]
    cells = {cell.folder: cell for cell in planned[own::shards]}
    for path in cells:
        if not (path / "cell.json").exists():
            RunFolder(path / "run", overwrite=True).check()
    for cell in cells.values():
        if _measure(cell, sweep, cell.label(with_problem=len(subjects) > 1)):
            results.merge(folder, report=False)
    try:
        for _, kept in problems:
            kept.check_again()
    except InputError:
        results.withdraw(folder)  # they mix two models
        raise
    return results.merge(folder, report=True)


def _measure(cell: _Planned, sweep: BenchmarkOptions, label: str) -> bool:
    """Run a cell unless it has been measured before, and return whether it was run."""
    folder, (count, seed) = cell.folder, cell.sample
    with lock_folder(folder):
        if (folder / "cell.json").exists():
            before = read_versioned(folder / "cell.json")
            if (revision := before.get("revision", sweep.earlier)) != sweep.earlier:
                raise InputError(f"{folder} was measured on {revision}; choose another --out")
            short = "" if before["status"] == "converged" else f" ({before['status']})"
            sweep.say(f"{label}: measured before{short}")
            return False
        row: dict[str, Any] = {"method": cell.contender.label, "scenarios": count, "seed": seed}
        row |= {"ranks": cell.ranks, "repeat": cell.repeat, "time_limit": sweep.time_limit}
        row |= cell.kept.measure(folder, cell.sample, cell.contender, cell.ranks)
        row |= {"hardware": machine.hardware(), "versions": machine.versions()}
        write_json(folder / "cell.json", row)
    sweep.say(f"{label}: {row['status']} after {row['elapsed_seconds']:.1f} s")
    return True


def _check_methods(sweep: BenchmarkOptions, methods: list[str], subjects: list[Subject]) -> None:
    overrides, specs = sweep.overrides or {}, [subject.spec for subject in subjects]
    if "scip-benders" in methods and find_spec("pyscipopt") is None:
        raise InputError("--methods scip-benders needs PySCIPOpt: pip install 'gridhedge[peers]'")
    if "stock-ph" in methods and any(key.startswith("switches.") for key in overrides):
        raise InputError("--methods stock-ph: it takes a --model, but no --set switches")
    if "stock-ph" in methods and any(spec.cvar_weight for spec in specs):
        raise InputError("--methods stock-ph: it takes no --cvar-weight")
    if "stock-ph" in methods and sweep.tree is not None:
        raise InputError("--methods stock-ph: it takes no --tree")
    if "pypsa-hipo" in methods and any(spec.pypsa is None for spec in specs):
        raise InputError("--methods pypsa-hipo: it solves only a --pypsa network")
    if "pypsa-hipo" in methods and sweep.cvar_omega == 1:
        raise InputError("--methods pypsa-hipo: its plan cannot be evaluated at --cvar-omega 1")
    if ("earlier" in methods) != (sweep.earlier is not None):
        raise InputError("--methods earlier and --earlier COMMIT go together")
    if sweep.earlier is not None:
        if overrides:
            raise InputError("--methods earlier: it reads the case as it is, and takes no --set")
        earlier_source(sweep.earlier)
