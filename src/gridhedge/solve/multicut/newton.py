"""The proximal problem on the model's cuts, and the Newton system that its structure allows.

    minimise    cost x + sum(curvature x^2) / 2 + sum of theta[block, cluster]
    subject to  theta[block, cluster] - slope x >= intercept     for each cut
                first-stage rows and bounds

CVaR adds one row for each cluster: excess - rate (its other thetas + own x) >= constant.

A theta occurs in its own cluster's rows alone, so it can be eliminated (Birge and Qi 1988). What is
left is one dense matrix on the plan. Each rank sends rank 0 the part of its own cuts, and rank 0
factorises the sum.

Here x is the step from the centre in typical sizes, and costs count in a given unit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gridhedge.arrays import Floats, Indices
from gridhedge.solve import work
from gridhedge.solve.multicut.model import CuttingPlaneModel, Multipliers
from gridhedge.solve.program import Program, with_entries
from gridhedge.solve.statistics import Fallback, count_fallback

_SHORT_ROW = 12  # entries
_FAR = 1e6  # typical sizes; a limit so far away is left to the master

# From this rank's right-hand sides for x and for its thetas, and those of the equations, to the
# steps of x, of the thetas and of the equations' multipliers.
Solve = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class _Block:
    rows: slice
    columns: Indices
    square: Indices | slice  # where its columns meet, among the matrix's entries that cuts fill
    slopes: Floats  # [cut, column]
    cluster: Indices
    members: sparse.csr_array  # [cluster, cut]: a one for each of its cuts
    rivals: Indices  # the cuts that are not their cluster's only one


class CutProblem:
    """One rank's rows, as `times(x, theta) >= sides`: cuts, CVaR's rows, then the first stage's.

    Only rank 0 has the last, and only its `allowed` is read. Thetas are [block, cluster].
    """

    def __init__(
        self, model: CuttingPlaneModel, allowed: Program, centre: Floats, size: Floats, unit: float
    ) -> None:
        workload = model.workload
        self._model, self.ranks, self.first = model, workload.ranks, len(centre)
        self.cost, self.shape = workload.stage.cost * size / unit, (workload.blocks, model.clusters)
        unit *= workload.weight
        at_centre, sides, term, row = model.terms_at(centre), [], [], 0
        self._blocks: list[_Block] = []
        self._filled, squares = _squares(model)
        for number, own in enumerate(model.blocks):
            count, starts = len(own.cuts), np.searchsorted(own.cluster, range(model.clusters + 1))
            ones = np.ones(count), np.arange(count), starts
            block = _Block(
                rows=slice(row, row := row + count),
                columns=own.columns,
                square=squares[number],
                slopes=own.cuts[:, 1:] * (size[own.columns] / unit),
                cluster=own.cluster,
                members=sparse.csr_array(ones, (model.clusters, count)),
                rivals=np.flatnonzero(np.diff(starts)[own.cluster] > 1),
            )
            self._blocks.append(block)
            sides.append((own.at(centre) - at_centre[number, own.cluster]) / unit)
            term.append(number * model.clusters + own.cluster)
        self.cuts, self.term = row, np.concatenate(term)

        self._rate = rate = workload.excess_rate
        self._tail_of_x = -rate * model.stage_costs[:, 1:] * (size / unit)
        self._tail_of_theta = np.append(np.full(workload.blocks - 1, -rate), 1)
        if rate:
            sides.append((model.excess_at(at_centre, centre) - at_centre[-1]) / unit)
        self.tail = slice(row, row + len(self._tail_of_x))

        self._stage, self.equations = sparse.csr_array((0, self.first)), np.zeros((0, self.first))
        stage_sides = self.targets = np.zeros(0)
        if self.ranks.is_root:
            self._stage, stage_sides, self.equations, self.targets = _stage_rows(
                allowed, centre, size
            )
        self._stage_by_column = self._stage.T.tocsr()
        self._stage_products = _Products(self._stage)
        shapes = [block.slopes.shape for block in self._blocks]
        self._work = work.of_newton_step(shapes, self.first)
        self.sides = np.concatenate([*sides, stage_sides])

    def times(self, x: Floats, theta: Floats) -> Floats:
        slopes = np.concatenate([block.slopes @ x[block.columns] for block in self._blocks])
        tail = self._tail_of_theta @ theta + self._tail_of_x @ x if self._rate else []
        stage = self._stage @ x if self.ranks.is_root else []
        return np.concatenate([theta.ravel()[self.term] - slopes, tail, stage])

    def transposed(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the transposed rows times y: this rank's part for x, and that of its thetas."""
        of_x, of_theta = np.zeros(self.first), self.by_term(y)
        if self.ranks.is_root:
            of_x += self._stage_by_column @ y[self.tail.stop :]
        for block in self._blocks:
            of_x[block.columns] -= y[block.rows] @ block.slopes
        if self._rate:
            of_x += y[self.tail] @ self._tail_of_x
            of_theta += np.outer(self._tail_of_theta, y[self.tail])
        return of_x, of_theta

    def by_term(self, y: Floats) -> Floats:
        """Return the sums over each term's cuts, as [block, cluster]."""
        return np.bincount(self.term, y[: self.cuts]).astype(float, copy=False).reshape(self.shape)

    def multipliers(self, y: Floats) -> Multipliers:
        """Return the rows' multipliers, scaled to sum to one in each term."""
        in_tail = y[self.tail] if self._rate else np.zeros(self.shape[1])
        return self._model.multipliers([y[block.rows] for block in self._blocks], in_tail)

    def factorised(self, weight: Floats, curvature: Floats) -> Solve:
        """Factorise the matrix curvature + rows' weight rows, bordered by the equations.

        With W the sum of the weights of a term's cuts and m their mean slope, theta = m x + phi
        leaves W on phi, and on x the sum of weight (slope - m)' (slope - m). A row of CVaR then
        reads v x + u phi, and by Woodbury's identity adds v' v / (1 / its weight + sum of u^2 / W).
        """
        work.count_work(self._work)
        total, means, u = self.by_term(weight), [], self._tail_of_theta
        entries, v = np.zeros(len(self._filled)), self._tail_of_x.copy()
        for number, block in enumerate(self._blocks):
            own, rivals = weight[block.rows], block.rivals
            shares = with_entries(block.members, own / total[number, block.cluster])
            means.append(shares @ block.slopes)
            apart = means[-1][block.cluster[rivals]]
            apart -= block.slopes if len(rivals) == len(own) else block.slopes[rivals]
            apart *= np.sqrt(own[rivals])[:, None]
            entries[block.square] += (apart.T @ apart).ravel()
            if self._rate:
                v[:, block.columns] += u[number] * means[-1]
        if self._rate:
            joint = 1 / (1 / weight[self.tail] + u**2 @ (1 / total))
            entries += ((v.T * joint) @ v).ravel()
        dense: _Bordered | None = None

        def solve_for_x(of_x: Floats, unmet: Floats) -> tuple[Floats, Floats]:
            """Return the step of x and, on rank 0, that of the equations' multipliers.

            The matrix travels with the first right-hand side, which saves a collective.
            """
            nonlocal dense, entries
            summed, entries = self.ranks.sum_on_root(np.concatenate([of_x, entries])), entries[:0]
            if self.ranks.is_root:
                of_x, of_cuts = summed[: self.first], summed[self.first :]
                dense = dense or self._on_the_plan(of_cuts, weight, curvature)
                of_x, unmet = dense.solve(of_x, unmet)
            return self.ranks.array_from_root(of_x), unmet

        def solve(of_x: Floats, of_theta: Floats, unmet: Floats) -> tuple[Floats, Floats, Floats]:
            of_x, phi = of_x.copy(), of_theta / total
            for block, mean, own in zip(self._blocks, means, of_theta, strict=True):
                of_x[block.columns] += own @ mean
            if self._rate:
                of_x -= (joint * (u @ phi)) @ v
            x, prices = solve_for_x(of_x, unmet)
            if self._rate:
                phi -= np.outer(u, joint * (v @ x + u @ phi)) / total
            moved = [
                mean @ x[block.columns] for block, mean in zip(self._blocks, means, strict=True)
            ]
            return x, moved + phi, prices

        return solve

    def _on_the_plan(self, of_cuts: Floats, weight: Floats, curvature: Floats) -> "_Bordered":
        """Factorise what is left of the matrix, given the entries of all ranks' cuts."""
        matrix = self._stage_products.weighted(weight[self.tail.stop :])
        matrix.ravel()[self._filled] += of_cuts
        _diagonal(matrix)[:] += curvature
        return _Bordered(matrix, self.equations)


