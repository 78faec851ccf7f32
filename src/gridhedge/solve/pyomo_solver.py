"""Solve a programme with any solver that Pyomo can call."""

import logging
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from gridhedge.errors import InputError
from gridhedge.solve.direct import Answer, Task
from gridhedge.solve.highs import Status

_STATUS = {
    pyo.TerminationCondition.infeasible: Status.INFEASIBLE,
    pyo.TerminationCondition.unbounded: Status.UNBOUNDED,
    pyo.TerminationCondition.maxTimeLimit: Status.LIMIT,
}
# Each solver has its own name for the relative gap of a MIP.
_GAP_OPTION = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "xpress": "miprelstop",
    "cbc": "ratioGap",
    "glpk": "mipgap",
    "scip": "limits/gap",
}


def find_solver(name: str) -> Any:
    logging.disable(logging.WARNING)  # Pyomo logs a traceback for a name that it does not know
    try:
        solver = pyo.SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    finally:
        logging.disable(logging.NOTSET)
    raise InputError(f"--solver {name}: Pyomo finds no such solver here")


def solve_with_pyomo(task: Task) -> Answer:
    program, name = task.program, task.solver.removeprefix("pyomo:")
    is_mip = bool(program.integer.any())
    model, solver = _model(task), find_solver(name)
    if not is_mip:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for family, option in _GAP_OPTION.items():
        if is_mip and family in name:
            solver.options[option] = 0.99 * task.gap
    if name.endswith("_persistent"):
        solver.set_instance(model)
    limit = {"timelimit": max(task.seconds, 1)} if np.isfinite(task.seconds) else {}
    results = solver.solve(model, load_solutions=False, **limit)
    if not pyo.check_optimal_termination(results):
        return Answer(_STATUS.get(results.solver.termination_condition, Status.FAILED))
    model.solutions.load_from(results)
    values = np.array([variable.value or 0.0 for variable in model.x.values()])
    if is_mip:
        bound = results.problem.lower_bound
        return Answer(Status.OPTIMAL, values, bound=-np.inf if bound is None else float(bound))
    duals = np.zeros(len(program.row_lower))
    for row, constraint in model.rows.items():
        duals[row] = model.dual.get(constraint, 0.0)
    return Answer(Status.OPTIMAL, values, duals)


def _model(task: Task) -> pyo.ConcreteModel:
    program, matrix = task.program, task.program.matrix

    def finite(value: Any) -> float | None:
        return float(value) if np.isfinite(value) else None

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        within=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
        bounds=lambda _, j: (finite(program.lower[j]), finite(program.upper[j])),
    )
    x = list(model.x.values())

    def row(_: Any, i: int) -> Any:
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        terms = zip(matrix.data[entries].tolist(), matrix.indices[entries], strict=True)
        body = LinearExpression([value * x[j] for value, j in terms] or [0.0 * x[0]])
        lower, upper = finite(program.row_lower[i]), finite(program.row_upper[i])
        return body == lower if lower is not None and lower == upper else (lower, body, upper)

    model.rows = pyo.Constraint(range(matrix.shape[0]), rule=row)
    costs = [cost * variable for cost, variable in zip(program.cost.tolist(), x, strict=True)]
    model.cost = pyo.Objective(expr=LinearExpression([program.offset, *costs]))
    return model
