"""Check that the launcher, the MPI library and the solvers work together."""

import shlex
import subprocess
import sys
from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridhedge.errors import GridhedgeError
from gridhedge.runtime import machine
from gridhedge.runtime.launch import (
    check_launcher,
    check_world,
    environment_for_ranks,
    find_mpiexec,
    launched,
)
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.backends.interior_point import interior_point
from gridhedge.solve.kernel.build import cache_folder
from gridhedge.solve.kernel.library import Kernel, Outcome, load_kernel
from gridhedge.solve.program import Program, Stack
from gridhedge.solve.recourse.blocks import Layout
from gridhedge.solve.recourse.by_kernel import KernelSolver

_PATIENCE_SECONDS = 60


def examine(launcher: str | None, say: Callable[[str], None]) -> None:
    """Under a launcher, check this job's ranks. Otherwise start two and check those."""
    check_launcher()
    from gridhedge.runtime.mpi import Ranks, library

    ranks = Ranks()
    check_world(ranks.size)
    if launched() is None:
        say(f"machine   {machine.hardware()}")
        say("packages  " + ", ".join(f"{name} {v}" for name, v in machine.versions().items()))
        say(f"MPI       {library()}")
        _try_launcher(shlex.split(launcher) if launcher else [find_mpiexec()], say)
        return
    total = ranks.sum(np.array([ranks.each(_solve_a_small_programme)]))[0]
    if abs(total - 7 * ranks.size) > 1e-5 * ranks.size:
        raise GridhedgeError(f"the ranks' answers sum to {total:g}, not {7 * ranks.size}")
    say(f"ranks     {ranks.size} see each other, and HiGHS and PIQP work on each")
    kernel = load_kernel(ranks)
    if kernel is not None:
        ranks.each(lambda: _try_kernel(kernel))
    if without := sum(ranks.gather(kernel is None)):
        say(f"blocks    are solved by HiGHS on {without} of them, for want of the compiled kernel")
    else:
        say(f"blocks    are solved by the compiled kernel, which is cached in {cache_folder()}")


def _try_launcher(launcher: list[str], say: Callable[[str], None]) -> None:
    say(f"launcher  {shlex.join(launcher)}")
    command = [*launcher, "-n", "2", sys.executable, "-m", "gridhedge", "doctor"]
    try:
        done = subprocess.run(
            command,
            env=environment_for_ranks(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PATIENCE_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise GridhedgeError(f"the launcher does not work: {error}") from None
    if done.returncode or "ranks     2 " not in done.stdout:
        said = done.stderr.replace("error: ", "").strip() or "they did not join one MPI world"
        raise GridhedgeError(f"two ranks under {launcher[0]} do not work: {said}")
    say("\n".join(filter(None, (done.stdout.strip(), done.stderr.strip()))))
    say("All is well.")


def _small_programme() -> Program:
    """Minimise 2x + 3y with x + y >= 3, x - y >= 0 and both in [0, 2]: the optimum is 7."""
    return Program(
        cost=np.array([2.0, 3.0]),
        offset=0.0,
        lower=np.zeros(2),
        upper=np.full(2, 2.0),
        matrix=sparse.csr_array([[1.0, 1.0], [1.0, -1.0]]),
        row_lower=np.array([3.0, 0.0]),
        row_upper=np.full(2, np.inf),
        integer=np.zeros(2, bool),
    )


def _try_kernel(kernel: Kernel) -> None:
    program = _small_programme()
    solver = KernelSolver(kernel, Layout(program, first=0))
    values, _, outcomes = solver.solve(0, Stack.of([program]), plan=np.zeros(0))
    if outcomes[0] != Outcome.OPTIMAL or not np.allclose(values, [2, 1]):
        raise GridhedgeError(
            "the compiled kernel fails on a two-variable problem; reinstall ziglang and delete "
            f"{cache_folder()}, or solve with --setting block_solver=highs"
        )


def _solve_a_small_programme() -> float:
    program = _small_programme()
    solver, found = Solver(), interior_point(program)
    if solver.solve(program) is not Status.OPTIMAL or found is None:
        raise GridhedgeError("a solver fails on a two-variable problem; reinstall highspy and piqp")
    return (solver.objective + float(program.cost @ found[0])) / 2
