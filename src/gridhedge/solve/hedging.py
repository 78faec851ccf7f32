"""Progressive hedging, in two forms that differ in how a subproblem is solved."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.cuts import CutModel
from gridhedge.solve.highs import Basis, Solver, Status
from gridhedge.solve.lshaped import starting_plan
from gridhedge.solve.program import Program
from gridhedge.solve.search import Search, State
from gridhedge.solve.sppy import Hedging
from gridhedge.solve.steps import proximal_point, with_proximal_segments
from gridhedge.solve.workload import Tally, part_of, share

_BUNDLES = 10  # rounded up to a multiple of the ranks


def solve_ph(search: Search, textbook: bool = False) -> None:
    """Cuts cannot describe an integer second stage, so that takes the textbook form too."""
    exact = textbook or search.workload.has_integer_recourse
    (_Textbook if exact else _OnCuts)(search).hedging.run()


class _Form(ABC):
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
        self.solver = Solver(mip_rel_gap=search.limits.gap / 10, mip_abs_gap=0.0)
        self.hedging = Hedging(
            self.ranks, count, self.probability, first, self._solve, self._review
        )

    @abstractmethod
    def alone(self, number: int) -> Floats:
        """A subproblem's plan in iteration 0."""

    @abstractmethod
    def step(self, number: int, weights: Floats, rho: Floats) -> Floats:
        """The plan that minimises cost + weights x + rho (x - average)^2 / 2."""

    @abstractmethod
    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        """Weights that need not sum to zero yet."""

    @abstractmethod
    def assess(self) -> float:
        """Cost a plan from the average. Returns any bound found outside the master."""

    def centred(self, weights: dict[int, Floats]) -> dict[int, Floats]:
        mean = self.ranks.sum(np.sum([self.probability[n] * w for n, w in weights.items()], axis=0))
        return {number: w - mean for number, w in weights.items()}

    def _solve(self, number: int) -> Floats:
        if self.rho is None:
            self.plans[number] = self.alone(number)
        else:
            self.plans[number] = self.step(number, self.hedging.weights(number), self.rho)
        return self.plans[number]

    def _review(self) -> bool:
        before, self.average = self.average, self.hedging.average()
        stop = self.search.end_iteration(self.assess())
        first_rho = self.rho_factor * self.search.metric.curvature
        if self.rho is None:
            self.rho, weights = self._resume() or (first_rho, self.first_weights(first_rho))
            for number, own in self.centred(weights).items():
                self.hedging.set_weights(number, own)
        else:
            self.rho = np.clip(self.rho * self._balance(before), first_rho / 100, first_rho * 100)
        self.hedging.set_rho(self.rho)
        self.search.checkpoint(self._state)
        return stop

    def _state(self) -> State:
        parts = self.ranks.collect([self.hedging.weights(number) for number in self.members])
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

    def _balance(self, before: Floats) -> Floats:
        """Raise rho where subproblems disagree; lower it where they move together."""
        squares = [self.probability[n] * (x - self.average) ** 2 for n, x in self.plans.items()]
        spread = np.sqrt(self.ranks.sum(np.sum(squares, axis=0)))
        noise = 1e-4 * self.search.metric.size
        ratio = (spread + noise) / (3 * np.abs(self.average - before) + noise)
        return np.clip(ratio**0.25, 0.5, 2)


