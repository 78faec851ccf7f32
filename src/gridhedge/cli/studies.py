"""The commands that run many solves, and the one that checks the machine."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridhedge.cli import options as o
from gridhedge.studies.options import BenchmarkOptions, StudyOptions


@o.command(StudyOptions)
def study(out: Path, **options: Any) -> None:
    """Run the paper's whole study. Run it again to go on where it stopped."""
    from gridhedge.studies.study import run_study

    findings = run_study(out=out, say=o.say, **options)
    print(*(f"\n{textwrap.fill(finding, 96)}" for finding in findings), sep="\n")
    print(f"\nSee {out / 'report.html'}")


@o.command(BenchmarkOptions)
def benchmark(out: Path, **options: Any) -> None:
    """Time the methods against each other. Run it again to go on where it stopped."""
    from gridhedge.studies.benchmark import run_benchmark

    run_benchmark(out=out, say=o.say, **options)
    print(f"See {out / 'report.html'} and {out / 'benchmark.csv'}, with table.tex and figures/")


def run(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="An experiment, as in runs/.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: out/FILE.")] = None,
    problems: Annotated[
        Path | None, Option(metavar="DIR", help="The folder that the file calls {problems}.")
    ] = None,
) -> int:
    """Run an experiment. Steps that finished before are kept."""
    from gridhedge.studies.experiment import run_experiment

    return 0 if run_experiment(file, out, o.say, problems) else o.STOPPED


def doctor(
    launcher: Annotated[
        str | None,
        Option(metavar="COMMAND", help="In place of mpiexec, such as 'srun --mpi=pmi2'."),
    ] = None,
) -> None:
    """Check that launcher, MPI and solvers work together."""
    from gridhedge.jobs.doctor import examine

    examine(launcher, o.say)
