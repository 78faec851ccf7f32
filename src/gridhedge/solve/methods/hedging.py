"""Progressive hedging, in two forms that differ in how a subproblem is solved."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.shares import part_of, share
from gridhedge.solve.backends.highs import Basis, Status
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import Solution, solve_lp
from gridhedge.solve.decompose.blocks import Cuts
from gridhedge.solve.decompose.cuts import CutModel
from gridhedge.solve.decompose.diagnosis import raise_infeasible
from gridhedge.solve.decompose.level import LevelSteps
from gridhedge.solve.decompose.search import Search, State
from gridhedge.solve.decompose.steps import proximal_point, with_proximal_segments
from gridhedge.solve.decompose.workload import Tally
from gridhedge.solve.gaps import Bound
from gridhedge.solve.methods.hedging_loop import Hedging
from gridhedge.solve.methods.lshaped import starting_plan
from gridhedge.solve.program import Program

_BUNDLES = 10  # rounded up to a multiple of the ranks
_BOX = 32  # typical sizes around the average, for a subproblem that is unbounded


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
        self._metric = search.metric
        search.method_state = self._state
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
    def assess(self) -> None:
        """Cost a plan from the average, and raise the bound."""

    def centred(self, weights: dict[int, Floats]) -> dict[int, Floats]:
        own = np.sum([self.probability[n] * np.append(w, 1) for n, w in weights.items()], axis=0)
        total = self.ranks.sum(own)
        mean = total[:-1] / total[-1]
        return {number: w - mean for number, w in weights.items()}

    def _solve(self, number: int) -> Floats:
        if self.rho is None:
            self.plans[number] = self.alone(number)
        else:
            self.plans[number] = self.step(number, self.hedging.weights(number), self.rho)
        return self.plans[number]

    def _review(self) -> bool:
        before, self.average = self.average, self.hedging.average()
        self.assess()
        stop = self.search.end_iteration()
        first_rho = self.rho_factor * self.search.metric.curvature
        if self.rho is None:
            self.rho, weights = self._resume() or (first_rho, self.first_weights(first_rho))
            for number, own in self.centred(weights).items():
                self.hedging.set_weights(number, own)
        elif self.search.metric is not self._metric:
            self.rho = first_rho
            for number in self.members:
                self.hedging.set_weights(number, np.zeros_like(self.average))
        else:
            self.rho = np.clip(self.rho * self._balance(before), first_rho / 100, first_rho * 100)
        self._metric = self.search.metric  # a new one makes rho and the weights stale
        self.hedging.set_rho(self.rho)
        self.search.checkpoint()
        return stop

    def _state(self) -> State:
        if self.rho is None:
            return {}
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
        self._start, self._steps = starting_plan(search), LevelSteps(search)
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
            found = solve_lp(with_proximal_segments(program, self.average, rho, size))
            plan = self.average if found.point is None else found.point[: model.first]
        return plan

    def assess(self) -> None:
        search, tally = self.search, Tally(self.workload.count, self.count)
        if search.plan is None:
            costings = search.try_nearby(self.average, tally)
        else:
            costings = [self._steps.take(self.average, tally)]
        for number, model in self._models.items():
            for costing in costings:
                model.forbid(costing.feasibility_cuts)
            table = tally.tables[number] / (self.probability[number] or 1)
            model.add(table, costings[-1].plan)
            self._slopes[number] = table[:, 1:].sum(axis=0)


class _Textbook(_Form):
    """A subproblem is one whole scenario, solved as an LP from a warm basis or as a MIP."""

    rho_factor = 1.0

    def __init__(self, search: Search) -> None:
        super().__init__(search, search.workload.count)
        self.average = search.settled(self.average)  # this fails if no plan is allowed at all
        self._aim = Aim(search.limits.gap / 10)
        self._bases: dict[int, Basis | None] = {}
        self._tally = Tally(self.count, search.groups)
        self._infeasible: list[int] = []

    def alone(self, number: int) -> Floats:
        return self._optimise(number, self.workload.within_stage(number))

    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        return {number: rho * plan for number, plan in self.plans.items()}

    def step(self, number: int, weights: Floats, rho: Floats) -> Floats:
        program = _with_weights(self.workload.within_stage(number), weights)
        program = with_proximal_segments(program, self.average, rho, self.search.metric.size)
        return self._optimise(number, program, keep_basis=True)

    def _optimise(self, number: int, program: Program, keep_basis: bool = False) -> Floats:
        """A scenario that is unbounded alone stays near the average, since others may bound it."""
        workload = self.workload
        rough = replace(self._aim, is_rough=True)
        found = solve_program(program, rough, self._bases.get(number))
        if found.status is Status.UNBOUNDED:
            found = solve_program(self._near_the_average(program), rough)
        if found.status is Status.INFEASIBLE:
            self._infeasible.append(number)
        if keep_basis and found.basis is not None:
            self._bases[number] = found.basis
        if not workload.has_integers:
            self._tally.add(number, workload.table(number, self._cuts(number, found)))
        return self.average if found.point is None else found.point[: workload.first]

    def _near_the_average(self, program: Program) -> Program:
        first, room = self.workload.first, _BOX * self.search.metric.size
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:first] = np.maximum(lower[:first], self.average - room)
        upper[:first] = np.minimum(upper[:first], self.average + room)
        return replace(program, lower=lower, upper=upper)

    def _cuts(self, number: int, found: Solution) -> Cuts | None:
        """The duals of the scenario's own rows give cuts, whatever was added to it."""
        if found.status is not Status.OPTIMAL or found.duals is None or found.values is None:
            return None
        own = self.workload.program(number)
        rows, width = own.matrix.shape
        layout = self.workload.recourse.layout(number, own)
        return layout.cuts(own, found.duals[:rows], found.values[:width])

    def assess(self) -> None:
        search = self.search
        if search.plan is None:
            self._refuse_if_infeasible()
        before = search.cost
        search.try_nearby(self.average)
        if self.workload.has_integers or not search.cost < before:
            # An average may be fractional, or near the best plan for ever without reaching it.
            # So the scenarios' own plans take turns as well.
            turn = self.plans.get(len(search.history) % self.count, np.zeros_like(self.average))
            search.try_nearby(self.ranks.sum(turn))
        if self.workload.has_integers:
            search.raise_bound(self._lagrangian_bound())
            return
        tables = self.workload.total(self._tally)
        self._tally.tables.clear()
        if self.ranks.is_root:
            search.master.add(tables)

    def _refuse_if_infeasible(self) -> None:
        found = [number for own in self.ranks.gather(self._infeasible) for number in own]
        if found:
            raise_infeasible(self.workload, found[:1])

    def _lagrangian_bound(self) -> Bound:
        """Weights that sum to zero price the plan in each scenario, and leave its cost alone."""
        weights = {n: np.zeros_like(self.average) for n in self.members}
        if self.rho is not None:
            weights = self.centred({n: self.hedging.weights(n) for n in self.members})

        def work() -> Bound:
            total, origin = 0.0, "duality"
            for number, own in weights.items():
                if probability := self.probability[number]:
                    program = _with_weights(self.workload.within_stage(number), own)
                    found = solve_program(program, self._aim)
                    total += probability * found.bound
                    origin = "solver" if found.bound_from == "solver" else origin
            return Bound(total, origin)

        bounds = self.ranks.gather(self.ranks.each(work))
        origin = "solver" if any(bound.origin == "solver" for bound in bounds) else "duality"
        return Bound(sum(bound.value for bound in bounds), origin)


def _with_weights(program: Program, weights: Floats) -> Program:
    cost = program.cost.copy()
    cost[: len(weights)] += weights
    return replace(program, cost=cost)
