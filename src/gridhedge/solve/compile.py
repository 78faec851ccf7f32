"""Turn any linear Pyomo model into a programme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.repn import generate_standard_repn
from scipy import sparse

from gridhedge.solve.names import Names
from gridhedge.solve.program import Labels, Program

# Components that say nothing about the feasible set, or that are compiled below.
_UNDERSTOOD = {
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block, pyo.Expression, pyo.Suffix),
    *(pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.BuildAction, pyo.BuildCheck),
}


class NotLinearError(Exception):
    """The model has a part that no linear programme can hold."""


def compile_model(
    model: pyo.ConcreteModel, first_stage: Sequence[Any]
) -> tuple[Program, Labels, bool]:
    """The programme, with the first stage leading, its names, and whether the model maximises."""
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        if kind.__name__ not in ("Piecewise", "Port", "ExternalFunction"):
            raise NotLinearError(f"it has a component of type {kind.__name__}")
    # In the order of declaration, so that scenarios of one shape have the same columns.
    leading = ComponentSet(first_stage)
    declared = model.component_data_objects(pyo.Var, descend_into=True)
    variables = [*first_stage, *ComponentSet(v for v in declared if v not in leading)]
    position = {id(variable): j for j, variable in enumerate(variables)}

    def linear(expression: Any, owner: Any) -> tuple[list[int], list[float], float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise NotLinearError(f"{owner.name} is not linear")
        for variable in terms.linear_vars:
            if position.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
        columns = [position[id(variable)] for variable in terms.linear_vars]
        return columns, list(terms.linear_coefs), float(terms.constant)

    indices, data, indptr, sides = [], [], [0], []
    rows = list(model.component_data_objects(pyo.Constraint, active=True, descend_into=True))
    for row in rows:
        columns, entries, constant = linear(row.body, row)
        indices += columns
        data += entries
        indptr.append(len(data))
        sides.append(np.subtract(_interval(row.lb, row.ub), constant))

    objectives = list(model.component_data_objects(pyo.Objective, active=True, descend_into=True))
    if len(objectives) != 1:
        raise ValueError(f"the model needs one active objective, and has {len(objectives)}")
    maximise = not objectives[0].is_minimizing()
    columns, entries, offset = linear(objectives[0].expr, objectives[0])
    cost = np.zeros(len(variables))
    cost[columns] = entries
    if not np.isfinite([*data, *entries, offset]).all() or np.isnan(sides).any():
        raise ValueError("a coefficient is infinite or not a number")

    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise NotLinearError(f"the domain of {variable.name} is neither an interval nor whole")
    bounds = [(v.value, v.value) if v.fixed else _interval(v.lb, v.ub) for v in variables]
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
    row_lower, row_upper = np.array(sides, dtype=float).reshape(-1, 2).T.copy()
    matrix = sparse.csr_array(
        (np.array(data, dtype=float), np.array(indices, np.int32), np.array(indptr, np.int32)),
        (len(sides), len(variables)),
    )
    matrix.sort_indices()
    integer = np.array([variable.is_integer() and not variable.fixed for variable in variables])
    sign = -1.0 if maximise else 1.0
    program = Program(
        sign * cost, sign * offset, lower, upper, matrix, row_lower, row_upper, integer
    )
    return program, Labels(rows=Names(rows), columns=Names(variables)), maximise


def _interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
