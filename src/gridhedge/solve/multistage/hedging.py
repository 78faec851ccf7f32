"""Plain progressive hedging on a tree, with averages and weights for each node.

A subproblem is a scenario, whose plan is its history. The averages need not be a feasible policy,
so a forward sweep moves each node's decisions to the nearest that are, given its parent's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.checked.integer import Aim
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.steps import Hedging
from gridhedge.solve.hedging.subproblems import Bundle, Terms, single_scenarios
from gridhedge.solve.hedging.textbook.families import Family
from gridhedge.solve.hedging.textbook.plain import PlainHedging
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.kernel.subproblems import Claims
from gridhedge.solve.limits import Limits
from gridhedge.solve.multicut.distances import Metric, with_distance
from gridhedge.solve.multistage.nested import offer
from gridhedge.solve.multistage.nodes import NodeSolver, with_own_entries
from gridhedge.solve.multistage.sweeps import Sweeper
from gridhedge.solve.program import Labels, Pattern, Problem, Program, Stack
from gridhedge.solve.search.course import Keeper, State
from gridhedge.solve.search.search import Search
from gridhedge.solve.search.stopping import Callback
from gridhedge.solve.tree.tree import Tree

_PULL = 10  # the cost of moving a decision from its average, in its typical costs


class Paths:
    """A tree's scenarios, with their histories as the first stage, and no row in that stage.

    The two-stage engine would hold every scenario to the first-stage limits of all. So bounds that
    differ among nodes become rows.
    """

    start = pattern = None

    def __init__(self, problem: Problem, tree: Tree) -> None:
        self._problem, self.names, self.maximise = problem, problem.names, problem.maximise
        self.first_stage = [name for stage in tree.stages for name in stage.variables]
        self.probability, self.confirm = problem.probability, problem.confirm
        lower, upper = (_bounds(tree, name) for name in ("lower", "upper"))
        self._lower, self._upper = lower[0], upper[1]
        self._moved = np.flatnonzero((lower[0] != lower[1]) | (upper[0] != upper[1]))
        self._programs: dict[int, Program] = {}

    def program(self, index: int) -> Program:
        if index not in self._programs:
            own, first, moved = self._problem.program(index), len(self._lower), self._moved
            lower = np.append(self._lower, own.lower[first:])
            upper = np.append(self._upper, own.upper[first:])
            rows = sparse.eye_array(len(own.cost), format="csr")[moved]
            own = replace(
                own.with_rows(rows, own.lower[moved], own.upper[moved]), lower=lower, upper=upper
            )
            self._programs[index] = with_own_entries(own, first)
        return self._programs[index]

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def labels(self, index: int) -> Labels:
        own = self._problem.labels(index)
        bounds = [f"the bounds of {own.columns[j]}" for j in self._moved.tolist()]
        return Labels([*own.rows, *bounds], [*own.columns, "zero"])


def _bounds(tree: Tree, name: str) -> Floats:
    """Return the least and the greatest of each history variable's lower or upper bounds."""
    parts = []
    for stage in tree.stages[:-1]:
        own = np.array([getattr(b.program, name)[len(stage.state) :] for b in stage.branches])
        parts.append([own.min(axis=0), own.max(axis=0)])
    return np.hstack(parts)


