"""Progressive hedging as published, with the bound of Gade et al. (2016) for integers."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Basis, Status
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.decompose.diagnosis import raise_infeasible
from gridhedge.solve.decompose.passes import Tally
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import with_proximal_segments
from gridhedge.solve.gaps import Bound
from gridhedge.solve.methods.hedging_steps import Subproblems, with_weights
from gridhedge.solve.program import Program

_BOX = 32  # typical sizes around the average, for a subproblem that is unbounded


class WholeScenarios(Subproblems):
    """A subproblem is one whole scenario, solved as an LP from a warm basis or as a MIP."""

    rho_factor = 1.0

    def __init__(self, search: Search) -> None:
        super().__init__(search, search.workload.count)
        self.average = search.settled(self.average)  # this fails if no plan is allowed at all
        self._aim = Aim(search.limits.gap / 10)
        self._bases: dict[int, Basis | None] = {}
        self._tally = Tally(self.count, search.workload.groups)
        self._infeasible: list[int] = []

    def first_plan(self, number: int) -> Floats:
        return self._optimise(number, self.workload.within_stage(number))

    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        return {number: rho * plan for number, plan in self.plans.items()}

    def proximal_plan(self, number: int, weights: Floats, rho: Floats) -> Floats:
        program = with_weights(self.workload.within_stage(number), weights)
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
            probability = np.array([self.probability[number]])
            self._tally.add(
                number, workload.tables(probability, self._cuts(number, found)[None])[0]
            )
        return self.average if found.point is None else found.point[: workload.first]

    def _near_the_average(self, program: Program) -> Program:
        first, room = self.workload.first, _BOX * self.search.metric.size
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:first] = np.maximum(lower[:first], self.average - room)
        upper[:first] = np.minimum(upper[:first], self.average + room)
        return replace(program, lower=lower, upper=upper)

    def _cuts(self, number: int, found: Solution) -> Floats:
        """The duals of the scenario's own rows give cuts, whatever was added to it."""
        if found.status is not Status.OPTIMAL or found.duals is None or found.values is None:
            return np.append(-np.inf, np.zeros(self.workload.first))[None]
        own = self.workload.program(number)
        rows, width = own.matrix.shape
        layout = self.workload.layout(number)
        return layout.cuts(own, found.duals[:rows], found.values[:width]).table(layout.blocks)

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
        search.add_cuts(self._tally.total(self.workload))
        self._tally.tables.clear()

    def _refuse_if_infeasible(self) -> None:
        found = [number for own in self.ranks.gather(self._infeasible) for number in own]
        if found:
            raise_infeasible(self.workload, found[:1])

    def _lagrangian_bound(self) -> Bound:
        """Weights that sum to zero price the plan in each scenario, and leave its cost alone."""
        weights = {n: np.zeros_like(self.average) for n in self.members}
        if self.rho is not None:
            weights = self.centred({n: self.loop.weights(n) for n in self.members})

        def work() -> Bound:
            total, origin = 0.0, "duality"
            for number, own in weights.items():
                if probability := self.probability[number]:
                    program = with_weights(self.workload.within_stage(number), own)
                    found = solve_program(program, self._aim)
                    total += probability * found.bound
                    origin = "solver" if found.bound_from == "solver" else origin
            return Bound(total, origin)

        bounds = self.ranks.gather(self.ranks.each(work))
        origin = "solver" if any(bound.origin == "solver" for bound in bounds) else "duality"
        return Bound(sum(bound.value for bound in bounds), origin)
