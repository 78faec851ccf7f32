"""Linear programmes as arrays, and the two-stage problem that the methods solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Mask

# A reduced cost this small counts as zero on a variable with no bound on that side. It is the
# simplex solver's own dual feasibility tolerance.
DUAL_TOLERANCE = 1e-7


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

    def fixed(self, values: Floats) -> "Program":
        """With the leading columns held at the given values."""
        first = len(values)
        return replace(
            self,
            lower=np.concatenate([values, self.lower[first:]]),
            upper=np.concatenate([values, self.upper[first:]]),
            integer=self.integer & (np.arange(len(self.integer)) >= first),
        )

    def violation(self, values: Floats) -> float:
        activity = self.matrix @ values
        sides = (self.row_lower - activity, activity - self.row_upper)
        bounds = (self.lower - values, values - self.upper)
        fraction = np.abs(values - np.rint(values))[self.integer]
        return float(np.concatenate([*sides, *bounds, fraction]).max(initial=0))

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

    def dual_bound(self, duals: Floats) -> float:
        """A lower bound from any row multipliers, by weak duality: no solver is taken on trust."""
        duals = usable_duals(duals, self.row_lower, self.row_upper)
        reduced = self.cost - duals @ self.matrix
        rows = box_minimum(duals, self.row_lower, self.row_upper)
        return float(self.offset + rows.sum() + box_minimum(reduced, self.lower, self.upper).sum())


def typical_cost(program: Program) -> float:
    """The power of two at or below the median cost coefficient. Dividing by it loses nothing."""
    costs = np.abs(program.cost[program.cost != 0])
    return float(2.0 ** np.floor(np.log2(np.median(costs)))) if len(costs) else 1.0


def usable_duals(duals: Floats, lower: Floats, upper: Floats) -> Floats:
    """Multipliers, without those that lean on a side that their row does not have."""
    return np.where(np.isfinite(np.where(duals > 0, lower, upper)), duals, 0.0)


def box_minimum(slope: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least value of each slope x within its bounds."""
    side = np.where(slope > 0, lower, upper)
    side[np.isinf(side) & (np.abs(slope) <= DUAL_TOLERANCE)] = 0
    return slope * side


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

    def probability(self, index: int) -> float: ...

    def program(self, index: int) -> Program:
        """Called again on every pass, so that an implementation may store less than the arrays."""

    def labels(self, index: int) -> Labels: ...

    def confirm(self) -> None:
        """Check and complete what needs all scenarios, such as the sum of the probabilities.

        All ranks call this together, once each has asked for its own scenarios' probabilities,
        which builds them. Probabilities are final only afterwards. A second call does nothing.
        """
