"""Solve an LP's extensive form by a first-order method, and prove its gap along the way."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve import work
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.proof import Primal
from gridhedge.solve.decompose.assemble import extensive_form
from gridhedge.solve.extensive.duals import cuts_from_duals
from gridhedge.solve.extensive.pdhg import Pdhg
from gridhedge.solve.gaps import Bound
from gridhedge.solve.multicut.cut_program import CutProgram
from gridhedge.solve.search.search import Search
from gridhedge.solve.search.start import evaluate_near_guess
from gridhedge.solve.statistics import Phase, phase

_SINGLE_PRECISION_GAP = 1e-4  # the tightest gap for which seven digits suffice
_EVALUATION_GROWTH = 4  # of the iterations, after which a plan is evaluated in any case


class FirstOrder:
    """A method that can pause and go on. Its steps are numbered as in docs/extensive_form.md."""

    def __init__(self) -> None:
        self._iterates: _Iterates | None = None
        self._evaluated_at = 0

    def __call__(self, search: Search) -> None:
        settings, best = search.settings, search.incumbent
        size = search.workload.size / search.ranks.size
        own = self._iterates = self._iterates or _Iterates(search)
        search.begin(settings.stall_window_first_order, dict)
        while True:
            if not own.advance():  # step 1
                search.stopping.decide(is_stuck=True)
                return
            search.suggest(own.plan)
            best.raise_bound(own.bound())  # step 2
            cost = own.estimated_cost()
            may_reach_gap = cost - best.bound.value < search.unit_of_cost
            is_due = own.iterations >= _EVALUATION_GROWTH * self._evaluated_at
            if (is_due or may_reach_gap) and not best.has_converged:  # step 3
                self._evaluated_at = own.iterations
                evaluate_near_guess(search, work.of_first_order(size, own.iterations))
                cost = best.cost
            if search.end_iteration(own=(best.bound.value, cost)):
                return


class _Iterates:
    """PDHG on the ranks' own scenarios, and the cuts that its duals have given."""

    @phase(Phase.extensive_form)
    def __init__(self, search: Search) -> None:
        workload, ranks, stage = search.workload, search.ranks, search.workload.stage
        self._workload, self._ranks = workload, ranks
        # The cuts are summed over all scenarios. A master with thousands of dense columns would
        # take as long as the iterations do, and prove little more.
        self._cuts = CutProgram(stage, terms=1)
        if not ranks.is_root:
            stage = stage.costless().with_only(np.zeros(0, int))
        scenarios = ranks.each(lambda: list(map(workload.scenario, workload.local.tolist())))
        self._form = ranks.each(lambda: extensive_form(stage, scenarios))
        precision = np.float32 if search.limits.gap >= _SINGLE_PRECISION_GAP else np.float64
        self._pdhg = Pdhg(self._form.program, workload.first, ranks, precision)
        self._values, self._duals = self._pdhg.values, self._pdhg.duals
        self._add_cut()  # from no duals at all

    @property
    def iterations(self) -> int:
        return self._pdhg.iterations

    @property
    def plan(self) -> Floats:
        return self._values[: self._workload.first]

    @phase(Phase.extensive_form)
    def advance(self) -> bool:
        """Iterate until a proof is due, and return whether the numbers are still finite."""
        settings = self._workload.settings
        grown = int(settings.first_order_growth * self.iterations)
        self._pdhg.iterate(max(settings.first_order_interval, grown))
        self._values, self._duals = self._pdhg.values, self._pdhg.duals
        return not self._ranks.max(not np.isfinite(self._values.sum() + self._duals.sum()))

    @phase(Phase.extensive_form)
    def bound(self) -> Bound:
        """Add the cut of the latest duals, and return the least cost that all cuts allow."""
        self._add_cut()
        if not self._cuts.is_complete:
            return Bound()
        return Bound(self._ranks.on_root(lambda: solve_lp(self._cuts.program).bound))

    def estimated_cost(self) -> float:
        """Return the iterate's cost, with its violations of the rows priced by the duals."""
        primal = Primal.of(self._form.program, self._values)
        own = primal.cost + abs(self._duals) @ primal.violation
        return float(self._ranks.sum(np.array([own]))[0])

    def _add_cut(self) -> None:
        own = self._ranks.each(
            lambda: cuts_from_duals(self._workload, self._form, self._values, self._duals)
        )
        if np.isfinite(cut := self._ranks.sum(own.sum(axis=(0, 1)))).all():
            self._cuts.extend(cut[None], np.zeros(1, int))
