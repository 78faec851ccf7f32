"""Linear programmes as arrays, and the two-stage problem that the methods solve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask

MOST_SCENARIOS = 1_000_000
NO_LIMIT = 1e20  # a bound or a side of this size counts as none, as in most solvers


@dataclass(frozen=True)
class Program:
    """Minimise cost x + offset, with row_lower <= matrix x <= row_upper and lower <= x <= upper.

    A column's limits are called its bounds, and a row's its sides.
    """

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Mask

    @property
    def size(self) -> int:
        """The count of its nonzeros, rows and columns."""
        return len(self.matrix.data) + len(self.row_lower) + len(self.cost)

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def costless(self) -> "Program":
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    def holding(self, held: Mask, values: Floats) -> "Program":
        """Return the programme with the leading columns in the mask fixed at their values."""
        columns = np.flatnonzero(held)
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns] = upper[columns] = values[columns]
        integer[columns] = False
        return replace(self, lower=lower, upper=upper, integer=integer)

    def uncrossed(self) -> "Program":
        """Return the programme with each upper limit raised to its lower one, if that is higher."""
        upper = np.maximum(self.lower, self.upper)
        return replace(self, upper=upper, row_upper=np.maximum(self.row_lower, self.row_upper))

    def without_limits_past(self, size: float) -> "Program":
        """Return the relaxation without upper limits >= size and lower limits <= -size."""
        return self._with_limits(
            lambda limit, sign: np.where(sign * limit >= size, sign * np.inf, limit)
        )

    def recession(self) -> "Program":
        """Return the LP over the recession cone: every finite limit becomes zero."""
        cone = self._with_limits(lambda limit, _: np.where(np.isinf(limit), limit, 0.0))
        return replace(cone.relaxed(), offset=0.0)

    def _with_limits(self, change: Callable[[Floats, int], Floats]) -> "Program":
        """Apply `change` to the lower limits with the sign -1, and to the upper ones with 1."""
        lower, upper = change(self.lower, -1), change(self.upper, 1)
        row_lower, row_upper = change(self.row_lower, -1), change(self.row_upper, 1)
        return replace(self, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def with_rows(self, matrix: sparse.sparray, lower: Floats, upper: Floats) -> "Program":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def with_only(self, rows: Indices | Mask) -> "Program":
        return replace(
            self,
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
        )

    def with_only_columns(self, columns: slice | Mask | Indices) -> "Program":
        return replace(
            self,
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            matrix=self.matrix[:, columns],
            integer=self.integer[columns],
        )

    def with_columns(self, cost: Floats, lower: Floats, upper: Floats) -> "Program":
        """Return the programme with further continuous columns, which are in no row yet."""
        old = self.matrix
        shape = (old.shape[0], old.shape[1] + len(cost))
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            matrix=sparse.csr_array((old.data, old.indices, old.indptr), shape),
            integer=np.concatenate([self.integer, np.zeros(len(cost), bool)]),
        )


_NUMBERS = ("cost", "offset", "lower", "upper", "data", "row_lower", "row_upper")


class Pattern:
    """A matrix's sparsity pattern, and which of its columns are integer."""

    def __init__(self, matrix: sparse.csr_array | sparse.csc_array, integer: Mask) -> None:
        self._copies = {1: (matrix, integer)}

    def side_by_side(self, count: int, data: Floats) -> tuple[sparse.csr_array, Mask]:
        """Return `count` copies as a block-diagonal matrix of `data`, and their integer mask."""
        if count not in self._copies:
            matrix, integer = self._copies[1]
            rows, width = matrix.shape
            step = width if matrix.format == "csr" else rows
            indices = repeated(matrix.indices, step, count)
            indptr = np.append(0, repeated(matrix.indptr[1:], len(matrix.data), count))
            arrays = data, indices.astype(np.int32), indptr.astype(np.int32)
            joined = type(matrix)(arrays, (count * rows, count * width))
            self._copies[count] = joined, np.tile(integer, count)
        matrix, integer = self._copies[count]
        return with_entries(matrix, data), integer


