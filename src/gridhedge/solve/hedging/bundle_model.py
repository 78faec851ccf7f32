"""One bundle's proximal step, on the cuts of its own scenarios."""

from collections import deque
from collections.abc import Iterator
from copy import copy

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.decompose.cuts import CutModel
from gridhedge.solve.decompose.steps import Metric, proximal_point, with_proximal_segments
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.subproblems import Terms, with_weights
from gridhedge.solve.multicut.model import ModelAround, is_solvable
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.views import as_cut_model, of_part
from gridhedge.solve.program import Program

_FEW_ENTRIES = 40_000  # in cuts, up to which PIQP is faster than the method that knows their form
_SUMMED_CUTS = 60


class BundleModel:
    """The first stage's expected cost, plus the largest cut of each of the bundle's terms."""

    def __init__(self, part: Workload, store: CutStore, allowed: Program) -> None:
        self._part = part
        self._sums: deque[Floats] = deque(maxlen=_SUMMED_CUTS)
        self._last: Floats | None = None
        self.learn(store, allowed)

    def learn(self, store: CutStore, allowed: Program) -> None:
        """Take its own cuts from the rank's store, and the plans that it may choose from."""
        self._store, self._allowed = of_part(store, self._part), allowed.relaxed()
        self._whole: CutModel | None = None
        entries = sum(shelf.cuts.size for shelf in self._store.shelves)
        if entries <= _FEW_ENTRIES and not self._part.excess_rate:
            self._whole = as_cut_model(self._store, self._allowed)

    def cost(self, plan: Floats) -> float:
        return self._store.cost(plan)

    def proximal_plan(self, terms: Terms, metric: Metric, unit: float) -> Floats:
        """`unit` is a difference in cost that matters. Each way is tried if the last one fails."""
        if self.cost(terms.average) == -np.inf:
            return terms.average
        self._last = next(plan for plan in self._attempts(terms, metric, unit) if plan is not None)
        return self._last

    def _attempts(self, terms: Terms, metric: Metric, unit: float) -> Iterator[Floats | None]:
        if (model := self._whole) is not None:
            yield _by_piqp(model, terms, metric, unit)
        yield self._by_structure(terms, metric, unit)
        if model is None:
            model = self._summed(terms.average)
            yield _by_piqp(model, terms, metric, unit)
        yield _by_segments(model, terms, metric)

    def _by_structure(self, terms: Terms, metric: Metric, unit: float) -> Floats | None:
        store = copy(self._store)
        store.workload = copy(self._part)
        store.workload.stage = with_weights(self._part.stage, terms.weights)
        if not is_solvable(store, terms.average, unit):
            return None
        model = ModelAround(store, self._allowed, terms.average, metric, unit)
        found = model.with_curvature(terms.rho)
        return None if found is None else found.plan

    def _summed(self, average: Floats) -> CutModel:
        """A small model: the cuts summed over the bundle, at its recent plans and averages."""
        plans = [average] if self._last is None else [self._last, average]
        blocks = self._part.blocks
        self._sums += map(self._store.summed_cuts, plans)
        model = CutModel(self._allowed, blocks)
        model.extend(np.vstack(self._sums), np.tile(np.arange(blocks), len(self._sums)))
        return model


def _by_piqp(model: CutModel, terms: Terms, metric: Metric, unit: float) -> Floats | None:
    program = with_weights(model.program, terms.weights)
    return proximal_point(program, model.lifted(terms.average), terms.rho, metric.size, unit)


def _by_segments(model: CutModel, terms: Terms, metric: Metric) -> Floats:
    program = with_weights(model.program, terms.weights)
    found = solve_lp(with_proximal_segments(program, terms.average, terms.rho, metric.size))
    return terms.average if found.point is None else found.point[: model.first]
