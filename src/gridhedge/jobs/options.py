"""Every option of solve, evaluate and export, declared once.

The commands, the Python functions and the jobs all take their parameters from these classes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol

from pydantic import ConfigDict, Field

from gridhedge.jobs.declaring import Help
from gridhedge.runtime.progress import Progress, Report, ignore

if TYPE_CHECKING:
    import pandas as pd

    from gridhedge.power.case import AnyCase
    from gridhedge.store.run import Run

FINITE = ConfigDict(allow_inf_nan=False)
CASE_HELP = Help("A case folder. Default: the built-in Senegal.", "[CASE]", Path | None)

# These serve the study and the benchmark too.
Out = Annotated[str | Path, Help("Folder for the results.", "DIR", Path)]
Model = Annotated[str | None, Help("Configuration. Default: m2.", "m0|m1|m2")]
Seed = Annotated[int, Field(ge=0), Help("Seed of the sampled scenarios.")]
Gap = Annotated[float, Field(ge=0, lt=1), Help("Relative gap at which to stop.")]
Overwrite = Annotated[bool, Help("Replace earlier results.")]
Overrides = Annotated[
    Mapping[str, Any] | None,
    Help("Override a value of the case. May be repeated.", "KEY=VALUE", list[str] | None, "--set"),
]
Module = Annotated[
    str | Path | None,
    Help("An mpi-sppy module. Its own options follow --.", "FILE.py", Path | None),
]
Smps = Annotated[
    str | Path | None,
    Help(
        "A problem in SMPS: a .smps list, a folder, or a core file with its time and "
        "stoch files beside it. Without --scenarios, every scenario is taken.",
        "FILE",
        Path | None,
    ),
]
Stoch = Annotated[str | Path | None, Help("With --smps: another stoch file.", "FILE", Path | None)]
Pypsa = Annotated[
    str | Path | None,
    Help(
        "A PyPSA network, with its own scenarios. The objective includes the capital cost of "
        "extendable capacity that exists already.",
        "FILE.nc",
        Path | None,
    ),
]
CvarOmega = Annotated[
    float | None,
    Help(
        "With --pypsa: the omega of PyPSA's risk preference, which a file does not keep. "
        "Its alpha is --cvar-alpha.",
        "OMEGA",
    ),
]
Tree = Annotated[
    str | Mapping[int, int] | None,
    Help(
        "Let a case's plan adapt: with 2030:3,2040:2 it branches in 3 after 2030, and each branch "
        "in 2 after 2040.",
        "YEAR:N,...",
        str | None,
    ),
]
CvarWeight = Annotated[float, Help("Minimise expectation + this weight x CVaR.")]
CvarAlpha = Annotated[float, Help("Level of the CVaR.")]
Maximise = Annotated[bool, Help("With --smps: maximise, where the core file gives no sense.")]
RankCount = Annotated[
    int | None, Field(ge=1), Help("Start this many MPI ranks. mpiexec and srun work too.")
]


@dataclass(frozen=True)
class ProgressWithPlan(Progress):
    """What a `callback` gets: the progress, and the best plan so far, if there is one."""

    plan: "pd.Series | None" = None


Callback = Callable[[ProgressWithPlan], bool | None]


class RunOrResult(Protocol):
    @property
    def plan(self) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class ProblemOptions:
    """Which problem. They become a `Spec`, which checks their ranges."""

    case: Annotated["AnyCase | str | Path | None", CASE_HELP] = field(default=None, kw_only=False)
    model: Model = None
    scenarios: Annotated[
        int | str, Help("The case's named scenarios, or N sampled ones.", "paper|N", str)
    ] = "paper"
    seed: Seed = 0
    reduce: Annotated[
        int | None, Help("Keep only N of the scenarios, weighted to stand for all.", "N")
    ] = None
    tree: Tree = None
    overrides: Overrides = None
    cvar_weight: CvarWeight = 0.0
    cvar_alpha: CvarAlpha = 0.95
    module: Module = None
    module_args: Sequence[str] = ()
    smps: Smps = None
    stoch: Stoch = None
    maximise: Maximise = False
    pypsa: Pypsa = None
    cvar_omega: CvarOmega = None


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where a solve or an evaluation runs, and what it writes."""

    __pydantic_config__ = FINITE

    out: Out
    ranks: RankCount = None
    hourly: Annotated[bool, Help("Write hourly.csv for a sample too.")] = False
    second_stage: Annotated[bool, Help("Write second_stage.csv and duals.csv too.")] = False
    report: Annotated[bool, Help("Write report.html too.")] = False
    overwrite: Overwrite = False


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """How to solve, and when to stop."""

    __pydantic_config__ = FINITE

    method: Annotated[
        Literal["ef", "ph", "lshaped"] | None,
        Help(
            "ef: the extensive form. lshaped: the regularised multi-cut L-shaped method. "
            "ph: progressive hedging on cutting-plane models of bundles of scenarios, which also "
            "give its bound. Default: the one that should be fastest.",
            "ef|ph|lshaped",
            str | None,
        ),
    ] = None
    gap: Gap = 1e-3
    abs_gap: Annotated[
        float | None,
        Field(ge=0),
        Help(
            "Also stop when objective and bound are this close. "
            "Default: 1e-10 of the summed sizes of the objective's terms.",
            "A",
        ),
    ] = None
    time_limit: Annotated[
        float | None, Field(gt=0), Help("Stop then, with the best plan so far.", "SECONDS")
    ] = None
    max_iterations: Annotated[
        int | None, Field(ge=0), Help("Stop then, with the best plan so far.", "N")
    ] = None
    solver: Annotated[str | None, Help("A Pyomo solver for the extensive form.", "NAME")] = None
    textbook: Annotated[
        bool,
        Help(
            "PH with exact subproblems. With --cold-start it is plain PH, as published. Without, "
            "it starts from the default form's plan, and cuts help it."
        ),
    ] = False
    rho: Annotated[
        float | None,
        Field(gt=0),
        Help("PH's first rho, in the model's units. Default: one for each variable.", "R"),
    ] = None
    fixed_rho: Annotated[bool, Help("Do not adapt PH's rho.")] = False
    bundles: Annotated[
        int | None,
        Field(ge=1),
        Help(
            "PH's subproblems. Default: 4 or one a rank, and with --textbook one a scenario.", "N"
        ),
    ] = None
    cold_start: Annotated[
        bool,
        Help("Start PH without solving samples first. With --textbook, use no optimality cuts."),
    ] = False
    extensions: Annotated[
        Sequence[str | type] | str | type,
        Help(
            "An extension of mpi-sppy's PH, from a file or a module. May be repeated.",
            "FILE.py:CLASS",
            list[str] | None,
            "--extension",
        ),
    ] = ()
    extension_options: Annotated[
        Mapping[str, Any] | None,
        Help(
            "An entry of the options that extensions read. Dots in KEY nest. May be repeated.",
            "KEY=VALUE",
            list[str] | None,
            "--extension-option",
        ),
    ] = None
    ignore_memory: Annotated[bool, Help("Try an extensive form that seems too large.")] = False
    settings: Annotated[
        Any,  # a mapping, or `Settings`, whose import would slow --help
        Help(
            "One of the algorithms' constants, from docs/reference.md. May be repeated.",
            "KEY=VALUE",
            list[str] | None,
            "--setting",
        ),
    ] = None

    @property
    def hedging_flags(self) -> list[str]:
        """Those of the given options that only progressive hedging has."""
        given = {
            "--textbook": self.textbook,
            "--rho": self.rho,
            "--fixed-rho": self.fixed_rho,
            "--bundles": self.bundles,
            "--cold-start": self.cold_start,
            "--extension": self.extensions,
            "--extension-option": self.extension_options,
        }
        return [flag for flag, value in given.items() if value]

    @property
    def hedges(self) -> bool:
        return self.method == "ph" or bool(self.hedging_flags)


