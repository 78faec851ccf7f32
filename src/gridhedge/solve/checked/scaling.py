"""Scale a programme by powers of two, which changes no digit, to sizes that suit a solver."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.program import Program, entry_places

# Sizes here are powers of two. They leave HiGHS's absolute tolerances, about 2^-23, far below
# the numbers that matter, and its rounding errors far below those tolerances.
_ENTRY_RANGE, _VALUE_RANGE = (-14, 16), (-1, 14)  # what lies within these is left unscaled
_TINY_ENTRY, _SMALL_SHARE = -24, 0.01  # so is this share of smaller entries, unless one is tiny
_TYPICAL_VALUE, _TYPICAL_COST = 5, 3
_LARGEST_ENTRY, _LARGEST_COST, _LEAST_COST = 8, 16, -12
_MOST_RAISE = 20  # of the typical cost, to bring the least one up to `_LEAST_COST`
# An entry that stays below `_OUTLIER` gets this weight in the next round of least squares.
_OUTLIER, _OUTLIER_WEIGHT, _ROUNDS = -8, 1e-2, 3
_RIDGE = 1e-9  # keeps the normal equations regular
_MOST_DENSE_NODES = 250  # up to which a dense solve is faster than conjugate gradients
_ROUGH_SOLVE = {"rtol": 1e-5, "maxiter": 200}  # since the powers are rounded to integers


@dataclass(frozen=True)
class Scaling:
    """Factors for rows, columns and objective. The user's x is `column` times the scaled one."""

    row: Floats
    column: Floats
    objective: float

    @staticmethod
    def of(program: Program, with_limits: bool = False) -> "Scaling":
        """Return a scaling to entries near one, typical values near 32 and costs near ten.

        With `with_limits`, sides and bounds weigh as much as entries. That suits a programme
        in which some entries are too small to matter, and misleads where limits are huge.
        """
        rows, width = program.matrix.shape
        row, column = entry_places(program.matrix)
        present = program.matrix.data != 0
        row, column = row[present], column[present]
        size = np.log2(np.abs(program.matrix.data[present]))
        # Integer columns keep their scale, so their entries count as limits of their rows.
        integer = program.integer[column]
        has_only_integers = (np.bincount(row[~integer], minlength=rows) == 0)[row]
        mixed = integer & ~has_only_integers
        graph = _Graph(rows, width, row[~integer], rows + column[~integer], size[~integer])
        limits = _Limits.of(program, row[mixed], size[mixed])

        power = np.zeros(rows + width)  # the rows', then the columns'
        if with_limits or _needs_balance(size):
            power = graph.balance(limits if with_limits else None)
            own_row, own_size = row[has_only_integers], size[has_only_integers]
            power[own_row] = -np.rint(_quantiles(own_size, own_row, rows, 0.5)[own_row])
        if not with_limits:
            power -= graph.direction * _value_shift(graph, limits, power)
        column_scale = np.where(program.integer, 1.0, 2.0 ** power[rows:])
        objective = _objective_scale(program.cost * column_scale)
        return Scaling(2.0 ** power[:rows], column_scale, objective)

    @staticmethod
    def by_sizes(program: Program, sizes: Floats) -> "Scaling":
        """Return a scaling by the variables' sizes, so that an entry is as large as its effect."""
        column_scale = 2.0 ** (np.rint(np.log2(sizes)) - _TYPICAL_VALUE)
        row, column = entry_places(program.matrix)
        largest = np.zeros(program.matrix.shape[0])
        np.maximum.at(largest, row, np.abs(program.matrix.data) * column_scale[column])
        row_scale = 2.0 ** (_LARGEST_ENTRY - np.rint(np.log2(np.where(largest > 0, largest, 1))))
        return Scaling(row_scale, column_scale, 1.0).by_largest_cost(program)

    def by_largest_cost(self, program: Program, power: int = _LARGEST_COST) -> "Scaling":
        """Return this scaling, changed so that no cost is huge, but many may be tiny."""
        largest = np.abs(program.cost * self.column).max(initial=0) or 1.0
        return replace(self, objective=2.0 ** (power - np.floor(np.log2(largest))))

    def apply(self, program: Program) -> Program:
        matrix = program.matrix.copy()
        row, column = entry_places(matrix)
        matrix.data *= self.row[row] * self.column[column]
        return replace(
            program,
            cost=program.cost * self.column * self.objective,
            offset=program.offset * self.objective,
            lower=program.lower / self.column,
            upper=program.upper / self.column,
            matrix=matrix,
            row_lower=program.row_lower * self.row,
            row_upper=program.row_upper * self.row,
        )

    def users_values(self, values: Floats) -> Floats:
        return values * self.column

    def users_duals(self, duals: Floats) -> Floats:
        return duals * self.row / self.objective


def _objective_scale(cost: Floats) -> float:
    """Return the factor that takes the median cost to about ten, or higher among penalties."""
    size = np.log2(np.abs(cost[cost != 0]))
    if not len(size):
        return 1.0
    power = _TYPICAL_COST - np.floor(np.median(size))
    power += np.clip(np.ceil(_LEAST_COST - size.min() - power), 0, _MOST_RAISE)
    return float(2.0**power)


def _needs_balance(size: Floats) -> bool:
    """Return whether entries of these sizes need scaling. A few small ones do no harm."""
    small, large = _ENTRY_RANGE
    is_extreme = size.min(initial=0) < _TINY_ENTRY or size.max(initial=0) > large
    return bool(is_extreme or (size < small).sum() > _SMALL_SHARE * len(size))


