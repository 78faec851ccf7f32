"""The commands that find, evaluate, export and compare plans."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridhedge.cli.options import STOPPED, command
from gridhedge.jobs.options import EvaluateOptions, ExportOptions, SolveOptions


@command(SolveOptions)
def solve(**options: Any) -> int:
    """Find a plan for a case, a module, SMPS files or a PyPSA network, and prove its gap."""
    from gridhedge.api import solve_case
    from gridhedge.cli.display import progress_display, show_run

    with progress_display() as progress:
        run = solve_case(progress=progress, **options)
    show_run(run)
    return 0 if run.status == "converged" else STOPPED


@command(EvaluateOptions)
def evaluate(**options: Any) -> None:
    """Evaluate a saved plan on the same or on other scenarios."""
    from gridhedge.api import evaluate_plan
    from gridhedge.cli.display import show_run

    show_run(evaluate_plan(**options))


@command(ExportOptions)
def export(**options: Any) -> None:
    """Write the problem for any other solver: its extensive form as MPS, or as SMPS."""
    from gridhedge.api import export_mps

    print(f"Wrote {export_mps(**options)}")


def compare(
    runs: Annotated[
        list[Path],
        Argument(metavar="RUN_DIR...", help="Two or more runs. Differences are from the first."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for compare.csv and report.html.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier one.")] = False,
) -> None:
    """Put runs side by side, and say which differences their bounds prove."""
    from gridhedge.api.comparing import write_comparison

    print(*write_comparison(runs, out, overwrite)[1], sep="\n")
    print(f"See {out / 'report.html'} and {out / 'compare.csv'}")
