"""A programme as a Pyomo model, in a form that every solver interface reads alike."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from gridhedge.arrays import Floats
from gridhedge.solve.program import Program

_TOLERANCE = 1e-7  # the solvers' own, for feasibility


class Model:
    """Interfaces differ on empty rows, free rows, ranges and constants, so there are none."""

    def __init__(self, program: Program, with_duals: bool) -> None:
        self._lower, self._upper = _column_bounds(program)
        self._row_count = len(program.row_lower)
        self.pyomo = model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(len(program.cost)),
            within=lambda _, j: pyo.Integers if program.integer[j] else pyo.Reals,
            bounds=lambda _, j: (float(self._lower[j]), float(self._upper[j])),
        )
        x, matrix = list(model.x.values()), program.matrix
        model.rows = pyo.Constraint(pyo.Any)
        for i in np.flatnonzero(_has_entries(program)).tolist():
            entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
            terms = zip(matrix.data[entries].tolist(), matrix.indices[entries], strict=True)
            body = LinearExpression([value * x[j] for value, j in terms if value])
            lower, upper = float(program.row_lower[i]), float(program.row_upper[i])
            if lower == upper:
                model.rows[i, "=="] = body == lower
                continue
            if lower > -np.inf:
                model.rows[i, ">="] = body >= lower
            if upper < np.inf:
                model.rows[i, "<="] = body <= upper
        # As a column's cost, the constant counts in every solver's gap and bound. Its row serves
        # the file formats that need at least one.
        model.one = pyo.Var(bounds=(1, 1))
        model.one_row = pyo.Constraint(expr=model.one == 1)
        costs = [cost * column for cost, column in zip(program.cost.tolist(), x, strict=True)]
        constant = float(program.offset) * model.one
        model.cost = pyo.Objective(expr=LinearExpression([constant, *costs]))
        if with_duals:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def values(self) -> Floats:
        """A solver leaves out columns that are zero, or that nothing uses."""
        found = np.array([column.value for column in self.pyomo.x.values()], dtype=float)
        missing = np.array([column.value is None for column in self.pyomo.x.values()], dtype=bool)
        return np.where(missing, np.clip(0.0, self._lower, self._upper), found)

    def duals(self) -> Floats | None:
        """Pyomo's signs are those of HiGHS: positive where a row's lower side binds."""
        if not len(getattr(self.pyomo, "dual", ())):
            return None
        duals = np.zeros(self._row_count)
        for (i, _), row in self.pyomo.rows.items():
            duals[i] += self.pyomo.dual.get(row, 0.0)
        return duals


def is_plainly_infeasible(program: Program) -> bool:
    """Crossed bounds, which some solvers take for an error, or an empty row that excludes zero."""
    lower, upper = _column_bounds(program)
    excludes_zero = (program.row_lower > _TOLERANCE) | (program.row_upper < -_TOLERANCE)
    return bool(
        (lower > upper + _TOLERANCE).any() or (excludes_zero & ~_has_entries(program)).any()
    )


def _has_entries(program: Program) -> np.ndarray:
    return abs(program.matrix).sum(axis=1) > 0


def _column_bounds(program: Program) -> tuple[Floats, Floats]:
    """GLPK refuses a fractional bound on an integer."""
    return (
        np.where(program.integer, np.ceil(program.lower - _TOLERANCE), program.lower),
        np.where(program.integer, np.floor(program.upper + _TOLERANCE), program.upper),
    )
