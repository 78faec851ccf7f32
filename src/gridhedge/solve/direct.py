"""Hand one large programme to a solver. As a script, it is the child process that does so."""

import contextlib
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.machine import usable_cores
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.presolve import shrink
from gridhedge.solve.program import Program
from gridhedge.solve.quadratic import interior_point

LOOSE_GAP = 5e-4


@dataclass(frozen=True)
class Task:
    program: Program
    solver: str  # highs, hipo, piqp, or pyomo:NAME
    gap: float
    seconds: float


@dataclass(frozen=True)
class Answer:
    """`bound` is what the solver has proven where it gives no duals to check."""

    status: Status
    values: Floats | None = None
    duals: Floats | None = None
    bound: float = -np.inf


def solve_here(task: Task) -> Answer:
    if task.solver.startswith("pyomo:"):
        from gridhedge.solve.pyomo_solver import solve_with_pyomo

        return solve_with_pyomo(task)
    return _piqp(task) if task.solver == "piqp" else _highs(task)


def solve_apart(task: Task, give_up: Callable[[], bool]) -> Answer:
    """In a child process, which may crash or be stopped without harm."""
    with tempfile.TemporaryDirectory(prefix="gridhedge-") as folder:
        question, reply = Path(folder, "task"), Path(folder, "answer")
        with question.open("wb") as file:
            pickle.dump(task, file)
        command = [sys.executable, "-m", __name__, str(question), str(reply)]
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            while child.poll() is None:
                if give_up():
                    return Answer(Status.LIMIT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(0.05)
        finally:
            child.kill()
            child.wait()
        return pickle.loads(reply.read_bytes()) if child.returncode == 0 else Answer(Status.FAILED)


def _piqp(task: Task) -> Answer:
    """Stops as soon as the gap allows. The bound is then proven from the duals."""
    program, restore = shrink(task.program)
    # Loose residuals prove a loose gap. For a tight one they leave the duals short of feasible.
    residual = 1e-6 if task.gap >= LOOSE_GAP else 1e-10
    found = interior_point(
        program,
        eps_duality_gap_rel=task.gap / 2,
        eps_abs=max(residual, 1e-8),
        eps_rel=residual,
        max_iter=500,
    )
    return Answer(Status.FAILED) if found is None else Answer(Status.OPTIMAL, *restore(*found))


def _highs(task: Task) -> Answer:
    solver = Solver(threads=usable_cores(), solver="hipo")
    status = solver.solve(task.program, seconds=task.seconds)
    is_optimal = status is Status.OPTIMAL
    return Answer(status, solver.values, solver.duals) if is_optimal else Answer(status)


if __name__ == "__main__":
    from gridhedge.solve import direct  # so that the answer's class is the one the parent knows

    answer = direct.solve_here(pickle.loads(Path(sys.argv[1]).read_bytes()))
    Path(sys.argv[2]).write_bytes(pickle.dumps(answer))
