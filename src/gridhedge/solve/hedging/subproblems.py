"""What a form of progressive hedging must provide, and how scenarios are shared out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.shares import share
from gridhedge.solve.backends.highs import Basis, Status
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.program import Program

_BOX = 32  # typical sizes around the average, for a subproblem that is unbounded


@dataclass(frozen=True)
class Terms:
    """What a subproblem adds to its cost: weights x + rho (x - average)^2 / 2."""

    weights: Floats
    rho: Floats
    average: Floats


class Subproblems(ABC):
    """This rank's subproblems. Arrays are [subproblem, first-stage variable]."""

    rho_factor: float | Floats  # the first rho, over typical cost / typical size
    rho_range = 1e9  # how far rho may move from that, either way

    def __init__(self, search: Search, members: list[range], probability: Floats) -> None:
        self.search, self.workload, self.ranks = search, search.workload, search.ranks
        self.members = members
        if not self.ranks.max(probability.sum()):  # a pilot's sample may have none
            probability = np.ones(len(members))
        self.probability = probability / self.ranks.sum(probability.sum(keepdims=True))[0]

    @property
    def names(self) -> list[str]:
        """A scenario's own, or one that mpi-sppy would give a bundle."""
        names = self.workload.problem.names
        return [names[m[0]] if len(m) == 1 else f"Bundle_{m[0]}_{m[-1]}" for m in self.members]

    @property
    def unit_of_cost(self) -> float:
        """A difference in cost that matters."""
        search = self.search
        gap = 0.0 if search.plan is None else search.allowed_gap
        return gap or 1e-6 * search.metric.typical_spend

    def expected(self, values: Floats) -> Floats:
        """Over all ranks."""
        return self.ranks.sum(self.probability @ values)

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """The highest and the lowest, over all ranks."""
        each = np.array(self.ranks.gather([values.max(axis=0), values.min(axis=0)]))
        return each[:, 0].max(axis=0), each[:, 1].min(axis=0)

    def optimise(
        self, place: int, program: Program, aim: Aim, centre: Floats, basis: Basis | None = None
    ) -> Solution:
        """One that is unbounded alone stays near the centre, since others may bound it."""
        self.workload.solves[0] += len(self.members[place])
        found = solve_program(program, aim, basis)
        if found.status is not Status.UNBOUNDED:
            return found
        first, room = len(centre), _BOX * self.search.metric.size
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:first] = np.maximum(lower[:first], centre - room)
        upper[:first] = np.minimum(upper[:first], centre + room)
        found = solve_program(
            replace(program, lower=lower, upper=upper), replace(aim, is_rough=True)
        )
        return Solution(Status.FAILED) if found.point is None else replace(found, bound=-np.inf)

    @abstractmethod
    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        """Plans and weights for iteration 0, with a first plan costed.

        Given a plan, all start there, with weights that give them one slope. Without one, each
        starts from its own best plan and no weights.
        """

    @abstractmethod
    def proximal_plan(self, place: int, terms: Terms) -> Floats:
        """The plan that minimises one subproblem's cost plus the terms."""

    @abstractmethod
    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        """Cost a plan from these if that pays, and end the search's iteration. True to stop."""

    @abstractmethod
    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """A factor for each variable, from its primal residual and its average's last move."""


def balancing(residual: Floats, move: Floats, noise: Floats) -> Floats:
    """Residual balancing (Boyd et al. 2011, section 3.4.1), as a factor on rho:

        (primal residual / the average's last move)^(1/4), from 1/2 to 2

    So rho rises where subproblems disagree, and falls where they move together.
    """
    return np.clip(((residual + noise) / (np.abs(move) + noise)) ** 0.25, 0.5, 2)


def local_bundles(workload: Workload, count: int) -> list[range]:
    """This rank's among so many runs of scenarios. Each rank has one at least."""
    size, local = workload.ranks.size, workload.local

    def first_bundle(rank: int, first_scenario: int) -> int:
        return rank + (first_scenario - rank) * (count - size) // max(workload.count - size, 1)

    rank = workload.ranks.rank
    own = first_bundle(rank + 1, local.stop) - first_bundle(rank, local.start)
    runs = (share(number, len(local), own) for number in range(own))
    return [local[run.start : run.stop] for run in runs]


def plan_of(found: Solution, otherwise: Floats) -> Floats:
    return otherwise if found.point is None else found.point[: len(otherwise)]


def with_weights(program: Program, weights: Floats) -> Program:
    cost = program.cost.copy()
    cost[: len(weights)] += weights
    return replace(program, cost=cost)