@dataclass(frozen=True)
class Stack:
    """Programmes that share a sparsity pattern. Each array is [programme, ...]."""

    pattern: Pattern
    cost: Floats
    offset: Floats
    lower: Floats
    upper: Floats
    data: Floats  # the matrix's entries
    row_lower: Floats
    row_upper: Floats

    @staticmethod
    def of(programs: Sequence[Program], pattern: Pattern | None = None) -> "Stack":
        def stacked(name: str) -> Floats:
            arrays = [getattr(p.matrix if name == "data" else p, name) for p in programs]
            return np.array(arrays) if len(arrays) > 1 else np.asarray(arrays[0])[None]

        pattern = pattern or Pattern(programs[0].matrix, programs[0].integer)
        return Stack(pattern, *map(stacked, _NUMBERS))

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, which: slice | Mask) -> "Stack":
        return Stack(self.pattern, *(getattr(self, name)[which] for name in _NUMBERS))

    def program(self, place: int) -> Program:
        return self[place : place + 1].joined()

    def joined(self) -> Program:
        """Return them as one block-diagonal programme."""
        matrix, integer = self.pattern.side_by_side(len(self), self.data.ravel())
        return Program(
            cost=self.cost.ravel(),
            offset=float(self.offset.sum()),
            lower=self.lower.ravel(),
            upper=self.upper.ravel(),
            matrix=matrix,
            row_lower=self.row_lower.ravel(),
            row_upper=self.row_upper.ravel(),
            integer=integer,
        )

    def like(self, joined: Program) -> "Stack":
        """Return the stack with the costs and limits of a changed copy of `joined()`."""
        names = "cost", "lower", "upper", "row_lower", "row_upper"
        changed: dict[str, Any] = {
            name: getattr(joined, name).reshape(getattr(self, name).shape) for name in names
        }
        return replace(self, **changed)

    def holding(self, plan: Floats) -> "Stack":
        """Return the stack with its leading columns fixed at a plan."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[:, : len(plan)] = upper[:, : len(plan)] = plan
        return replace(self, lower=lower, upper=upper)

    def leading_costs(self, columns: int) -> Floats:
        """Return, for each programme, its offset and then the costs of its leading columns."""
        return np.column_stack([self.offset, self.cost[:, :columns]])


def tidied(program: Program) -> Program:
    """Make huge limits infinite, and uncross limits that cross by rounding."""
    return program.without_limits_past(NO_LIMIT).uncrossed()


def repeated(places: Indices, step: int, count: int) -> Indices:
    """Return these indices in each of `count` consecutive arrays of length `step`."""
    return (places + step * np.arange(count)[:, None]).ravel()


def with_entries(matrix: sparse.csr_array, data: np.ndarray) -> sparse.csr_array:
    """Return a matrix of the same pattern with other entries, skipping SciPy's slow checks."""
    other = object.__new__(type(matrix))
    other.__dict__.update(vars(matrix), data=data)
    return other


def entry_places(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Indices, Indices]:
    """Return the row and the column of each stored entry."""
    major = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    return (major, matrix.indices) if matrix.format == "csr" else (matrix.indices, major)


def typical_cost(program: Program) -> float:
    """Return the power of two at or below the median size of the nonzero costs."""
    costs = np.abs(program.cost[program.cost != 0])
    return float(2.0 ** np.floor(np.log2(np.median(costs)))) if len(costs) else 1.0


class Dimensions(NamedTuple):
    """The size of an extensive form, in which each node's rows and columns stand once."""

    rows: int
    columns: int
    integer_columns: int
    nonzeros: int

    @staticmethod
    def of(program: Program, shared: int = 0) -> "Dimensions":
        """Count all but the `shared` leading columns, which are an earlier node's."""
        own = program.integer[shared:]
        nonzeros = np.count_nonzero(program.matrix.data)
        return Dimensions(len(program.row_lower), len(own), int(own.sum()), int(nonzeros))


@dataclass(frozen=True)
class Labels:
    """The user's names for a programme's rows and columns, in its order."""

    rows: Sequence[str]
    columns: Sequence[str]


class Problem(Protocol):
    """A two-stage problem. Each scenario's programme starts with the first-stage columns."""

    @property
    def names(self) -> Sequence[str]:
        """Return the scenarios' names."""

    @property
    def first_stage(self) -> Sequence[str]:
        """Return the first-stage variables' names."""

    @property
    def maximise(self) -> bool:
        """Return whether the programmes minimise the negative of the user's objective."""

    @property
    def start(self) -> Floats | None:
        """Return a rough plan to start from, if one is known. It need not be feasible."""

    @property
    def pattern(self) -> Pattern | None:
        """Return the sparsity pattern of all scenarios, if they are known to share one."""

    def probability(self, index: int) -> float: ...

    def program(self, index: int) -> Program:
        """Return a scenario's programme. Every pass asks again, so it need not be stored."""

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        """Return the programmes of these scenarios, which have this sparsity pattern."""

    def labels(self, index: int) -> Labels: ...

    def confirm(self) -> None:
        """Check and complete what needs all scenarios, such as the sum of the probabilities.

        All ranks call this together. Probabilities are final only afterwards. A second call does
        nothing.
        """


@runtime_checkable
class Cleans(Problem, Protocol):
    """A problem that prefers a plan without negligible decisions, if that meets the gap too."""

    def cleaned(self, plan: Floats) -> Floats:
        """Return the plan without its negligible decisions. The engine evaluates it anew."""


@runtime_checkable
class Hooks(Problem, Protocol):
    """A problem with mpi-sppy's hooks, which get solved models. All ranks call these."""

    has_denouement: bool

    def rho(self, solve_alone: Callable[[int], Floats | None]) -> Floats:
        """Return each first-stage variable's rho or NaN, given a way to solve a local scenario."""

    def warn_of_unused_input(self, reads_rho: bool = False) -> None: ...

    def denouement(
        self, values: Mapping[int, Floats], duals: Callable[[int], Mapping[str, float]]
    ) -> None:
        """Pass on each local scenario's final solution, given a way to find its duals by name."""
