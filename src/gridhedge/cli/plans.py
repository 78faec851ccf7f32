"""The commands that find, cost and export one plan."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gridhedge.cli import options as o


def solve(
    context: typer.Context,
    out: o.Out,
    case: o.CaseFolder = None,
    model: o.Model = None,
    method: Annotated[
        str | None,
        Option(
            metavar="ef|ph|lshaped",
            help="Extensive form, progressive hedging or L-shaped. "
            "Default: lshaped, or ef if the second stage has integers.",
        ),
    ] = None,
    scenarios: o.Scenarios = "paper",
    seed: o.Seed = 0,
    reduce: o.Reduce = None,
    gap: o.Gap = 0.001,
    abs_gap: Annotated[
        float | None,
        Option(
            metavar="A",
            help="Also stop when objective and bound are this close. "
            "Default: 1e-10 of the summed sizes of the objective's terms.",
        ),
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop then, with the best plan so far.")
    ] = None,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="Stop then, with the best plan so far.")
    ] = None,
    ranks: o.Ranks = None,
    settings: o.Settings = None,
    cvar_weight: o.CvarWeight = 0.0,
    cvar_alpha: o.CvarAlpha = 0.95,
    signal_passes: Annotated[
        int, Option(metavar="N", help="Solve N more times, with the signal of the plan just found.")
    ] = 0,
    module: o.Module = None,
    solver: Annotated[
        str | None, Option(metavar="NAME", help="A Pyomo solver for the extensive form.")
    ] = None,
    textbook: Annotated[
        bool,
        Option("--textbook", help="PH with one exact subproblem a scenario and no level step."),
    ] = False,
    hourly: o.Hourly = False,
    report: o.Report = False,
    ignore_memory: Annotated[
        bool, Option("--ignore-memory", help="Try an extensive form that seems too large.")
    ] = False,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the checkpoint in --out, if there is one.")
    ] = False,
    overwrite: o.Overwrite = False,
) -> int:
    """Find a capacity and tariff plan."""
    from gridhedge.api import solve_case
    from gridhedge.cli.display import progress_display, show_run
    from gridhedge.power.case.files import parse_overrides

    with progress_display() as progress:
        run = solve_case(
            case,
            out=out,
            model=model,
            method=method,
            scenarios=scenarios,
            seed=seed,
            reduce=reduce,
            gap=gap,
            abs_gap=abs_gap,
            time_limit=time_limit,
            max_iterations=max_iterations,
            ranks=ranks,
            overrides=parse_overrides(settings or ()),
            cvar_weight=cvar_weight,
            cvar_alpha=cvar_alpha,
            module=module,
            module_args=context.obj,
            solver=solver,
            textbook=textbook,
            resume=resume,
            report=report,
            ignore_memory=ignore_memory,
            signal_passes=signal_passes,
            hourly=hourly,
            overwrite=overwrite,
            progress=progress,
        )
    show_run(run)
    return 0 if run.status == "converged" else o.STOPPED


def evaluate(
    run_dir: Annotated[Path, Argument(metavar="RUN_DIR", help="The folder of a solved run.")],
    out: o.Out,
    scenarios: Annotated[
        str | None, Option(metavar="paper|N", help="Default: those that the plan was solved for.")
    ] = None,
    seed: Annotated[int | None, Option(help="Default: the run's seed.")] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Draw only scenarios that the plan was not fitted on.")
    ] = False,
    gap_batches: Annotated[
        int | None, Option(metavar="N", help="Bound the plan's true gap from N fresh batches.")
    ] = None,
    gap_batch_size: Annotated[int, Option(metavar="N", help="Scenarios in a batch.")] = 20,
    value: Annotated[
        bool, Option("--value", help="Find the wait-and-see cost, EVPI and VSS.")
    ] = False,
    ranks: o.Ranks = None,
    hourly: o.Hourly = False,
    report: o.Report = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Cost a saved plan on the same or on other scenarios."""
    from gridhedge.api import evaluate_plan
    from gridhedge.cli.display import show_run

    run = evaluate_plan(
        run_dir,
        out=out,
        scenarios=scenarios,
        seed=seed,
        fresh=fresh,
        gap_batches=gap_batches,
        gap_batch_size=gap_batch_size,
        value=value,
        report=report,
        ranks=ranks,
        hourly=hourly,
        overwrite=overwrite,
    )
    show_run(run)


def export(
    context: typer.Context,
    out: Annotated[Path, Option(metavar="FILE.mps", help="File to write.")],
    case: o.CaseFolder = None,
    model: o.Model = None,
    scenarios: o.Scenarios = "paper",
    seed: o.Seed = 0,
    reduce: o.Reduce = None,
    settings: o.Settings = None,
    cvar_weight: o.CvarWeight = 0.0,
    cvar_alpha: o.CvarAlpha = 0.95,
    module: o.Module = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write the extensive form, for any other solver."""
    from gridhedge.api import export_mps
    from gridhedge.power.case.files import parse_overrides

    export_mps(
        case,
        out=out,
        model=model,
        scenarios=scenarios,
        seed=seed,
        reduce=reduce,
        overrides=parse_overrides(settings or ()),
        cvar_weight=cvar_weight,
        cvar_alpha=cvar_alpha,
        module=module,
        module_args=context.obj,
        overwrite=overwrite,
    )
    print(f"Wrote {out}")