class TreeSearch(Search):
    """A search on `Paths`, whose plans are policies. Its solver's tree must share no future."""

    def __init__(
        self,
        workload: Workload,
        solver: NodeSolver,
        limits: Limits,
        callback: Callback | None,
        keeper: Keeper | None,
        saved: State | None,
    ) -> None:
        super().__init__(workload, limits, callback=callback, keeper=keeper, saved=saved)
        self.tree, self._solver, self._sweeper = solver.tree, solver, Sweeper(solver, Aim())
        self.node_of = self.tree.ancestors(workload.local)[:-1]  # [stage][scenario]
        ends = np.cumsum([len(stage.variables) for stage in self.tree.stages[:-1]]).tolist()
        self.columns = list(map(slice, [0, *ends], ends))  # of the history, by stage

    def node_means(self, values: Floats, weight: Floats) -> list[Floats]:
        """Return [stage][node, variable]: the weighted mean of the scenarios that pass it."""
        means = []
        for nodes, node_of, columns in zip(
            self.tree.nodes, self.node_of, self.columns, strict=False
        ):
            own = np.column_stack([weight, weight[:, None] * values[:, columns]])
            np.add.at(sums := np.zeros((len(nodes), own.shape[1])), node_of, own)
            sums = self.ranks.sum(sums)
            means.append(sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1))
        return means

    def evaluate_near(self, centre: Floats) -> Floats:
        """Evaluate the feasible policy near these averages, [local scenario, history]."""
        targets, price = self.node_means(centre, np.ones(len(centre))), self.master.metric.price

        def pulled(t: int, node: int, program: Program) -> Program:
            """Only what later stages use is held. The rest takes its cheapest values."""
            given, used = len(self.tree.stages[t].state), self.tree.stages[t + 1].state
            own = used[used >= given] - given
            slope = _PULL * price[self.columns[t]][own, None]
            target, width = targets[t][node, own], np.full_like(slope, np.inf)
            return with_distance(program, given + own, target, slope, width)

        self._solver.change_programs(pulled)
        with self._grace_for_a_first_plan():
            offer(self.incumbent, self._sweeper.forward(), self.tree)
        return centre

    def _wind_up(self) -> None:
        if self.incumbent.plan is None:
            offer(self.incumbent, self._sweeper.forward(), self.tree)


class TreeHedging(PlainHedging):
    """Its averages are [local scenario, history]: in each stage, those of the scenario's node."""

    def __init__(self, search: TreeSearch, members: Sequence[Bundle]) -> None:
        super().__init__(search, list(members))
        self._search = search
        self._has_unreached_nodes = not search.tree.nodes[-2].probability.all()

    def average(self, values: Floats) -> Floats:
        search = self._search
        means = search.node_means(values, self.probability)
        if self._has_unreached_nodes:  # which need decisions too, so their scenarios count alike
            even = search.node_means(values, np.ones(len(values)))
            pairs = zip(search.tree.nodes, means, even, strict=False)
            means = [np.where(nodes.probability[:, None] > 0, *own) for nodes, *own in pairs]
        return np.hstack([own[nodes] for own, nodes in zip(means, search.node_of, strict=True)])

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        return super().start(None)

    def solve_alone(self) -> tuple[Floats, Floats]:
        """Also measure each variable's typical cost, as the terms of its reduced cost."""
        workload, prices = self.workload, np.zeros((len(self.members), self.workload.first))

        def note(family: Family, stack: Stack, claims: Claims) -> None:
            terms = abs(stack.joined().matrix).T @ np.abs(claims.duals.ravel())
            prices[family.places] = terms.reshape(len(stack), -1)[:, : workload.first]

        self.listener = note
        plans, bounds = super().solve_alone()
        self.listener = lambda *_: None
        size, price = self.expected(np.abs(plans)), self.expected(prices) / 2
        metric = Metric.measure(workload.stage, workload.units, size, price)
        self.search.master.use_metric(metric, np.inf)
        return plans, bounds

    def proximal_plans(self, terms: Terms) -> Floats:
        """All QPs of a call have one centre, so each one's own moves into its weights."""
        centre = terms.average.mean(axis=0)
        weights = terms.weights - terms.rho * (terms.average - centre)
        return super().proximal_plans(Terms(weights, terms.rho, centre))


def solve_by_hedging(
    problem: Problem,
    solver: NodeSolver,
    limits: Limits,
    keeper: Keeper | None,
    callback: Callback | None,
    saved: State | None,
) -> tuple[TreeSearch, Weights | None]:
    """Run it until it stops, and return its search and this rank's weights. All ranks call this."""
    ranks, settings, tree = solver.ranks, solver.settings, solver.tree.unshared()
    workload = make_workload(Paths(problem, tree), ranks, settings)
    search = TreeSearch(
        workload, NodeSolver(tree, ranks, settings), limits, callback, keeper, saved
    )
    rho = None if settings.rho is None else np.full(workload.first, settings.rho)

    runs: list[Hedging] = []  # none if a limit comes in iteration 0

    def iterate(_: Search) -> None:
        form = TreeHedging(search, single_scenarios(workload))
        runs.append(Hedging(form, settings, None, rho))
        runs[0].run()

    search.run(iterate)
    return search, runs[0].weights() if runs else None
