"""Build a problem as it now is, and return the digest of its scenarios' data.

A change counts wherever it comes from: the module, a file that it imports or reads, or the
environment. A new comment does not. As a program, this is one rank of `digest_by_launch`.
"""

import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from gridhedge.errors import GridhedgeError
from gridhedge.jobs.problems import digest_of, make_problem
from gridhedge.runtime.launch import check_world
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.startup import import_pyomo_lightly
from gridhedge.store.plan import Plan, read_plan, write_plan
from gridhedge.store.run import load_run

UNBUILT = "unbuilt"  # stands for the digest of a problem that is refused
Launch = Callable[[list[str], Path], object]  # runs a command on some ranks, with this log


def digest_here(plan: Plan) -> str:
    """Return the digest of the plan's problem, or raise what a solve would. All ranks call this.

    If the plan has variables, the problem is the one that their evaluation would see.
    """
    ranks, order = Ranks(), list(plan.variables)
    if plan.spec.smps is None and plan.spec.pypsa is None:
        import_pyomo_lightly()
    problem = make_problem(plan.spec, ranks, plan.reference, order, saved_plan=bool(order))
    problem.confirm()
    return digest_of(problem, ranks).rounded


def digest_by_launch(plan: Plan, launch: Launch, folder: Path) -> str | None:
    """Return the digest from new processes, or None if they die. All hosts must see `folder`."""
    with tempfile.TemporaryDirectory(prefix=".gridhedge-", dir=folder.resolve()) as name:
        write_plan(plan, scratch := Path(name))
        launch([sys.executable, "-m", "mpi4py", "-m", __name__, name], scratch / "log")
        return (scratch / "digest").read_text() if (scratch / "digest").exists() else None


def data_change(before: str, now: str) -> str | None:
    """Return in words how two digests differ, if they do."""
    if before == now:
        return None
    return "the problem can no longer be built" if now == UNBUILT else "the scenarios' data differ"


def objective_change(run: Path, plan: Plan, launch: Launch, folder: Path) -> str | None:
    """Evaluate the plan of a run that has no digest, as in release 0.1, and compare objectives."""
    with tempfile.TemporaryDirectory(prefix=".gridhedge-", dir=folder.resolve()) as name:
        write_plan(plan, scratch := Path(name))
        again = scratch / "again"
        command = [sys.executable, "-m", "gridhedge", "evaluate", name, "--out", str(again)]
        launch(command, scratch / "log")
        if not (again / "summary.json").exists():
            return "its plan can no longer be evaluated"
        before, now = load_run(run).objective, load_run(again).objective
    is_same = math.isclose(before, now, rel_tol=1e-6, abs_tol=1e-9)
    return None if is_same else f"its plan's objective was {before:.9g} and is now {now:.9g}"


def _write_digest(folder: Path) -> None:
    check_world((ranks := Ranks()).size)
    plan = ranks.on_root(lambda: read_plan(folder))
    try:
        digest = ranks.sparing(lambda: digest_here(plan))
    except GridhedgeError:
        digest = UNBUILT
    if ranks.is_root:
        (folder / "digest").write_text(digest)


if __name__ == "__main__":
    _write_digest(Path(sys.argv[1]))
