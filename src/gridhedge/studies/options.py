"""Every option of the study and of the benchmark, declared once as in `jobs.options`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field

from gridhedge.jobs import options as shared
from gridhedge.jobs.declaring import Help

CaseFolder = Annotated[str | Path | None, shared.CASE_HELP]
Counts = Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1)]
Files = str | Path | tuple[str | Path, ...] | None
USUAL_COUNTS = (5, 20, 100)


@dataclass(frozen=True, kw_only=True)
class _ManySolves:
    __pydantic_config__ = shared.FINITE

    case: CaseFolder = field(default=None, kw_only=False)
    out: shared.Out
    overrides: shared.Overrides = None
    seed: shared.Seed = 0
    say: Callable[[str], None] = print


@dataclass(frozen=True, kw_only=True)
class StudyOptions(_ManySolves):
    vary: Annotated[
        tuple[str, ...],
        Help("Another input to move by 10 %. May be repeated.", "KEY", list[str] | None),
    ] = ()
    gap: Annotated[
        float | None,
        Field(ge=0, lt=1),
        Help("Of each solve. Default: 1e-5, or 1e-3 with unit sizes."),
    ] = None
    fresh: Annotated[int, Field(ge=2), Help("Scenarios to test the plans on.", "N")] = 200
    jobs: Annotated[int | None, Field(ge=1), Help("Solves at a time. Default: one a core.")] = None
    overwrite: shared.Overwrite = False


@dataclass(frozen=True, kw_only=True)
class BenchmarkOptions(_ManySolves):
    scenarios: Annotated[
        Counts,
        Help(
            "Counts of sampled scenarios. With --smps or --pypsa, the default is every scenario.",
            "N,N",
            str,
        ),
    ] = USUAL_COUNTS
    methods: Annotated[
        tuple[str, ...],
        Field(min_length=1),
        Help(
            "Of ef, ph, lshaped, default, plain-ph, textbook-ph, stock-ph, stock-lshaped, "
            "scip-benders, pypsa-hipo and earlier. Settings may follow a name: "
            "'ph --rho 1,ph --rho 10'.",
            "M,M",
            str,
        ),
    ] = ("ef", "ph", "lshaped")
    ranks: Annotated[Counts, Help("Counts of ranks.", "R,R", str)] = (1, 2)
    repeats: Annotated[int, Field(ge=1), Help("Runs of each cell.")] = 1
    seeds: Annotated[
        tuple[Annotated[int, Field(ge=0)], ...],
        Help(
            "Run each cell on each seed's sample. Default: --seed.",
            "S,S",
            str | None,
        ),
    ] = ()
    weak: Annotated[bool, Help("Weak scaling: --scenarios are for each rank.")] = False
    model: shared.Model = None
    tree: shared.Tree = None
    cvar_weight: shared.CvarWeight = 0.0
    cvar_alpha: shared.CvarAlpha = 0.95
    earlier: Annotated[
        str | None, Help("The git revision of gridhedge that the method `earlier` runs.", "COMMIT")
    ] = None
    gap: shared.Gap = 1e-3
    time_limit: Annotated[float, Field(gt=0), Help("For each cell.", "SECONDS")] = 1800
    memory_limit: Annotated[
        float | None, Field(gt=0), Help("For each cell. Default: 90 % of the machine's.", "GB")
    ] = None
    module: Annotated[
        Files, Help("An mpi-sppy module. May be repeated.", "FILE.py", list[Path] | None)
    ] = None
    module_args: Sequence[str] = ()
    smps: Annotated[
        Files, Help("A problem in SMPS. May be repeated.", "FILE", list[Path] | None)
    ] = None
    suite: Annotated[
        str | Path | None, Help("Add ten standard problems, from this folder.", "DIR", Path | None)
    ] = None
    stoch: shared.Stoch = None
    maximise: shared.Maximise = False
    pypsa: Annotated[
        Files, Help("A PyPSA network. May be repeated.", "FILE.nc", list[Path] | None)
    ] = None
    cvar_omega: shared.CvarOmega = None
    launcher: Annotated[
        str | None, Help("In place of mpiexec; it is given -n RANKS.", "COMMAND")
    ] = None
    shard: Annotated[
        str, Field(pattern=r"^\d+/[1-9]\d*$"), Help("Run every Nth cell, from the Kth.", "K/N")
    ] = "0/1"
