"""The steps that all methods are made of: evaluate a plan, solve the master, end an iteration."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.checked.proof import FEASIBILITY
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.diagnosis import raise_unbounded
from gridhedge.solve.decompose.passes import Evaluation, evaluate, evaluate_ray
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.limits import Limits, with_grace
from gridhedge.solve.multicut.distances import Metric
from gridhedge.solve.multicut.model import CuttingPlaneModel
from gridhedge.solve.multicut.pool import CutPool
from gridhedge.solve.multicut.proximal import ProximalProblem
from gridhedge.solve.multicut.trial import Trial
from gridhedge.solve.program import Program
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.search.course import Course, Keeper, State
from gridhedge.solve.search.master import Master
from gridhedge.solve.search.repair import FeasibilityRepair
from gridhedge.solve.search.stopping import Callback

Method = Callable[["Search"], None]

_SMALL_SPEND = 1e-6  # of a first-stage variable's typical cost
_ITERATIONS_A_PASS = 5  # for `ray_passes`, so many iterations count as a pass at least


class Search(Course):
    """Joins the parts that a method works with. All ranks call every method.

    `saved` is a checkpoint to go on from. If it has no bound, its plan is only the `start`.
    """

    def __init__(
        self,
        workload: Workload,
        limits: Limits,
        *,
        start: Floats | None = None,
        pool: CutPool | None = None,
        callback: Callback | None = None,
        keeper: Keeper | None = None,
        saved: State | None = None,
    ) -> None:
        saved = saved or {}
        super().__init__(workload, limits, callback, keeper, saved)
        self.workload = workload
        self.master, self.pool = Master(workload, limits.gap), pool or CutPool(workload)
        self.repair = FeasibilityRepair(workload, self.master, self.incumbent)
        self._start: Floats | None = saved.get("plan", start)
        self.guess: Floats | None = None  # the plan to evaluate if a limit comes before any other
        self._passes_before = workload.passes
        self._of_sample: tuple[Floats, Mapping[Batch, Answers]] | None = None  # a plan, answered
        if "cuts" in saved:
            self._restore(saved)

    @property
    def start(self) -> Floats | None:
        """The incumbent's plan, or else the one that the search was told to start from."""
        return self._start if self.incumbent.plan is None else self.incumbent.plan

    @property
    def model(self) -> CuttingPlaneModel:
        return self.pool.model(self.workload)

    @property
    def unit_of_cost(self) -> float:
        """A difference in cost that matters: the allowed gap, unless there is none."""
        gap = 0.0 if self.incumbent.plan is None else self.incumbent.allowed_gap
        return gap or _SMALL_SPEND * self.master.metric.typical_spend

    def around(self, centre: Floats, allowed: Program | None = None) -> ProximalProblem:
        """Return the problem of minimising the model, by default over all allowed plans."""
        allowed, unit = allowed or self.master.cuts.allowed, self.unit_of_cost
        return ProximalProblem(self.model, allowed, centre, self.master.metric, unit)

    def suggest(self, plan: Floats) -> None:
        self.guess = plan

    def evaluate(self, plan: Floats, solutions: Mapping[int, Floats] | None = None) -> Evaluation:
        """Evaluate an allowed plan, learn its cuts, and keep it if it is the best."""
        trial = None if self.settings.is_plain_hedging else Trial(self.pool, self.workload, plan)
        return self._evaluate(plan, trial, solutions)

    def evaluate_near(self, centre: Floats) -> Floats:
        """Evaluate plans near `centre` until one is feasible, and return the last."""
        best = self.incumbent.plan
        if best is not None and np.array_equal(centre, best) and self.model.cost(centre) > -np.inf:
            return centre  # its cuts are known too
        with self._grace_for_a_first_plan():
            return self.repair.run(centre, self.evaluate)

    def try_step(self, plan: Floats, predicted: float, least_share: float) -> float | None:
        """Evaluate a plan until the cuts show that it misses a share of its predicted decrease.

        Returns the share that it seems to gain, or None if it has given feasibility cuts.
        """
        cost, plan = self.incumbent.cost, self.repair.nearest_allowed(plan)
        trial = Trial(self.pool, self.workload, plan, cutoff=cost - least_share * predicted)
        if len(self._evaluate(plan, trial).feasibility_cuts):
            return None
        return (cost - trial.estimate) / predicted

    def learn(self, evaluation: Evaluation) -> None:
        if self.settings.is_plain_hedging:  # so the master never has a bound
            no_cuts = np.zeros_like(evaluation.optimality_cuts)
            no_cuts[:, :, 0] = -np.inf
            evaluation = replace(evaluation, optimality_cuts=no_cuts)
        self.master.learn(evaluation)
        self.repair.note(evaluation.infeasible)

    def offer(self, evaluation: Evaluation) -> None:
        """Make an evaluated plan the incumbent, if it is the best."""
        is_first = self.incumbent.plan is None
        if is_first or evaluation.cost < self.incumbent.cost:
            self.master.measure(evaluation, is_first)
        self.incumbent.offer(evaluation)

    def solve_master(self, with_integers: bool = True) -> None:
        """Raise the bound to the master's, or to that of its relaxation."""
        best = self.incumbent
        best.raise_bound(self.master.solve(best.cutoff, with_integers and not best.has_converged))

    def end_iteration(
        self, is_stuck: bool = False, own: tuple[float, float] | None = None, **residuals: float
    ) -> bool:
        return super().end_iteration(is_stuck | self._is_unbounded_along_ray(), own, **residuals)

    def absorb(self, other: "Search") -> None:
        """Take what holds here from a search on this problem, on its relaxation or on a sample."""
        master, theirs, best = self.master, other.master.cuts, other.incumbent
        master.add_feasibility_cuts(theirs.feasibility_cuts[len(master.cuts.feasibility_cuts) :])
        self.repair.absorb(other.repair)
        self._passes_before, self._of_sample = self.workload.passes, other._of_sample
        if other.workload.is_sample and best.plan is not None:
            self._of_sample = best.plan, best.answers
        if not (self.workload.is_sample or other.workload.is_sample):
            is_optimality = theirs.term_of >= 0
            master.extend(theirs.cuts[is_optimality].toarray(), theirs.term_of[is_optimality])
            master.use_metric(other.master.metric, np.inf)
            if other.workload.is_relaxed or not self.workload.is_relaxed:
                self.incumbent.raise_bound(best.bound)

    def _evaluate(
        self, plan: Floats, trial: Trial | None, solutions: Mapping[int, Floats] | None = None
    ) -> Evaluation:
        earlier, self._of_sample, answered = self._of_sample, None, None
        # A sample is relaxed, so its answers are not those of integer second stages.
        if earlier and np.array_equal(earlier[0], plan) and not self.workload.has_integer_recourse:
            answered = earlier[1]
        with self._grace_for_a_first_plan():
            evaluation = evaluate(self.workload, plan, trial, solutions, answered)
        self.learn(evaluation)
        self.offer(evaluation)
        return evaluation

    def _grace_for_a_first_plan(self) -> contextlib.AbstractContextManager[None]:
        return with_grace() if self.incumbent.plan is None else contextlib.nullcontext()

    def _is_unbounded_along_ray(self) -> bool:
        """Cut off the ray of a master that stays unbounded (Van Slyke and Wets 1969).

        The scenarios' duals far along the ray give cuts that end it, unless the cost truly falls
        there. That is an error, but a pilot is only told so.
        """
        workload, ray = self.workload, self.master.ray
        if ray is None or self.incumbent.has_bound:
            return False
        passes = (workload.passes - self._passes_before) * workload.count / workload.scenarios
        if max(passes, self.stopping.iterations / _ITERATIONS_A_PASS) < self.settings.ray_passes:
            return False
        rate = evaluate_ray(workload, ray)
        if self.incumbent.plan is not None and rate.cost < -FEASIBILITY * rate.cost_size:
            return True if workload.is_relaxed else raise_unbounded(workload)
        self.master.learn(rate, is_ray=True)
        self.repair.note(rate.infeasible)
        self.solve_master()
        return False

    def _wind_up(self) -> None:
        self.solve_master(with_integers=not self.workload.suits_branch_and_cut)

    def _state(self) -> State:
        master = self.master
        return super()._state() | {
            "metric": np.array([master.metric.size, master.metric.price]),
            "cuts": master.cuts.cuts.toarray(),
            "term_of": master.cuts.term_of,
        }

    def _restore(self, state: State) -> None:
        """Take a checkpoint's metric and cuts, which hold on any number of ranks."""
        measured_at = float(state["cost_size"]) if "plan" in state else np.inf
        self.master.use_metric(Metric(*state["metric"]), measured_at)
        self.master.extend(state["cuts"], state["term_of"])
        if (state["term_of"] < 0).any():  # it is not known which scenarios gave them
            self.repair.note(range(self.workload.count))