class _OnCuts(_Form):
    """A subproblem is a bundle of scenarios, and its proximal step is taken on its own cuts.

    The pass that costs a plan is then the only work that grows with the scenarios.
    """

    rho_factor = 10.0

    def __init__(self, search: Search) -> None:
        size = search.ranks.size
        super().__init__(search, min(search.workload.count, -(-_BUNDLES // size) * size))
        self._start = starting_plan(search)
        workload = self.workload
        self._models = {n: CutModel(workload.stage, workload.blocks) for n in self.members}
        self._slopes = {number: np.zeros(workload.first) for number in self.members}

    def alone(self, number: int) -> Floats:
        return self._start

    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        """Those that give every bundle the same slope at the starting plan."""
        return {number: -slope for number, slope in self._slopes.items()}

    def step(self, number: int, weights: Floats, rho: Floats) -> Floats:
        model, size = self._models[number], self.search.metric.size
        if not model.is_complete:
            return self.average
        program = _with_weights(model.program.relaxed(), weights)
        unit = 1e-2 * self.search.metric.typical_spend
        plan = proximal_point(program, model.lifted(self.average), rho, size, unit)
        if plan is None:
            status = self.solver.solve(with_proximal_segments(program, self.average, rho, size))
            plan = self.solver.values[: model.first] if status is Status.OPTIMAL else self.average
        return plan

    def assess(self) -> float:
        search, tally = self.search, Tally(self.workload.count, self.count)
        if search.plan is None:
            costings, plan = search.try_nearby(self.average, tally), search.plan
        else:
            plan = search.promising(self.average)
            costings = list(filter(None, [search.try_plan(plan, tally)]))
        for number, model in self._models.items():
            for costing in costings:
                model.forbid(costing.forbidden)
            if costings:
                table = tally.tables[number] / (self.probability[number] or 1)
                model.add(table, plan)
                self._slopes[number] = table[:, 1:].sum(axis=0)
        return -np.inf


class _Textbook(_Form):
    """A subproblem is one whole scenario, solved as an LP from a warm basis or as a MIP."""

    rho_factor = 1.0

    def __init__(self, search: Search) -> None:
        super().__init__(search, search.workload.count)
        search.settled(self.average)  # fails, with the right name, if no plan is allowed at all
        self._bases: dict[int, Basis] = {}
        self._tally = Tally(self.count, search.groups)

    def alone(self, number: int) -> Floats:
        return self._optimise(number, self.workload.within_stage(number))

    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        return {number: rho * plan for number, plan in self.plans.items()}

    def step(self, number: int, weights: Floats, rho: Floats) -> Floats:
        program = _with_weights(self.workload.within_stage(number), weights)
        program = with_proximal_segments(program, self.average, rho, self.search.metric.size)
        plan = self._optimise(number, program, self._bases.get(number))
        if not self.workload.has_integers:
            self._bases[number] = self.solver.basis
        return plan

    def _optimise(self, number: int, program: Program, basis: Basis | None = None) -> Floats:
        workload = self.workload
        if (status := self.solver.solve(program, basis)) is not Status.OPTIMAL:
            workload.check_alone(number, Status.INFEASIBLE, Status.UNBOUNDED)
            raise workload.failure(number, program, status, " under all scenarios' limits")
        if not self.workload.has_integers:
            # The duals of the scenario's own rows give cuts, whatever was added to it.
            own = workload.program(number)
            duals = self.solver.duals[: len(own.row_lower)]
            cuts = workload.recourse.layout(number, own).cuts(own, duals)
            self._tally.add(number, workload.table(number, cuts))
        return self.solver.values[: workload.first]

    def assess(self) -> float:
        search = self.search
        search.try_nearby(self.average)
        if not self.workload.has_integers:
            tables = self.workload.total(self._tally)
            self._tally.tables.clear()
            if self.ranks.is_root:
                search.master.add(tables)
            return -np.inf
        # A rounded average can be a poor plan, so the scenarios' own plans take turns as well.
        turn = self.plans.get(len(search.history) % self.count, np.zeros_like(self.average))
        search.try_nearby(self.ranks.sum(turn))
        return self._lagrangian_bound()

    def _lagrangian_bound(self) -> float:
        """Weights that sum to zero price the plan in each scenario, and leave its cost alone."""
        weights = {n: self.hedging.weights(n) * (self.rho is not None) for n in self.members}
        bound = 0.0
        for number, w in self.centred(weights).items():
            program = _with_weights(self.workload.within_stage(number), w)
            if self.solver.solve(program) is not Status.OPTIMAL:
                bound = -np.inf
            elif program.integer.any():
                bound += self.probability[number] * self.solver.integer_bound
            else:
                bound += self.probability[number] * self.solver.objective
        return float(self.ranks.sum(np.array([bound]))[0])


def _with_weights(program: Program, weights: Floats) -> Program:
    cost = program.cost.copy()
    cost[: len(weights)] += weights
    return replace(program, cost=cost)
