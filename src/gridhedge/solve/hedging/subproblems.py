"""What a form of progressive hedging must provide, and how scenarios are shared among bundles."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.shares import share
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.decompose.assemble import extensive_form
from gridhedge.solve.decompose.diagnosis import raise_infeasible
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.gaps import Bound
from gridhedge.solve.multicut.distances import Metric
from gridhedge.solve.program import Program
from gridhedge.solve.search.search import Search
from gridhedge.solve.search.stopping import stall_advice
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase

Bundle = list[int]  # scenarios that follow each other among their rank's own

BOX = 32  # typical sizes around the average, for a subproblem that is unbounded
NOISE = 1e-4  # typical sizes: residuals and moves that are smaller do not move rho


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

    def __init__(
        self, search: Search, members: list[Bundle], probability: Floats | None = None
    ) -> None:
        self.search, self.workload, self.ranks = search, search.workload, search.ranks
        self.settings, self.best, self.members = search.settings, search.incumbent, members
        self.stall_window = search.settings.stall_window
        self.lagrangian_bound = np.nan  # if the iteration under way has computed it
        if probability is None:
            of_scenario = self.workload.problem.probability
            probability = np.array([sum(map(of_scenario, own)) for own in members])
        self._given = probability  # which may sum to a little less or more than one
        if not self.ranks.max(probability.sum()):  # a pilot's sample may have none
            probability = np.ones(len(members))
        self.probability = probability / self.ranks.sum(probability.sum(keepdims=True))[0]

    @abstractmethod
    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        """Evaluate a first plan, and return the plans and weights of iteration 0.

        Given a plan, all start there, with weights that give them one slope. Without one, each
        starts from its own best plan and no weights.
        """

    @abstractmethod
    def proximal_plan(self, place: int, terms: Terms) -> Floats | None:
        """Return the plan that minimises a subproblem's cost plus the terms, or None on failure."""

    @abstractmethod
    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        """Evaluate a plan if that pays, raise the bound, and return whether the form is stuck."""

    @abstractmethod
    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """Return a factor for each variable's rho, from its primal residual and its last move."""

    def explain_stall(self) -> str:
        return stall_advice("ph")

    @property
    def names(self) -> list[str]:
        """A scenario's own name, or the one that mpi-sppy would give a bundle."""
        names = self.workload.problem.names
        return [names[m[0]] if len(m) == 1 else f"Bundle_{m[0]}_{m[-1]}" for m in self.members]

    @property
    def metric(self) -> Metric:
        return self.search.master.metric

    def first_rho(self) -> Floats:
        return self.rho_factor * self.metric.curvature

    def expected(self, values: Floats) -> Floats:
        """Return the mean over all ranks' subproblems."""
        return self.ranks.sum(self.probability @ values)

    def average(self, values: Floats) -> Floats:
        """Return the mean over the subproblems that must agree, which on a tree differ by node."""
        return self.expected(values)

    def root_mean_square(self, values: Floats) -> Floats:
        """Return each variable's, of values that are by subproblem or are shared by all."""
        return np.abs(values) if values.ndim == 1 else np.sqrt(self.expected(values**2))

    def bound_by_weights(self, bounds: Floats, origin: str = "duality") -> float:
        """Take and return the Lagrangian bound, given one on each subproblem's priced cost."""
        counts = self._given > 0
        [value] = self.ranks.sum(np.array([self._given[counts] @ bounds[counts]])).tolist()
        self.best.raise_bound(Bound(value, origin))
        self.lagrangian_bound = value
        return value

    def program(self, place: int) -> Program:
        return bundle_program(self.workload, self.members[place])

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the highest and the lowest over all ranks' subproblems."""
        each = np.array(self.ranks.gather([values.max(axis=0), values.min(axis=0)]))
        return each[:, 0].max(axis=0), each[:, 1].min(axis=0)

    @phase(Phase.subproblems)
    def optimise(self, place: int, program: Program, aim: Aim, centre: Floats) -> Solution:
        self.workload.state.count_solves(len(self.members[place]))
        return solve_near(program, aim, centre, self.metric.size)

    def plans_of(self, found: Sequence[Solution], centre: Floats) -> Floats:
        """Return the plans of all local subproblems, with `centre` for one that has none.

        Until a plan is known to be feasible, an infeasible subproblem is an error.
        """
        pairs = zip(self.members, found, strict=True)
        own = [members for members, each in pairs if each.status is Status.INFEASIBLE]
        if self.best.plan is None and any(by_rank := self.ranks.gather(own)):
            raise_infeasible(self.workload, next(filter(None, by_rank))[0])
        return np.array([centre if f.point is None else f.point[: len(centre)] for f in found])


def solve_near(program: Program, aim: Aim, centre: Floats, size: Floats) -> Solution:
    """Solve a subproblem; near `centre` if it is unbounded, since the others may bound it."""
    found = solve_program(program, aim)
    if found.status is not Status.UNBOUNDED:
        return replace(found, basis=None)
    count_fallback(Fallback.subproblem_boxed)
    first, room = len(centre), BOX * size
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[:first] = np.maximum(lower[:first], centre - room)
    upper[:first] = np.minimum(upper[:first], centre + room)
    found = solve_program(replace(program, lower=lower, upper=upper), replace(aim, is_rough=True))
    if found.point is None:
        return Solution(Status.FAILED)
    return replace(found, bound=-np.inf, basis=None)


def balancing(residual: Floats, move: Floats, noise: Floats) -> Floats:
    """Return the factor on rho of residual balancing (Boyd et al. 2011, section 3.4.1):

        (primal residual / the average's last move)^(1/4), from 1/2 to 2

    So rho rises where subproblems disagree, and falls where they move together.
    """
    return np.clip(((residual + noise) / (np.abs(move) + noise)) ** 0.25, 0.5, 2)


def local_bundles(workload: Workload, count: int) -> list[Bundle]:
    """Return this rank's among `count` bundles. It has one at least. All ranks call this."""
    rank, size, local = workload.ranks.rank, workload.ranks.size, workload.local.tolist()
    before = sum(workload.ranks.gather(len(local))[:rank])

    def first_bundle(rank: int, earlier_scenarios: int) -> int:
        return rank + (earlier_scenarios - rank) * (count - size) // max(workload.count - size, 1)

    own = first_bundle(rank + 1, before + len(local)) - first_bundle(rank, before)
    parts = (share(number, len(local), own) for number in range(own))
    return [local[part.start : part.stop] for part in parts]


def single_scenarios(workload: Workload) -> list[Bundle]:
    return workload.local[:, None].tolist()


def bundle_program(workload: Workload, bundle: Bundle) -> Program:
    """Return a bundle's extensive form, with the costs of one of its scenarios on average."""
    if len(bundle) == 1:
        return workload.within_stage(bundle[0])
    scenarios = [workload.scenario(index) for index in bundle]
    shares = np.array([scenario.probability for scenario in scenarios])
    shares = shares / shares.sum() if shares.any() else shares
    stage = replace(
        workload.stage,
        cost=shares @ [scenario.program.cost[: workload.first] for scenario in scenarios],
        offset=float(shares @ [scenario.program.offset for scenario in scenarios]),
    )
    pairs = zip(scenarios, shares.tolist(), strict=True)
    return extensive_form(stage, [replace(s, probability=p) for s, p in pairs]).program


def with_weights(program: Program, weights: Floats) -> Program:
    cost = program.cost.copy()
    cost[: len(weights)] += weights
    return replace(program, cost=cost)
