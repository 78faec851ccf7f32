"""The one module that touches highspy."""

from collections.abc import Callable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.program import Program

Basis = highspy.HighsBasis
_DEVEX, _EQUILIBRATE = 1, 2
_BY_COLUMN, _BY_ROW, _MINIMISE = 1, 2, 1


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
    highspy.HighsModelStatus.kInterrupt: Status.LIMIT,
}


class _Highs(highspy.Highs):
    def enableCallbacks(self) -> None:
        """None are used, and enabling them prints a banner before output can be turned off."""


class Solver:
    """One HiGHS object, loaded anew for each programme. Read results before the next solve."""

    def __init__(self, threads: int = 1, **options: Any) -> None:
        self._highs = _Highs()
        self._integer = self._limited = False
        defaults = {"output_flag": False, "simplex_dual_edge_weight_strategy": _DEVEX}
        self.set(**(defaults | {"threads": threads} | options))

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name}={value!r}")

    def stop_when(self, give_up: Callable[[], bool]) -> None:
        """Python handles signals only while it runs, which these callbacks let it do."""

        def ask(_kind: Any, _message: Any, _out: Any, reply: Any, _data: Any) -> None:
            reply.user_interrupt = give_up()

        self._highs.setCallback(ask, None)
        self._highs.startCallback(highspy.cb.HighsCallbackType.kCallbackMipInterrupt)
        self._highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)

    def solve(
        self, program: Program, basis: Basis | None = None, seconds: float = np.inf
    ) -> Status:
        if not self._load(program):
            return Status.FAILED
        if basis is not None:
            self._highs.setBasis(basis)
        if seconds != np.inf or self._limited:
            # HiGHS counts its time limit over all of an object's solves, save for a MIP.
            used = 0.0 if self._integer else self._highs.getRunTime()
            self.set(time_limit=used + max(seconds, 0.0))
            self._limited = seconds != np.inf
        return self._run_or_retry()

    def solve_with_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Status:
        """Add rows to the last programme, and go on from its basis."""
        added = self._highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        return Status.FAILED if added == highspy.HighsStatus.kError else self._run_or_retry()

    def write_mps(self, program: Program, path: Path, names: Sequence[str] = ()) -> None:
        """`names` are those of the leading columns."""
        self._load(program)
        for column, name in enumerate(names):
            self._highs.passColName(column, "_".join(name.split()))
        if self._highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise OSError(f"HiGHS could not write {path}")

    def _load(self, program: Program) -> bool:
        matrix = program.matrix
        self._integer = bool(program.integer.any())
        passed = self._highs.passModel(
            len(program.cost),
            len(program.row_lower),
            len(matrix.data),
            _BY_ROW if matrix.format == "csr" else _BY_COLUMN,
            _MINIMISE,
            program.offset,
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            program.integer.astype(np.int32),
        )
        return passed != highspy.HighsStatus.kError

    def _run_or_retry(self) -> Status:
        """A bad answer is checked again from cold. Without presolve, HiGHS can also tell an
        infeasible LP from an unbounded one."""
        status = self._run()
        if status not in (Status.OPTIMAL, Status.LIMIT):
            self._highs.clearSolver()
            scaling = self._highs.getOptionValue("simplex_scale_strategy")[1]
            self.set(presolve="off", simplex_scale_strategy=_EQUILIBRATE)
            status = self._run()
            self.set(presolve="choose", simplex_scale_strategy=scaling)
        return status

    def _run(self) -> Status:
        if self._highs.run() == highspy.HighsStatus.kError:
            # The first solve in a process fixes the thread count, and any other is then an error.
            highspy.Highs.resetGlobalScheduler(True)
            if self._highs.run() == highspy.HighsStatus.kError:
                return Status.FAILED
        return _STATUS.get(self._highs.getModelStatus(), Status.FAILED)

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue()

    @property
    def integer_bound(self) -> float:
        """What branch and bound has proven, after an optimal or time-limited MIP solve."""
        return self._highs.getInfo().mip_dual_bound

    @property
    def has_values(self) -> bool:
        return self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible

    @property
    def values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()
