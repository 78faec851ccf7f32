"""mpi-sppy's loop with its sums done on arrays, for subproblems that are quick to solve.

mpi-sppy visits each variable of each subproblem in Python, which takes far longer than a small QP.
Here it gets one stand-in a rank, and its steps are given the same formulas on whole arrays. No
extension can run, since an extension reads the subproblems one by one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.hedging.loop import Loop
from gridhedge.solve.hedging.subproblems import Subproblems, Terms
from gridhedge.solve.settings import Settings


class ArrayLoop(Loop):
    """Hands all local subproblems to `solve_all(terms)`. Its numbers are in our own units."""

    def __init__(
        self,
        form: Subproblems,
        settings: Settings,
        first_plans: Floats,
        solve_all: Callable[[Terms], Floats],
        review: Callable[[], bool],
    ) -> None:
        def idle(place: int, terms: Terms) -> Floats:
            raise AssertionError("a rank's stand-in is solved only in iteration 0")

        super().__init__(form, settings, first_plans, idle, review)
        self._solve_all, self._plans, self._weights = solve_all, first_plans, 0 * first_plans
        self._average, self._rho = first_plans[0], np.ones(first_plans.shape[1])

    def stand_ins(self) -> dict[str, float]:
        return {f"rank{self._form.ranks.rank}": float(self._form.probability.sum())}

    def plans(self) -> Floats:
        return self._plans

    def average(self) -> Floats:
        return self._average

    def weights(self) -> Floats:
        return self._weights

    def rho(self) -> Floats:
        return np.broadcast_to(self._rho, self._plans.shape)

    def set_weights(self, weights: Floats) -> None:
        self._weights = weights

    def set_rho(self, rho: Floats) -> None:
        self._rho = rho

    def Compute_Xbar(self, verbose: bool = False) -> None:
        self._average = self._form.average(self._plans)

    def Update_W(self, verbose: bool) -> None:
        self._weights = self._weights + self._rho * (self._plans - self._average)

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        if not self._PHIter:
            super().solve_loop(*args, **kwargs)
            return
        terms = Terms(self._weights, self._rho, self._average)
        self._plans = self._form.ranks.each(lambda: self._solve_all(terms))

    def convergence_diff(self) -> float:
        """Return nothing of use, since only extensions read it."""
        return 0.0
