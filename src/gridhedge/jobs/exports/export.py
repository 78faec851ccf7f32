"""Write a problem for another solver: its extensive form as MPS, or its scenarios as SMPS."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from gridhedge.errors import InputError
from gridhedge.jobs.exports.misfits import Misfit
from gridhedge.jobs.exports.mps import write_mps
from gridhedge.jobs.exports.smps import (
    check_smps_replaceable,
    smps_files,
    write_smps,
    write_smps_tree,
)
from gridhedge.jobs.job import ExportJob
from gridhedge.jobs.problems import make_problem
from gridhedge.runtime.machine import memory_gb
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.assemble import extensive_form
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.decompose.workload import Scenario, Workload
from gridhedge.solve.methods.memory import early_entries, export_gb
from gridhedge.solve.multistage.solving import refusal
from gridhedge.solve.multistage.subtrees import Subtrees
from gridhedge.solve.program import Hooks, Problem
from gridhedge.solve.settings import Settings
from gridhedge.solve.tree.tree import Tree, tree_of
from gridhedge.solve.two_stage import with_risk
from gridhedge.store.seal import check_replaceable, write_sealed


def export(job: ExportJob, ranks: Ranks) -> None:
    if job.out.suffix not in (".mps", ".smps"):
        raise InputError(f"--out {job.out}: the name must end in .mps or .smps")
    as_smps = job.out.suffix == ".smps"
    ranks.on_root(lambda: (check_smps_replaceable if as_smps else check_replaceable)(job.out))
    for path in smps_files(job.out) if as_smps else [job.out]:
        if ranks.on_root(path.exists) and not job.overwrite:
            raise InputError(f"{path} exists; choose another name or add --overwrite")
    problem: Problem = make_problem(job.spec, ranks)
    if (tree := tree_of(problem)) is not None:
        if job.spec.cvar_weight:
            raise refusal("CVaR", tree)
        _check_export_fits(tree.size, len(problem.names), ranks)
        if isinstance(problem, Hooks):
            problem.warn_of_unused_input()
        ranks.on_root(partial(_write_tree, job.out, tree, problem, ranks), slow=True)
        return
    _check_export_fits(early_entries(problem, ranks, export_gb), len(problem.names), ranks)
    risk = Settings(cvar_weight=job.spec.cvar_weight, cvar_alpha=job.spec.cvar_alpha)
    workload = make_workload(with_risk(problem, risk, ranks), ranks)
    if isinstance(problem, Hooks):
        problem.warn_of_unused_input()
    _check_export_fits(workload.survey.entries, workload.count, ranks)
    scenarios = workload.collect(range(workload.count), labelled=as_smps)

    def write() -> None:
        stage, names, negated = workload.stage, workload.problem.first_stage, problem.maximise
        if as_smps:
            misfits = write_smps(job.out, stage, scenarios, negated, names)
        else:
            misfits = _write_extensive_form(job.out, workload, scenarios)
        _warn_of(misfits, job.out, ranks)

    ranks.on_root(write, slow=True)


def _write_tree(path: Path, tree: Tree, problem: Problem, ranks: Ranks) -> None:
    if path.suffix == ".smps":
        misfits = write_smps_tree(path, tree, problem.names, problem.first_stage)
    else:
        workload = make_workload(Subtrees(tree), Ranks(alone=True))
        misfits = _write_extensive_form(path, workload, workload.collect(range(workload.count)))
    _warn_of(misfits, path, ranks)


def _write_extensive_form(
    path: Path, workload: Workload, scenarios: Sequence[Scenario]
) -> list[Misfit]:
    program, misfits = extensive_form(workload.stage, scenarios).program, list[Misfit]()
    names, negated = workload.problem.first_stage, workload.problem.maximise
    write_sealed(path, lambda to: misfits.extend(write_mps(program, to, names, negated)))
    return misfits


def _warn_of(misfits: Sequence[Misfit], path: Path, ranks: Ranks) -> None:
    for misfit in misfits:
        ranks.warn(f"{path} {misfit}")


def _check_export_fits(entries: float, count: int, ranks: Ranks) -> None:
    needed, present = export_gb(entries), ranks.on_root(memory_gb)
    if needed > present:
        raise InputError(
            f"exporting {count:,} scenarios needs about {needed:.1f} GB of memory, and this "
            f"process may have {present:.1f} GB. Use fewer --scenarios, or --reduce, or more memory"
        )
