"""Progressive hedging as Rockafellar and Wets (1991) state it, which no optimality cut helps.

Its plans are its averages, and its bound is that of its weights.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.hedging.subproblems import Bundle
from gridhedge.solve.hedging.textbook.exact import ExactSubproblems
from gridhedge.solve.hedging.textbook.weights_bound import WeightsBound
from gridhedge.solve.multicut.distances import Metric
from gridhedge.solve.search.search import Search
from gridhedge.solve.work import work_done

_LEAST_PERIOD, _PERIOD_SHARE = 4, 0.2  # between changes of rho: iterations, and a share of all
_POOLING = 0.1  # the share of all variables' mean that is added to each one's change
_NOISE = 1e-9  # a change of so many typical sizes is none
_MOST_CHANGE = 4.0
_LOOKS_PER_WINDOW = 10  # the fewest in a stall window


class PlainHedging(ExactSubproblems):
    """A subproblem is one scenario, or the extensive form of a bundle."""

    def __init__(self, search: Search, members: list[Bundle]) -> None:
        super().__init__(search, members)
        self.rho_factor = self.settings.ph_rho_scenarios
        self.stall_window = self.settings.stall_window_plain
        self._bound = WeightsBound(self)
        self._first_metric: Metric | None = None
        self._plan_schedule, self._bound_schedule = _Schedule(self.ranks), _Schedule(self.ranks)
        self._iterations, self._steps_work, self._steps_began = 0, 0.0, 0
        # An iteration's number, average and weights: the latest, and that when rho last changed.
        self._latest = self._anchor = (0, np.zeros(0), np.zeros(0))

    @property
    def metric(self) -> Metric:
        """That of the first plan, since a new one would start the weights anew."""
        return self._first_metric or super().metric

    def start(self, plan: Floats | None) -> tuple[Floats, Floats]:
        """A given plan takes the place of the subproblems' own. The weights start at zero."""
        if plan is None:
            self._bound_schedule.begin()
            plans, bounds = self.solve_alone()
            self._bound_schedule.end(0.0)
            self._bound.take_first(bounds)
            self.search.suggest(plan := self.average(plans))
            self._plan_schedule.run(partial(self.search.evaluate_near, plan), 0.0)
        else:
            plans = np.tile(self.search.evaluate_near(plan), (len(self.members), 1))
        self._first_metric, self._steps_began = self.metric, work_done()
        return plans, np.zeros_like(plans)

    def assess(self, plans: Floats, average: Floats, weights: Floats) -> bool:
        """Evaluate the average and bound by the weights, each if it is due."""
        search, iteration = self.search, self._iterations
        self._latest, self._iterations = (iteration, average, weights), iteration + 1
        if not iteration:
            self._anchor = self._latest
        self._steps_work += self.ranks.max(work_done() - self._steps_began)
        interval = max(self.stall_window // _LOOKS_PER_WINDOW, 1)
        is_last = iteration >= search.limits.iterations
        for schedule, look in (
            (self._plan_schedule, partial(search.evaluate_near, average)),
            (self._bound_schedule, partial(self._bound.raise_by, weights)),
        ):
            is_due = is_last or (iteration + 1) % interval == 0 or schedule.is_due(self._steps_work)
            if is_due and not self.best.has_converged:
                schedule.run(look, self._steps_work)
        self._steps_began = work_done()
        return False

    def explain_stall(self) -> str:
        if not self.ranks.max(bool((self.probability == 0).any())):
            return super().explain_stall()
        return (
            "some scenarios have no probability, so no weights can price their constraints, and "
            "progressive hedging may not reach the gap; try --method lshaped or ef"
        )

    def rho_change(self, rho: Floats, residual: Floats, move: Floats) -> Floats:
        """Move each rho to the geometric mean of itself and |weights' change| / |average's change|.

        That is the rule for PDLP's primal weight (Applegate et al. 2021), for each variable. The
        changes are those since the last such move, and ever more iterations lie between two.
        """
        (now, average, weights), (then, old_average, old_weights) = self._latest, self._anchor
        if now - then < max(_LEAST_PERIOD, _PERIOD_SHARE * now) or not len(rho):
            return np.ones_like(rho)
        self._anchor, noise = self._latest, rho * (_NOISE * self.metric.size) ** 2
        of_weights = self.expected((weights - old_weights) ** 2) / rho + noise
        of_average = self.root_mean_square(average - old_average) ** 2 * rho + noise
        of_weights, of_average = (own + _POOLING * own.mean() for own in (of_weights, of_average))
        return np.clip((of_weights / of_average) ** 0.25, 1 / _MOST_CHANGE, _MOST_CHANGE)


class _Schedule:
    """Says when to look at the iterates again. All ranks call its methods.

    Looking often wastes the looks, and looking seldom wastes the steps after the gap is reached.
    The two are balanced by an interval of sqrt(the work of a look x that of all steps so far).
    """

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._began = ranks, 0
        self._work = self._steps_work = 0.0  # of the last look, and of the steps before it

    def is_due(self, steps_work: float) -> bool:
        return (steps_work - self._steps_work) ** 2 >= self._work * max(steps_work, self._work)

    def run(self, look: Callable[[], object], steps_work: float) -> None:
        self.begin()
        look()
        self.end(steps_work)

    def begin(self) -> None:
        self._began = work_done()

    def end(self, steps_work: float) -> None:
        self._work, self._steps_work = self._ranks.max(work_done() - self._began), steps_work
