"""Progressive hedging (Rockafellar and Wets 1991): what its two forms share.

With subproblems s of probability p[s], plans x[s], weights w[s] and a rho for each variable:

1. x[s] = argmin cost[s](x) + w[s] x + rho (x - average)^2 / 2.
2. average = sum of p[s] x[s], and w[s] += rho (x[s] - average). mpi-sppy does this.
3. Cost a plan from the average on every scenario, and raise the bound. Stop at the gap.
4. Adapt rho, and go to 1.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.shares import part_of, share
from gridhedge.solve.decompose.search import Search, State
from gridhedge.solve.methods.hedging_loop import Hedging
from gridhedge.solve.program import Program


class Subproblems(ABC):
    """Hands mpi-sppy its subproblems' plans, and chooses and adapts rho."""

    rho_factor: float  # the first rho, over typical cost / typical size

    def __init__(self, search: Search, count: int) -> None:
        self.search, self.workload, self.ranks = search, search.workload, search.ranks
        self.count, first = count, search.workload.first
        self.members = {
            number: share(number, self.workload.count, count)
            for number in share(self.ranks.rank, count, self.ranks.size)
        }
        self.probability = {
            number: sum(map(self.workload.problem.probability, members))
            for number, members in self.members.items()
        }
        self.rho: Floats | None = None
        self.average = np.zeros(first)
        self.plans: dict[int, Floats] = {}
        self._metric = search.metric
        search.method_state = self._state
        self.loop = Hedging(self.ranks, count, self.probability, first, self._solve, self._review)

    @abstractmethod
    def first_plan(self, number: int) -> Floats:
        """A subproblem's plan in iteration 0."""

    @abstractmethod
    def proximal_plan(self, number: int, weights: Floats, rho: Floats) -> Floats:
        """The plan that minimises cost + weights x + rho (x - average)^2 / 2."""

    @abstractmethod
    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        """Weights that need not sum to zero yet."""

    @abstractmethod
    def assess(self) -> None:
        """Cost a plan from the average, and raise the bound."""

    def centred(self, weights: dict[int, Floats]) -> dict[int, Floats]:
        """Less their expectation, which must be zero."""
        own = np.sum([self.probability[n] * np.append(w, 1) for n, w in weights.items()], axis=0)
        total = self.ranks.sum(own)
        mean = total[:-1] / total[-1]
        return {number: w - mean for number, w in weights.items()}

    def _solve(self, number: int) -> Floats:
        if self.rho is None:
            self.plans[number] = self.first_plan(number)
        else:
            self.plans[number] = self.proximal_plan(number, self.loop.weights(number), self.rho)
        return self.plans[number]

    def _review(self) -> bool:
        """Steps 3 and 4. True to stop."""
        before, self.average = self.average, self.loop.average()
        self.assess()
        stop = self.search.end_iteration()
        first_rho = self.rho_factor * self.search.metric.curvature
        if self.rho is None:
            self.rho, weights = self._resume() or (first_rho, self.first_weights(first_rho))
            for number, own in self.centred(weights).items():
                self.loop.set_weights(number, own)
        elif self.search.metric is not self._metric:
            self.rho = first_rho
            for number in self.members:
                self.loop.set_weights(number, np.zeros_like(self.average))
        else:
            self.rho = np.clip(
                self.rho * self._rho_change(before), first_rho / 100, first_rho * 100
            )
        self._metric = self.search.metric  # a new one makes rho and the weights stale
        self.loop.set_rho(self.rho)
        self.search.checkpoint()
        return stop

    def _state(self) -> State:
        if self.rho is None:
            return {}
        parts = self.ranks.collect([self.loop.weights(number) for number in self.members])
        weights = np.array([own for part in parts for own in part])
        return {"weights": weights, "rho": np.asarray(self.rho), "average": self.average}

    def _resume(self) -> tuple[Floats, dict[int, Floats]] | None:
        """Where the bundles differ from the saved ones, each takes its first scenario's weights."""
        saved = self.search.resumed
        if "weights" not in saved:
            return None
        self.average, weights = saved["average"], saved["weights"]
        return saved["rho"], {
            number: weights[part_of(members[0], self.workload.count, len(weights))]
            for number, members in self.members.items()
        }

    def _rho_change(self, before: Floats) -> Floats:
        """Residual balancing (Boyd et al. 2011, section 3.4.1), for each variable:

            factor = (primal residual / (3 x the average's last move))^(1/4), from 1/2 to 2

        So rho rises where subproblems disagree, and falls where they move together.
        """
        squares = [self.probability[n] * (x - self.average) ** 2 for n, x in self.plans.items()]
        residual = np.sqrt(self.ranks.sum(np.sum(squares, axis=0)))
        noise = 1e-4 * self.search.metric.size
        ratio = (residual + noise) / (3 * np.abs(self.average - before) + noise)
        return np.clip(ratio**0.25, 0.5, 2)


def with_weights(program: Program, weights: Floats) -> Program:
    cost = program.cost.copy()
    cost[: len(weights)] += weights
    return replace(program, cost=cost)
