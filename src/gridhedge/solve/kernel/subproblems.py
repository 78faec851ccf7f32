"""The kernel's LPs and QPs for whole programmes, whose plan is free. No answer is checked."""

from ctypes import byref
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve import work
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.kernel.library import Kernel, Outcome, address, stack_struct, struct
from gridhedge.solve.kernel.simplex import Simplex
from gridhedge.solve.program import Stack, with_entries

_OUTCOMES = {Status.OPTIMAL: Outcome.OPTIMAL, Status.UNBOUNDED: Outcome.UNBOUNDED}


@dataclass(frozen=True)
class Claims:
    """Each array is [programme, ...]."""

    values: Floats
    duals: Floats
    outcomes: np.ndarray  # each an `Outcome`

    @staticmethod
    def none(stack: Stack) -> "Claims":
        outcomes = np.full(len(stack), Outcome.GAVE_UP, np.uint8)
        return Claims(np.zeros(stack.cost.shape), np.zeros(stack.row_lower.shape), outcomes)

    def put(self, place: int, found: Solution) -> None:
        """Take another solver's answer, which may have further rows and columns."""
        self.outcomes[place] = _OUTCOMES.get(found.status, Outcome.GAVE_UP)
        for own, given in (self.values, found.values), (self.duals, found.duals):
            own[place] = 0 if given is None else given[: own.shape[1]]


@dataclass(frozen=True)
class Starts:
    """Where each programme's next QP starts. A solve leaves its own end here."""

    bases: np.ndarray
    superbasics: np.ndarray  # [programme, plan's length]: variables, up to the first -1
    values: Floats  # theirs, scaled


class SubproblemSolver:
    """Serves programmes with the pattern of `matrix`, whose `first` columns are the plan."""

    def __init__(
        self, kernel: Kernel, matrix: sparse.csr_array, scaling: Scaling, first: int
    ) -> None:
        places = with_entries(matrix, np.arange(1, len(matrix.data) + 1)).tocsc()
        rows, columns = map(np.arange, matrix.shape)
        self._kernel, self._first, self._scaling = kernel, first, scaling
        self._simplex = Simplex(kernel, places, rows, columns, scaling)
        self._size = len(matrix.data) + self._simplex.variables

    def priced(
        self, stack: Stack, weights: Floats, bases: np.ndarray | None
    ) -> tuple[Claims, np.ndarray]:
        """Minimise each cost plus weights x, from the bases of the last call if there was one."""
        claims, are_known = Claims.none(stack), bases is not None
        if bases is None:
            bases = np.empty((len(stack), self._simplex.basis_bytes), np.uint8)
        pivots = self._kernel.solve_priced_batch(
            byref(self._simplex.piece),
            byref(stack_struct(stack)),
            byref(struct(first=self._first, weights=weights, rho=0, average=0)),
            address(bases),
            are_known,
            byref(_addresses(claims)),
        )
        self._count_work(stack, pivots)
        return claims, bases

    def starts_at(self, stack: Stack, plan: Floats) -> Starts:
        """Return starts in which the plan is superbasic, and the second stages are optimal."""
        count, first, fixed = len(stack), self._first, stack.holding(plan)
        _, bases = self.priced(fixed, np.zeros((count, first)), None)
        superbasics = np.tile(np.arange(first, dtype="i"), (count, 1))
        return Starts(bases, superbasics, np.tile(plan / self._scaling.column[:first], (count, 1)))

    def proximal(
        self, stack: Stack, weights: Floats, rho: Floats, average: Floats, starts: Starts
    ) -> Claims:
        """Minimise each cost plus weights x + rho (x - average)^2 / 2."""
        claims = Claims.none(stack)
        pivots = self._kernel.solve_proximal_batch(
            byref(self._simplex.piece),
            byref(stack_struct(stack)),
            byref(struct(first=self._first, weights=weights, rho=rho, average=average)),
            byref(_addresses(starts)),
            byref(_addresses(claims)),
        )
        if pivots < 0:
            raise MemoryError
        self._count_work(stack, pivots)
        return claims

    def _count_work(self, stack: Stack, pivots: int) -> None:
        work.count_work(work.of_kernel(len(stack) * self._size, self._simplex.variables, pivots))


def _addresses(arrays: Claims | Starts) -> Any:
    """Return the C struct of that name, through which the kernel writes into these arrays."""
    return struct(**{name: address(array) for name, array in vars(arrays).items()})