@dataclass(frozen=True)
class _Limits:
    """The sides and bounds that are neither zero nor infinite. Nodes are rows, then columns."""

    node: Indices
    size: Floats  # log2
    is_forcing: Mask  # whether it keeps a value away from zero

    @staticmethod
    def of(program: Program, further_rows: Indices, further_sizes: Floats) -> "_Limits":
        lower = np.concatenate([program.row_lower, np.where(program.integer, 0, program.lower)])
        upper = np.concatenate([program.row_upper, np.where(program.integer, 0, program.upper)])
        outward = np.concatenate([-lower, upper])
        given = np.flatnonzero(np.isfinite(outward) & (outward != 0))
        return _Limits(
            node=np.append(given % len(lower), further_rows),
            size=np.append(np.log2(np.abs(outward[given])), further_sizes),
            is_forcing=np.append(outward[given] < 0, np.zeros(len(further_rows), bool)),
        )


class _Graph:
    """Rows and columns as nodes, joined by the entries of continuous columns."""

    def __init__(self, rows: int, width: int, tail: Indices, head: Indices, size: Floats) -> None:
        self.rows, self.nodes = rows, rows + width
        self._tail, self._head, self._size = tail, head, size
        # A node's power raises a row's sides, and lowers a column's bounds.
        self.direction = np.repeat([1.0, -1.0], [rows, width])

    def components(self) -> tuple[int, Indices]:
        return connected_components(self._adjacency(np.ones(len(self._tail))), directed=False)

    def balance(self, limits: _Limits | None) -> Floats:
        """Return the powers r and c that minimise the sum of (log2 |a_ij| + r_i + c_j)^2.

        This scaling (Curtis and Reid 1972) undoes any that the user's units have brought in. It is
        repeated with less weight on the entries that stay tiny, which would distort the others.
        """
        diagonal, right_side = np.full(self.nodes, _RIDGE), np.zeros(self.nodes)
        if limits is not None:
            shortfall = _TYPICAL_VALUE - limits.size
            diagonal += np.bincount(limits.node, minlength=self.nodes).astype(float)
            right_side += self.direction * np.bincount(limits.node, shortfall, self.nodes)
        power: Floats = np.zeros(self.nodes)
        weight = np.ones(len(self._size))
        for _ in range(_ROUNDS):
            target = right_side - self._sum(weight * self._size)
            power = self._solve(diagonal + self._sum(weight), weight, target, power)
            residual = self._size + power[self._tail] + power[self._head]
            if residual.min(initial=0) >= _OUTLIER:
                break
            weight = np.where(residual < _OUTLIER, _OUTLIER_WEIGHT, 1.0)
        return np.rint(power)

    def _solve(self, degree: Floats, weight: Floats, target: Floats, guess: Floats) -> Floats:
        """Solve the normal equations, whose matrix is the graph's degrees plus its adjacency."""
        if self.nodes <= _MOST_DENSE_NODES:
            normal = np.diag(degree)
            normal[self._tail, self._head] = normal[self._head, self._tail] = weight
            return np.linalg.solve(normal, target).astype(float)
        joined = self._adjacency(weight)
        normal = (joined + joined.T + sparse.diags_array(degree)).tocsr()
        jacobi = sparse.diags_array(1 / degree)
        return cg(normal, target, guess, M=jacobi, **_ROUGH_SOLVE)[0]

    def _sum(self, of_entries: Floats) -> Floats:
        ends = np.concatenate([self._tail, self._head])
        return np.bincount(ends, np.tile(of_entries, 2), self.nodes).astype(float)

    def _adjacency(self, weight: Floats) -> sparse.coo_array:
        return sparse.coo_array((weight, (self._tail, self._head)), (self.nodes, self.nodes))


def _value_shift(graph: _Graph, limits: _Limits, power: Floats) -> Floats:
    """Return, for each row and column, by how many powers its component's values are too large.

    Multiplying a component's columns by a number and dividing its rows by it leaves the entries
    alone. The typical value is the median of the limits that keep a value away from zero. Where
    there are none it is the lower quartile of the others, since many may be far from any use.
    """
    size = limits.size + (graph.direction * power)[limits.node]
    if not len(size) or _VALUE_RANGE[0] <= size.min() <= size.max() <= _VALUE_RANGE[1]:
        return np.zeros(graph.nodes)
    count, component = graph.components()
    owner, forcing = component[limits.node], limits.is_forcing
    typical = _quantiles(size[forcing], owner[forcing], count, 0.5)
    typical = np.where(np.isnan(typical), _quantiles(size, owner, count, 0.25), typical)
    is_off = (typical < _VALUE_RANGE[0]) | (typical > _VALUE_RANGE[1])
    # A row without continuous entries is scaled by its entries alone.
    is_off &= np.bincount(component[graph.rows :], minlength=count) > 0
    return np.where(is_off, np.rint(typical) - _TYPICAL_VALUE, 0.0)[component]


def _quantiles(values: Floats, group: Indices, groups: int, share: float) -> Floats:
    """Return each group's quantile, or NaN if it is empty."""
    count = np.bincount(group, minlength=groups)
    place = np.cumsum(count) - count + ((count - 1) * share).astype(int)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    return ordered[np.where(count > 0, place, -1)]
