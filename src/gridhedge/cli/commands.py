"""The commands. Each imports what it needs, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gridhedge.cli import options as o

app = typer.Typer(
    help="Plan power capacity and electricity tariffs under uncertainty, with a proven gap.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_STOPPED = 3


@app.command()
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
    gap: o.Gap = 0.001,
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
    from gridhedge.case.files import parse_overrides
    from gridhedge.cli.display import progress_display, show_run

    with progress_display() as progress:
        run = solve_case(
            case,
            out=out,
            model=model,
            method=method,
            scenarios=scenarios,
            seed=seed,
            gap=gap,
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
    return 0 if run.status == "converged" else _STOPPED


@app.command()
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


@app.command()
def export(
    context: typer.Context,
    out: Annotated[Path, Option(metavar="FILE.mps", help="File to write.")],
    case: o.CaseFolder = None,
    model: o.Model = None,
    scenarios: o.Scenarios = "paper",
    seed: o.Seed = 0,
    settings: o.Settings = None,
    cvar_weight: o.CvarWeight = 0.0,
    cvar_alpha: o.CvarAlpha = 0.95,
    module: o.Module = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write the extensive form, for any other solver."""
    from gridhedge.api import export_mps
    from gridhedge.case.files import parse_overrides

    export_mps(
        case,
        out=out,
        model=model,
        scenarios=scenarios,
        seed=seed,
        overrides=parse_overrides(settings or ()),
        cvar_weight=cvar_weight,
        cvar_alpha=cvar_alpha,
        module=module,
        module_args=context.obj,
        overwrite=overwrite,
    )
    print(f"Wrote {out}")


@app.command()
def study(
    out: o.Out,
    case: o.CaseFolder = None,
    settings: o.Settings = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY", help="Another input to move by 10 %. May be repeated."),
    ] = None,
    gap: Annotated[
        float | None, Option(help="Of each solve. Default: 1e-5, or 1e-3 with unit sizes.")
    ] = None,
    fresh: Annotated[int, Option(metavar="N", help="Scenarios to test the plans on.")] = 200,
    seed: o.Seed = 0,
    jobs: Annotated[int | None, Option(help="Solves at a time. Default: one a core.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Run the paper's whole study. Run it again to go on where it stopped."""
    import textwrap

    from gridhedge.case.files import parse_overrides
    from gridhedge.studies.study import run_study

    findings = run_study(
        case,
        out=out,
        overrides=parse_overrides(settings or ()),
        vary=vary or (),
        gap=gap,
        fresh=fresh,
        seed=seed,
        jobs=jobs,
        overwrite=overwrite,
        say=_say,
    )
    print(*(f"\n{textwrap.fill(finding, 96)}" for finding in findings), sep="\n")
    print(f"\nSee {out / 'report.html'}")


@app.command()
def benchmark(
    context: typer.Context,
    out: o.Out,
    case: o.CaseFolder = None,
    scenarios: Annotated[str, Option(metavar="N,N", help="Counts of scenarios.")] = "5,20,100",
    methods: Annotated[
        str, Option(metavar="M,M", help="Of ef, ph, lshaped, textbook-ph and stock-ph.")
    ] = "ef,ph,lshaped",
    ranks: Annotated[str, Option(metavar="R,R", help="Counts of ranks.")] = "1,2",
    repeats: Annotated[int, Option(help="Runs of each cell.")] = 1,
    model: o.Model = None,
    seed: o.Seed = 0,
    gap: o.Gap = 0.001,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each cell.")] = 1800,
    memory_limit: Annotated[
        float | None, Option(metavar="GB", help="For each cell. Default: 90 % of the machine's.")
    ] = None,
    settings: o.Settings = None,
    module: o.Module = None,
    launcher: Annotated[
        str | None, Option(metavar="COMMAND", help="In place of mpiexec; it is given -n RANKS.")
    ] = None,
    shard: Annotated[str, Option(metavar="K/N", help="Run every Nth cell, from the Kth.")] = "0/1",
) -> None:
    """Time the methods against each other. Run it again to go on where it stopped."""
    from gridhedge.case.files import parse_overrides
    from gridhedge.studies.benchmark import run_benchmark

    run_benchmark(
        case,
        out=out,
        scenarios=scenarios.split(","),
        methods=methods.split(","),
        ranks=ranks.split(","),
        repeats=repeats,
        model=model,
        seed=seed,
        gap=gap,
        time_limit=time_limit,
        memory_limit=memory_limit,
        overrides=parse_overrides(settings or ()),
        module=module,
        module_args=context.obj,
        launcher=launcher,
        shard=shard,
        say=_say,
    )
    print(f"See {out / 'report.html'} and {out / 'benchmark.csv'}")


@app.command()
def run(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="An experiment, as in runs/.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: out/FILE.")] = None,
) -> int:
    """Run an experiment. Steps that finished before are kept."""
    from gridhedge.studies.experiment import run_experiment

    return 0 if run_experiment(file, out, _say) else _STOPPED


@app.command()
def doctor(
    launcher: Annotated[
        str | None,
        Option(metavar="COMMAND", help="In place of mpiexec, such as 'srun --mpi=pmi2'."),
    ] = None,
) -> None:
    """Check that the launcher, the MPI library and the solvers work together."""
    from gridhedge.doctor import examine

    examine(launcher, _say)


def _say(text: str) -> None:
    print(text, flush=True)
