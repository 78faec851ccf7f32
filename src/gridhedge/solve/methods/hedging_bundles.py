"""The default form of progressive hedging."""

import math

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.decompose.cuts import CutModel
from gridhedge.solve.decompose.level import LevelSteps
from gridhedge.solve.decompose.passes import Tally
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.steps import proximal_point, with_proximal_segments
from gridhedge.solve.methods.hedging_steps import Subproblems, with_weights
from gridhedge.solve.methods.lshaped import starting_plan

_BUNDLES = 10  # rounded up to a multiple of the ranks


class BundlesOnCuts(Subproblems):
    """A subproblem is a bundle of scenarios, and its proximal step is taken on its own cuts.

    The pass that costs a plan is then the only work that grows with the scenarios.
    """

    rho_factor = 10.0

    def __init__(self, search: Search) -> None:
        size = search.ranks.size
        super().__init__(search, min(search.workload.count, math.ceil(_BUNDLES / size) * size))
        self._start, self._steps = starting_plan(search), LevelSteps(search)
        workload = self.workload
        self._models = {n: CutModel(workload.stage, workload.blocks) for n in self.members}
        self._slopes = {number: np.zeros(workload.first) for number in self.members}

    def first_plan(self, number: int) -> Floats:
        return self._start

    def first_weights(self, rho: Floats) -> dict[int, Floats]:
        """Those that give every bundle the same slope at the starting plan."""
        return {number: -slope for number, slope in self._slopes.items()}

    def proximal_plan(self, number: int, weights: Floats, rho: Floats) -> Floats:
        model, size = self._models[number], self.search.metric.size
        if not model.is_complete:
            return self.average
        program = with_weights(model.program.relaxed(), weights)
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