@dataclass(frozen=True, kw_only=True)
class EvidenceOptions:
    """What an evaluation says of a plan beyond its cost."""

    fresh: Annotated[bool, Help("Draw only scenarios that the plan was not fitted on.")] = False
    gap_batches: Annotated[
        int | None, Field(ge=2), Help("Bound the plan's true gap from N fresh batches.", "N")
    ] = None
    gap_batch_size: Annotated[int, Field(ge=1), Help("Scenarios in a batch.", "N")] = 20


@dataclass(frozen=True, kw_only=True)
class SteeringOptions:
    """Where a solve begins, how often it is repeated, and who watches it."""

    start: Annotated[
        "RunOrResult | str | Path | Mapping[str, float] | pd.Series | None",
        Help("Begin from this run's plan.", "RUN_DIR", Path | None),
    ] = None
    signal_passes: Annotated[
        int, Help("Solve N more times, with the signal of the plan just found.", "N")
    ] = 0
    progress: Report = ignore
    callback: Callback | None = None


@dataclass(frozen=True, kw_only=True)
class SolveOptions(SteeringOptions, RunOptions, MethodOptions, ProblemOptions):
    resume: Annotated[bool, Help("Go on from the checkpoint in --out, if there is one.")] = False


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(RunOptions, EvidenceOptions):
    run: Annotated["Run | str | Path", Help("The folder of a solved run.", "RUN_DIR", Path)] = (
        field(kw_only=False)
    )
    scenarios: Annotated[
        int | str | None,
        Help("Default: those that the plan was solved for.", "paper|N", str | None),
    ] = None
    seed: Annotated[int | None, Help("Default: the run's seed.")] = None
    value: Annotated[bool, Help("Find the wait-and-see cost, EVPI and VSS.")] = False


@dataclass(frozen=True, kw_only=True)
class ExportOptions(ProblemOptions):
    out: Annotated[
        str | Path,
        Help("The extensive form, or a list with its three files.", "FILE.mps|FILE.smps", Path),
    ]
    overwrite: Overwrite = False
