"""The one module that touches highspy."""

from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.program import Program

Basis = highspy.HighsBasis
_DEVEX = 1


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "stopped by a limit"
    FAILED = "not solved"


_STATUS = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: Status.LIMIT,
}


class Solver:
    """One HiGHS object, loaded anew for each programme. Read results before the next solve."""

    def __init__(self, threads: int = 1, **options: Any) -> None:
        # The first solve in a process fixes HiGHS's thread count, unless its pool is reset.
        highspy.Highs.resetGlobalScheduler(True)
        self._highs = highspy.Highs()
        self._integer = False
        defaults = {"output_flag": False, "simplex_dual_edge_weight_strategy": _DEVEX}
        self.set(**(defaults | {"threads": threads} | options))

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name}={value!r}")

    def solve(self, program: Program, basis: Basis | None = None) -> Status:
        """Any answer but optimal is checked again from cold, without presolve."""
        if not self.load(program):
            return Status.FAILED
        if basis is not None:
            self._highs.setBasis(basis)
        return self.run()

    def load(self, program: Program) -> bool:
        matrix = program.matrix
        by_row = matrix.format == "csr"
        self._integer = bool(program.integer.any())
        passed = self._highs.passModel(
            *(matrix.shape[1], matrix.shape[0], len(matrix.data), 2 if by_row else 1, 1),
            *(program.offset, program.cost, program.lower, program.upper),
            *(program.row_lower, program.row_upper, matrix.indptr, matrix.indices, matrix.data),
            program.integer.astype(np.int32),
        )
        return passed != highspy.HighsStatus.kError

    def run(self) -> Status:
        status = self._run()
        if status not in (Status.OPTIMAL, Status.LIMIT):
            self._highs.clearSolver()
            self.set(presolve="off")
            status = self._run()
            self.set(presolve="choose")
        return status

    def _run(self) -> Status:
        if self._highs.run() == highspy.HighsStatus.kError:
            return Status.FAILED
        return _STATUS.get(self._highs.getModelStatus(), Status.FAILED)

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    @property
    def values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()
