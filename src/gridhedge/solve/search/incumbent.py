"""The best plan so far, and the proven bound."""

from collections.abc import Callable, Mapping

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.passes import Evaluation
from gridhedge.solve.gaps import Bound, allowed_gap, is_reached
from gridhedge.solve.limits import Limits
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.tree.policy import Policy

_CUTOFF_SHARE = 0.999  # of the allowed gap, so that rounding cannot leave a cut-off short of it


class Incumbent:
    """The cheapest plan that has been evaluated in full, and the bound under all plans' costs.

    Every rank holds the same. `on_change` is called after either has improved.
    """

    def __init__(self, limits: Limits, sign: float, on_change: Callable[[], None]) -> None:
        self._limits, self._sign, self._on_change = limits, sign, on_change
        self.plan: Floats | None = None
        self.policy: Policy | None = None  # on a tree; the plan is then its root's decisions
        self.cost, self.cost_size, self.bound = np.inf, 0.0, Bound()
        self.answers: Mapping[Batch, Answers] = {}  # see `Evaluation`

    def offer(self, evaluation: Evaluation) -> None:
        if evaluation.cost < self.cost:
            self.take(evaluation.plan, evaluation.cost, evaluation.cost_size)
            self.answers = evaluation.answers

    def accept_within_gap(self, evaluation: Evaluation) -> bool:
        """Take a plan that meets the gap, even a dearer one. Return whether it was taken."""
        cost, size = evaluation.cost, evaluation.cost_size
        if is_good := cost < np.inf and is_reached(self._limits, self.bound.value, cost, size):
            self.take(evaluation.plan, cost, size)
            self.answers = evaluation.answers
        return is_good

    def take(
        self, plan: Floats, cost: float, cost_size: float, policy: Policy | None = None
    ) -> None:
        self.plan, self.cost, self.cost_size, self.policy = plan, cost, cost_size, policy
        self.raise_bound(self.bound)

    def raise_bound(self, bound: Bound) -> None:
        """Keep the better bound. Raise an error if it passes the plan's cost."""
        best = self.bound.or_better(bound)
        self.bound = best.checked_against(self.cost, self.cost_size, self._sign)
        self._on_change()

    @property
    def gap(self) -> float:
        """The cost less the bound."""
        return self.cost - self.bound.value

    @property
    def allowed_gap(self) -> float:
        """The difference between cost and bound at which the solve ends."""
        return allowed_gap(self._limits, self.cost, self.cost_size)

    @property
    def cutoff(self) -> float:
        """A bound that would end the solve. No plan that costs as much is of interest."""
        return np.inf if self.plan is None else self.cost - _CUTOFF_SHARE * self.allowed_gap

    @property
    def has_bound(self) -> bool:
        return self.bound.value > -np.inf

    @property
    def has_converged(self) -> bool:
        bound, cost = self.bound.value, self.cost
        return self.plan is not None and is_reached(self._limits, bound, cost, self.cost_size)
