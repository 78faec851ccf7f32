"""The step of the level method (Lemaréchal, Nemirovskii and Nesterov 1995)."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.passes import Costing, Listener
from gridhedge.solve.decompose.search import Search


class LevelSteps:
    """Project a stability centre onto the plans that the cuts allow to cost at most a level:

        level = incumbent's cost - saving
        saving = min(step share x |incumbent's cost|, (incumbent's cost - bound) / 2)

    Either that plan costs clearly less than the incumbent, or its cuts raise the bound. The step
    share doubles after a step that gains half of its saving. After a step that the cuts foretold
    exactly, the next goes all the way to the master's minimiser (Kelley 1960).
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._was_foretold = False
        self._eluding: Floats | None = None  # the last plan, if even its own cuts miss its cost

    def take(self, centre: Floats, also: Listener | None = None) -> Costing:
        search, master = self._search, self._search.master
        if search.plan is None:
            return search.try_plan(search.settled(centre), also)
        cost, size = search.cost, self._size_of_cost()
        share = max(search.step_share, 0.8 * search.limits.gap)
        saving = min(share * size, (cost - search.bound.value) / 2)

        def choose() -> Floats:
            if self._eluding is not None:
                cautious = master.cautious_minimiser(self._eluding, search.metric)
                if cautious is not None and not np.array_equal(cautious, self._eluding):
                    return cautious
            if self._was_foretold and master.minimiser is not None:
                return master.minimiser
            return master.project(centre, cost - saving, saving, search.metric)

        plan = search.settled(search.ranks.on_root(choose))
        foretold = search.ranks.on_root(lambda: master.cost(plan))
        costing = search.try_plan(plan, also)
        self._was_foretold = costing.cost - foretold <= 1e-6 * saving
        learnt = search.ranks.on_root(lambda: master.cost(plan))
        self._eluding = plan if saving / 2 < costing.cost - learnt < np.inf else None
        factor = 2 if cost - costing.cost > saving / 2 else 1
        search.step_share = min(factor * saving / size, 0.5)
        return costing

    def _size_of_cost(self) -> float:
        """Positive even where the cost's terms cancel, or are all zero."""
        search = self._search
        return max(abs(search.cost), 1e-3 * search.cost_size) or search.metric.typical_spend
