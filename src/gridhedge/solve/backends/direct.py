"""Hand one large programme to a solver."""

from gridhedge.runtime.machine import usable_cores
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.backends.interior_point import interior_point
from gridhedge.solve.backends.presolve import shrink
from gridhedge.solve.backends.short_lines import longest_safe, with_short_lines
from gridhedge.solve.backends.task import Answer, Task

LOOSE_GAP = 5e-4


def solve_here(task: Task) -> Answer:
    if task.solver.startswith("pyomo:"):
        from gridhedge.solve.backends.pyomo_solver import solve_with_pyomo

        return solve_with_pyomo(task)
    return _piqp(task) if task.solver == "piqp" else _hipo(task)


def _piqp(task: Task) -> Answer:
    """Stops as soon as the gap allows. The bound is then proven from the duals."""
    program, restore = shrink(task.program)
    # Loose residuals prove a loose gap. For a tight one they leave the duals short of feasible.
    residual = 1e-6 if task.gap >= LOOSE_GAP else 1e-10
    found = interior_point(
        with_short_lines(program, longest_safe(program)),
        eps_duality_gap_rel=task.gap / 2,
        eps_abs=max(residual, 1e-8),
        eps_rel=residual,
        max_iter=500,
    )
    if found is None:
        return Answer(Status.FAILED)
    (values, duals), (rows, width) = found, program.matrix.shape
    return Answer(Status.OPTIMAL, *restore(values[:width], duals[:rows]))


def _hipo(task: Task) -> Answer:
    solver = Solver(threads=usable_cores(), solver="hipo")
    status = solver.solve(task.program, seconds=task.seconds)
    is_optimal = status is Status.OPTIMAL
    return Answer(status, solver.values, solver.duals) if is_optimal else Answer(status)