def _squares(model: CuttingPlaneModel) -> tuple[Indices, list[Indices | slice]]:
    """Return the entries that cuts fill in the flattened matrix, and each block's among those."""
    width = model.workload.first
    squares = [np.add.outer(width * own.columns, own.columns).ravel() for own in model.blocks]
    is_filled = np.full(width**2, bool(model.workload.excess_rate))
    for square in squares:
        is_filled[square] = True
    filled, place = np.flatnonzero(is_filled), np.cumsum(is_filled) - 1
    return filled, [slice(None) if len(own) == len(filled) else place[own] for own in squares]


def _diagonal(matrix: Floats) -> Floats:
    """Return a view that can be written to."""
    return np.einsum("ii->i", matrix)


class _Products:
    """Forms matrix' weight matrix for many weights: short rows pair by pair, the rest in BLAS."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._width, lengths = matrix.shape[1], np.diff(matrix.indptr)
        self._is_long = lengths > _SHORT_ROW
        self._long = matrix[self._is_long].toarray()
        pairs = np.where(self._is_long, 0, lengths**2)
        self._row = row = np.repeat(np.arange(len(pairs)), pairs)
        within = np.arange(len(row)) - (np.cumsum(pairs) - pairs)[row]
        left, right = matrix.indptr[row] + np.array(np.divmod(within, lengths[row]))
        self._place = self._width * matrix.indices[left] + matrix.indices[right]
        self._product = matrix.data[left] * matrix.data[right]

    def weighted(self, weight: Floats) -> Floats:
        sums = np.bincount(self._place, weight[self._row] * self._product, self._width**2)
        product = sums.astype(float, copy=False).reshape(self._width, self._width)
        if len(self._long):
            product += (self._long.T * weight[self._is_long]) @ self._long
        return product


class _Bordered:
    """Solves matrix x - equations' v = f and equations x = g, for a positive definite matrix."""

    def __init__(self, matrix: Floats, equations: Floats) -> None:
        self._equations, self._solve = equations, _cholesky(matrix)
        if len(equations):
            self._x_of_v = self._solve(equations.T)
            self._solve_for_v = _cholesky(equations @ self._x_of_v)

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        x = self._solve(f)
        if not len(g):
            return x, g
        v = self._solve_for_v(g - self._equations @ x)
        return x + self._x_of_v @ v, v


