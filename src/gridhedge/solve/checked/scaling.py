"""Scale a programme by powers of two, which changes no digit, to the sizes that solvers suit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.program import Program

# All in powers of two. What lies within a range is left as the user wrote it.
_ENTRY_RANGE = (-14, 16)
_VALUE_RANGE = (-1, 14)
_TYPICAL_VALUE = 5
_TYPICAL_COST = 3
_DEAREST_COST = 16
_LARGEST_ENTRY = 8
_LEAST_COST = -12
_MOST_RAISE = 20  # of the typical cost, to bring the least one into sight
_OUTLIER = -8  # a scaled entry below this has little say in the scaling
_MOST_DENSE_NODES = 250


@dataclass(frozen=True)
class Scaling:
    """The user's x is `column` x the scaled one. Rows and objective are multiplied by theirs."""

    row: Floats
    column: Floats
    objective: float

    @staticmethod
    def of(program: Program, heed_limits: bool = False) -> "Scaling":
        """Entries near one, then typical values near 32, then typical costs near ten.

        With `heed_limits`, sides and bounds have as much say as entries. That suits a programme
        in which some entries are too small to matter, and misleads where limits are distant.
        """
        rows, width = program.matrix.shape
        row, column = entry_places(program.matrix)
        present = program.matrix.data != 0
        row, column = row[present], column[present]
        size = np.log2(np.abs(program.matrix.data[present]))
        # Integer columns keep their scale, so their entries count as limits of their rows.
        whole = program.integer[column]
        has_only_integers = (np.bincount(row[~whole], minlength=rows) == 0)[row]
        mixed = whole & ~has_only_integers
        graph = _Graph(rows, width, row[~whole], rows + column[~whole], size[~whole])
        limits = _Limits.of(program, row[mixed], size[mixed])

        power = np.zeros(rows + width)  # the rows', then the columns'
        if heed_limits or _needs_balance(size):
            power = graph.balance(limits if heed_limits else None)
            own_row, own_size = row[has_only_integers], size[has_only_integers]
            power[own_row] = -np.rint(_quantiles(own_size, own_row, rows, 0.5)[own_row])
        if not heed_limits:
            power -= graph.direction * _value_shift(graph, limits, power)
        column_scale = np.where(program.integer, 1.0, 2.0 ** power[rows:])
        objective = objective_scale(program.cost * column_scale)
        return Scaling(2.0 ** power[:rows], column_scale, objective)

    @staticmethod
    def by_sizes(program: Program, sizes: Floats) -> "Scaling":
        """From the variables' known sizes, so that an entry is as large as its effect."""
        column_scale = 2.0 ** (np.rint(np.log2(sizes)) - _TYPICAL_VALUE)
        row, column = entry_places(program.matrix)
        largest = np.zeros(program.matrix.shape[0])
        np.maximum.at(largest, row, np.abs(program.matrix.data) * column_scale[column])
        row_scale = 2.0 ** (_LARGEST_ENTRY - np.rint(np.log2(np.where(largest > 0, largest, 1))))
        return Scaling(row_scale, column_scale, 1.0).by_dearest_cost(program)

    def by_dearest_cost(self, program: Program) -> "Scaling":
        """With an objective in which no cost is huge, though many may be tiny."""
        dearest = np.abs(program.cost * self.column).max(initial=0) or 1.0
        return replace(self, objective=2.0 ** (_DEAREST_COST - np.floor(np.log2(dearest))))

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


def entry_places(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Indices, Indices]:
    """The row and the column of each stored entry."""
    major = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    return (major, matrix.indices) if matrix.format == "csr" else (matrix.indices, major)


def objective_scale(cost: Floats) -> float:
    """The median cost goes to about ten, or higher where most costs are penalties."""
    size = np.log2(np.abs(cost[cost != 0]))
    if not len(size):
        return 1.0
    power = _TYPICAL_COST - np.floor(np.median(size))
    return float(
        2.0 ** (power + np.clip(np.ceil(_LEAST_COST - size.min() - power), 0, _MOST_RAISE))
    )


def _needs_balance(size: Floats) -> bool:
    """A few small entries, such as sunshine at dawn, do no harm."""
    small, large = _ENTRY_RANGE
    is_extreme = size.min(initial=0) < small - 10 or size.max(initial=0) > large
    return bool(is_extreme or (size < small).sum() > len(size) / 100)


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
        room = np.concatenate([-lower, upper])
        given = np.flatnonzero(np.isfinite(room) & (room != 0))
        return _Limits(
            node=np.append(given % len(lower), further_rows),
            size=np.append(np.log2(np.abs(room[given])), further_sizes),
            is_forcing=np.append(room[given] < 0, np.zeros(len(further_rows), bool)),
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
        """Curtis and Reid (1972): minimise the sum of (size + row power + column power)^2.

        This undoes any scaling that the user's units have brought in. It is repeated with less
        weight on the entries that stay tiny, which would otherwise drag their neighbours along.
        """
        anchors, pull = np.full(self.nodes, 1e-9), np.zeros(self.nodes)
        if limits is not None:
            anchors += np.bincount(limits.node, minlength=self.nodes).astype(float)
            pull += self.direction * np.bincount(
                limits.node, _TYPICAL_VALUE - limits.size, self.nodes
            )
        power: Floats = np.zeros(self.nodes)
        weight = np.ones(len(self._size))
        for _ in range(3):
            degree, target = anchors + self._sum(weight), pull - self._sum(weight * self._size)
            power = self._solve(degree, weight, target, power)
            left = self._size + power[self._tail] + power[self._head]
            if left.min(initial=0) >= _OUTLIER:
                break
            weight = np.where(left < _OUTLIER, 1e-2, 1.0)
        return np.rint(power)

    def _solve(self, degree: Floats, weight: Floats, target: Floats, guess: Floats) -> Floats:
        """The normal equations, whose matrix is the graph's degrees plus its adjacency."""
        if self.nodes <= _MOST_DENSE_NODES:
            normal = np.diag(degree)
            normal[self._tail, self._head] = normal[self._head, self._tail] = weight
            return np.linalg.solve(normal, target).astype(float)
        joined = self._adjacency(weight)
        normal = (joined + joined.T + sparse.diags_array(degree)).tocsr()
        jacobi = sparse.diags_array(1 / degree)
        return cg(normal, target, guess, rtol=1e-5, maxiter=200, M=jacobi)[0]

    def _sum(self, of_entries: Floats) -> Floats:
        ends = np.concatenate([self._tail, self._head])
        return np.bincount(ends, np.tile(of_entries, 2), self.nodes).astype(float)

    def _adjacency(self, weight: Floats) -> sparse.coo_array:
        return sparse.coo_array((weight, (self._tail, self._head)), (self.nodes, self.nodes))


def _value_shift(graph: _Graph, limits: _Limits, power: Floats) -> Floats:
    """For each row and column, by how many powers its component's values are too large.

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
    """Each group's quantile, or NaN if it is empty."""
    count = np.bincount(group, minlength=groups)
    place = np.cumsum(count) - count + ((count - 1) * share).astype(int)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    return ordered[np.where(count > 0, place, -1)]
