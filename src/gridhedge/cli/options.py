"""What several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

STOPPED = 3  # the exit code of a solve that a limit or a signal has ended

CaseFolder = Annotated[
    Path | None, Argument(metavar="[CASE]", help="A case folder. Default: the built-in Senegal.")
]
Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]
Model = Annotated[str | None, Option(metavar="m0|m1|m2", help="Configuration. Default: m2.")]
Scenarios = Annotated[
    str, Option(metavar="paper|N", help="The case's named scenarios, or N sampled ones.")
]
Seed = Annotated[int, Option(help="Seed of the sampled scenarios.")]
Reduce = Annotated[
    int | None, Option(metavar="N", help="Keep only N of the scenarios, weighted to stand for all.")
]
Gap = Annotated[float, Option(help="Relative gap at which to stop.")]
Ranks = Annotated[int | None, Option(help="Start this many MPI ranks. mpiexec and srun work too.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a value of the case. May be repeated."),
]
CvarWeight = Annotated[float, Option(help="Minimise expectation + this weight x CVaR.")]
CvarAlpha = Annotated[float, Option(help="Level of the CVaR.")]
Module = Annotated[
    Path | None,
    Option(metavar="FILE.py", help="A two-stage mpi-sppy module. Its own options follow --."),
]
Hourly = Annotated[bool, Option("--hourly", help="Write hourly.csv for a sample too.")]
Report = Annotated[bool, Option("--report", help="Write report.html too.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results.")]


def say(text: str) -> None:
    print(text, flush=True)