def _cholesky(matrix: Floats) -> Callable[[Floats], Floats]:
    """Return a solver for the matrix. If there is none, it gives NaN, which ends the method.

    Rounding, or equations that depend on each other, can call for a larger diagonal.
    """
    for attempt, share in enumerate((1e-14, 1e-11, 1e-8)):
        _diagonal(matrix)[:] *= 1 + share
        factor, failed = lapack.dpotrf(matrix.T, clean=False)
        if not failed:
            count_fallback(Fallback.cholesky_regularised, attempt > 0)
            break
    else:
        count_fallback(Fallback.cholesky_failed)
        factor.fill(np.nan)
    return lambda sides: lapack.dpotrs(factor, sides)[0]


def _stage_rows(
    allowed: Program, centre: Floats, size: Floats
) -> tuple[sparse.csr_array, Floats, Floats, Floats]:
    """Return the step's inequalities and their sides, and its equations and theirs, normalised."""
    matrix = sparse.vstack([allowed.matrix, sparse.eye_array(len(centre))], format="csr")
    activity, matrix = matrix @ centre, sparse.csr_array(matrix * size)
    length = np.sqrt((matrix * matrix).sum(axis=1))
    used = length > 0
    length[~used] = 1
    lower = (np.append(allowed.row_lower, allowed.lower) - activity) / length
    upper = (np.append(allowed.row_upper, allowed.upper) - activity) / length
    matrix = sparse.csr_array(matrix / length[:, None])
    is_equal = used & (upper - lower < 1e-9)
    has_lower, has_upper = (used & ~is_equal & (room < _FAR) for room in (-lower, upper))
    rows = sparse.vstack([matrix[has_lower], -matrix[has_upper]], format="csr")
    sides = np.append(lower[has_lower], -upper[has_upper])
    return rows, sides, matrix[is_equal].toarray(), lower[is_equal]
