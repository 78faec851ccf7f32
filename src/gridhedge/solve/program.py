"""Linear programmes as arrays, and the two-stage problem that the methods solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Mask

MOST_SCENARIOS = 1_000_000
NO_LIMIT = 1e20  # a bound or a side of this size counts as none, as in most solvers


@dataclass(frozen=True)
class Program:
    """Minimise cost x + offset, with row_lower <= matrix x <= row_upper and lower <= x <= upper."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Mask

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def costless(self) -> "Program":
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    def holding(self, held: Mask, values: Floats) -> "Program":
        """With the masked ones among the leading columns held at the given values."""
        columns = np.flatnonzero(held)
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns] = upper[columns] = values[columns]
        integer[columns] = False
        return replace(self, lower=lower, upper=upper, integer=integer)

    def fixed(self, values: Floats) -> "Program":
        """With all the leading columns held at the given values."""
        return self.holding(np.ones(len(values), bool), values)

    def uncrossed(self) -> "Program":
        """For limits that cross by no more than rounding."""
        upper, row_upper = (
            np.maximum(self.lower, self.upper),
            np.maximum(self.row_lower, self.row_upper),
        )
        return replace(self, upper=upper, row_upper=row_upper)

    def without_limits_past(self, size: float) -> "Program":
        """A relaxation, with no upper limit of this size or more and no such lower one."""
        return replace(
            self,
            lower=np.where(self.lower <= -size, -np.inf, self.lower),
            upper=np.where(self.upper >= size, np.inf, self.upper),
            row_lower=np.where(self.row_lower <= -size, -np.inf, self.row_lower),
            row_upper=np.where(self.row_upper >= size, np.inf, self.row_upper),
        )

    def recession(self) -> "Program":
        """The directions in which a solution can move without end, and what they cost."""

        def through_zero(limit: Floats) -> Floats:
            return np.where(np.isinf(limit), limit, 0.0)

        return replace(
            self.relaxed(),
            offset=0.0,
            lower=through_zero(self.lower),
            upper=through_zero(self.upper),
            row_lower=through_zero(self.row_lower),
            row_upper=through_zero(self.row_upper),
        )

    def with_rows(self, matrix: sparse.sparray, lower: Floats, upper: Floats) -> "Program":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def with_columns(self, cost: Floats, lower: Floats, upper: Floats) -> "Program":
        """Further continuous columns, in no row yet."""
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


def typical_cost(program: Program) -> float:
    """The power of two at or below the median cost coefficient. Dividing by it loses nothing."""
    costs = np.abs(program.cost[program.cost != 0])
    return float(2.0 ** np.floor(np.log2(np.median(costs)))) if len(costs) else 1.0


@dataclass(frozen=True)
class Labels:
    """The user's names for a programme's rows and columns, in its order."""

    rows: Sequence[str]
    columns: Sequence[str]


class Problem(Protocol):
    """A two-stage problem. Each scenario's programme starts with the first-stage columns."""

    @property
    def names(self) -> Sequence[str]:
        """The scenarios' names."""

    @property
    def first_stage(self) -> Sequence[str]:
        """The first-stage variables' names."""

    @property
    def maximise(self) -> bool:
        """Whether the programmes minimise the negative of the user's objective."""

    @property
    def start(self) -> Floats | None:
        """A rough plan to start from, if one is known. It need not be feasible."""

    @property
    def is_uniform(self) -> bool:
        """True only if scenarios differ in nothing but second-stage costs, and the sides of rows
        that hold a second-stage variable. One scenario then stands for all in the survey.
        """

    def probability(self, index: int) -> float: ...

    def program(self, index: int) -> Program:
        """Called again on every pass, so that an implementation may store less than the arrays."""

    def labels(self, index: int) -> Labels: ...

    def confirm(self) -> None:
        """Check and complete what needs all scenarios, such as the sum of the probabilities.

        All ranks call this together, once each has asked for its own scenarios' probabilities,
        which builds them. Probabilities are final only afterwards. A second call does nothing.
        """
