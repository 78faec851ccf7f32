"""The convex hull of the whole solutions that one subproblem has had."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.backends.interior_point import on_simplex
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.program import Program

_MOST_IDLE = 200  # steps, after which a corner that has had no share is dropped
_TRACE = 1e-6  # of a share


class Hull:
    """Its corners are `plans`, which cost the subproblem `costs` at most."""

    def __init__(self, first: int) -> None:
        self.plans, self.costs, self._idle = np.zeros((0, first)), np.zeros(0), np.zeros(0, int)

    def add(self, plan: Floats, cost: float, stays: bool = False) -> None:
        """One that `stays` is never dropped."""
        is_same = (self.plans == plan).all(axis=1)
        idle = min([np.iinfo(int).min if stays else 0, *self._idle[is_same]])
        cost, kept = min([cost, *self.costs[is_same]]), ~is_same & (self._idle < _MOST_IDLE)
        self.plans = np.vstack([self.plans[kept], plan])
        self.costs, self._idle = (
            np.append(self.costs[kept], cost),
            np.append(self._idle[kept], idle),
        )

    def proximal_plan(self, weights: Floats, rho: Floats, average: Floats) -> Floats:
        """The mean of corners that minimises cost + weights x + rho (x - average)^2 / 2."""
        if not len(self.costs):
            return average
        away = self.plans - average
        shares = on_simplex(self.costs + away @ weights, (away * rho) @ away.T)
        self._idle = np.where(shares > _TRACE, np.minimum(self._idle, 0), self._idle + 1)
        return shares @ self.plans


def ceiling(hulls: Sequence[Hull], probability: Floats) -> float:
    """No Lagrangian bound can pass this: the least expected cost of a plan in all the hulls.

    It is the master of Dantzig and Wolfe (1960). Its columns are the plan, and each hull's shares.
    """
    first, shares = hulls[0].plans.shape[1], sum(len(hull.costs) for hull in hulls)
    corners = sparse.block_diag([np.vstack([h.plans.T, np.ones(len(h.costs))]) for h in hulls])
    plan = sparse.vstack([-sparse.eye_array(first + 1, first)] * len(hulls))
    matrix = sparse.csr_array(sparse.hstack([plan, corners]))
    matrix.eliminate_zeros()
    sides = np.tile(np.append(np.zeros(first), 1), len(hulls))
    costs = [share * hull.costs for share, hull in zip(probability, hulls, strict=True)]
    master = Program(
        cost=np.concatenate([np.zeros(first), *costs]),
        offset=0.0,
        lower=np.append(np.full(first, -np.inf), np.zeros(shares)),
        upper=np.full(first + shares, np.inf),
        matrix=matrix,
        row_lower=sides,
        row_upper=sides,
        integer=np.zeros(first + shares, bool),
    )
    found = solve_lp(master)
    return np.inf if found.values is None else found.cost
