"""The commands that run many solves, and the one that checks the machine."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gridhedge.cli import options as o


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

    from gridhedge.power.case.files import parse_overrides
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
        say=o.say,
    )
    print(*(f"\n{textwrap.fill(finding, 96)}" for finding in findings), sep="\n")
    print(f"\nSee {out / 'report.html'}")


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
    from gridhedge.power.case.files import parse_overrides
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
        say=o.say,
    )
    print(f"See {out / 'report.html'} and {out / 'benchmark.csv'}")


def run(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="An experiment, as in runs/.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: out/FILE.")] = None,
) -> int:
    """Run an experiment. Steps that finished before are kept."""
    from gridhedge.studies.experiment import run_experiment

    return 0 if run_experiment(file, out, o.say) else o.STOPPED


def doctor(
    launcher: Annotated[
        str | None,
        Option(metavar="COMMAND", help="In place of mpiexec, such as 'srun --mpi=pmi2'."),
    ] = None,
) -> None:
    """Check that launcher, MPI and solvers work together."""
    from gridhedge.jobs.doctor import examine

    examine(launcher, o.say)
