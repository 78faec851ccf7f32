"""A pass: solve the scenarios' second stages for one plan, which gives its cost and cuts."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.kept import KeptAnswers
from gridhedge.solve.decompose.lending import solve_mips_evenly
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.recourse.answers import Answers, Question
from gridhedge.solve.recourse.blocks import Cuts
from gridhedge.solve.statistics import Phase, phase

# The shares of the batches after which a pass may stop early. One that has come further might as
# well end, and give the plan's cost.
_STOPPING_POINTS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65)
_PARALLEL_DIGITS = 12  # to which the slopes of two parallel cuts agree


@dataclass(frozen=True)
class Evaluation:
    """What one pass over the scenarios found out about a plan."""

    plan: Floats
    cost: float  # expected; infinite if some scenario is infeasible, or was left out
    cost_size: float  # the sum of the absolute values of the cost's terms
    optimality_cuts: Floats  # [group, block, intercept then slopes]
    feasibility_cuts: Floats  # [cut, intercept then slopes]: each is <= 0 for every feasible plan
    infeasible: list[int]  # scenarios: those of the feasibility cuts, and some that gave none
    # This rank's answers, to spare solving them again: all with integers, else those that fit.
    answers: Mapping[Batch, Answers]


class Listener:
    """Receives each batch's answers in a pass, and decides which batches the pass takes."""

    def rounds(self, batches: Sequence[Batch]) -> Iterable[Sequence[Batch]]:
        """Return this rank's batches, in as many rounds as every other rank has."""
        return [batches]

    def receive(self, batch: Batch, answers: Answers, cuts: Floats) -> None:
        """Take a batch's answers, and its cuts as `Workload.weighted_cuts` gives them."""


def rounds_until(
    batches: Sequence[Batch], is_ruled_out: Callable[[float], bool], least: float = 0.0
) -> Iterator[Sequence[Batch]]:
    """Yield the rounds of a pass that stops early once `is_ruled_out(share done)` holds.

    That is first asked after the share `least`, and last at the end of the pass.
    """
    done = 0
    for share in [*(share for share in _STOPPING_POINTS if share >= least), 1.0]:
        end = math.ceil(share * len(batches))
        yield batches[done:end]
        done = end
        if is_ruled_out(share):
            return


def evaluate(
    workload: Workload,
    plan: Floats,
    listener: Listener | None = None,
    solutions: Mapping[int, Floats] | None = None,
    answered: Mapping[Batch, Answers] | None = None,
    is_allowed: bool = False,
) -> Evaluation:
    """Make a pass for a plan. All ranks call this.

    `solutions` are feasible ones by scenario, which stand if a limit stops a scenario's MIP.
    Batches that are `answered` for this very plan are not solved again. With `is_allowed`, the
    plan has a cost even if it breaks the first stage's constraints.
    """

    def answer(batch: Batch, asked: Question) -> Answers:
        return (answered or {}).get(batch) or workload.answer(batch, asked)

    asked = Question(plan, is_relaxed=workload.is_relaxed, known=solutions or {})
    found = _Pass(workload, asked, answer, np.append(1, plan)).run(listener or Listener())
    is_allowed = is_allowed or workload.allows(plan)
    return replace(
        found,
        cost=found.cost + workload.stage.offset if is_allowed else np.inf,
        cost_size=found.cost_size + workload.survey.offset_size,
    )


def evaluate_ray(workload: Workload, ray: Floats) -> Evaluation:
    """Make a pass for the rate at which the relaxation's cost changes far along a ray of plans."""
    along = _Pass(workload, Question(ray), workload.answer_along_ray, np.append(0, ray))
    return along.run(Listener())


class _Pass:
    """`point` is the weight of a cut's intercept, which is zero along a ray, and then the plan."""

    def __init__(
        self,
        workload: Workload,
        asked: Question,
        answer: Callable[[Batch, Question], Answers],
        point: Floats,
    ) -> None:
        self._point = point
        solves_mips = workload.has_integer_recourse and point[0] != 0  # a ray has only LPs
        self._may_lend_mips = solves_mips and workload.ranks.size > 1
        self._workload, self._asked, self._plan, self._answer = workload, asked, asked.plan, answer
        self._stage_size = float(np.abs(workload.stage.cost) @ np.abs(asked.plan))
        self._cuts = np.zeros((workload.groups, workload.blocks, 1 + workload.first))
        self._cost = self._size = 0.0
        self._left = dict.fromkeys(workload.batches)
        self._kept = KeptAnswers(workload)
        self._infeasible: list[_Infeasible] = []

    @phase(Phase.passes)
    def run(self, listener: Listener) -> Evaluation:
        workload, ranks, plan = self._workload, self._workload.ranks, self._plan
        # Batches that have been infeasible come first, so that an infeasible plan fails early.
        risky = [batch for batch in reversed(workload.state.infeasible) if batch in self._left]
        for batches in listener.rounds(list(dict.fromkeys([*risky, *self._left]))):
            if self._may_lend_mips:
                solved = solve_mips_evenly(workload, batches, self._asked)
                self._asked = replace(self._asked, solved=solved)
            ranks.each(partial(self._solve, batches, listener))
            if ranks.max(len(self._infeasible)):
                break
        for batch in self._left:
            self._cost, self._cuts[batch.groups, :, 0] = np.inf, -np.inf
        cost, size = ranks.sum(np.array([self._cost, self._size])) / workload.weight
        infeasible, cuts = [], np.zeros((0, 1 + workload.first))
        if cost == np.inf:
            worst = sorted(self._infeasible, key=lambda each: -each.depths.max(initial=0))
            infeasible = [each for found in ranks.gather(worst) for each in found]
        if infeasible:
            cuts = _deepest_cuts(infeasible, workload.settings.feasibility_cuts_per_pass)
        return Evaluation(
            plan=plan,
            cost=float(cost + workload.stage.cost @ plan),
            cost_size=float(size + self._stage_size),
            optimality_cuts=ranks.sum(self._cuts) / workload.weight,
            feasibility_cuts=cuts,
            infeasible=[each.index for each in infeasible],
            answers=self._kept if cost < np.inf else {},
        )

    def _solve(self, batches: Sequence[Batch], listener: Listener) -> None:
        workload = self._workload
        for batch in batches:
            size = self._stage_size + self._size / workload.weight
            left = workload.settings.max_feasibility_cuts - len(self._infeasible)
            asked = replace(self._asked, objective_size=size, max_infeasible=left)
            answers = self._answer(batch, asked)
            del self._left[batch]
            weighted = workload.weighted_cuts(batch.probability, answers.cuts)
            starts = batch.group_starts
            self._cuts[batch.groups[starts]] += np.add.reduceat(weighted, starts)
            listener.receive(batch, answers, weighted)
            if answers.is_solved.all():
                self._cost += float(batch.probability @ answers.cost)
                self._size += float(batch.probability @ answers.cost_size)
                self._kept.offer(batch, answers)
                continue
            self._cost = np.inf
            for place, cuts in answers.infeasible.items():
                self._infeasible.append(
                    _Infeasible.of(int(batch.members[place]), cuts, self._point)
                )


@dataclass(frozen=True)
class _Infeasible:
    """A scenario in which a plan is infeasible, with the cuts that the plan violates."""

    index: int
    cuts: Floats  # [cut, intercept then slopes]
    depths: Floats  # their violations, relative to the size of their terms

    @staticmethod
    def of(index: int, cuts: Cuts | None, point: Floats) -> "_Infeasible":
        table = np.zeros((0, len(point))) if cuts is None else cuts.table(len(cuts.intercept))
        table = table[np.isfinite(table[:, 0])]
        table = table[table @ point > 0]
        return _Infeasible(index, table, (table @ point) / (np.abs(table) @ np.abs(point)))


def _deepest_cuts(infeasible: Sequence[_Infeasible], most: int) -> Floats:
    """Return at most so many of the scenarios' cuts, deepest first, less any looser parallel."""
    cuts = np.vstack([each.cuts for each in infeasible])
    depths = np.concatenate([each.depths for each in infeasible])
    largest = np.abs(cuts[:, 1:]).max(axis=1, initial=0, keepdims=True)
    unit = cuts / np.where(largest > 0, largest, 1)
    slopes = unit[:, 1:].round(_PARALLEL_DIGITS) + 0.0  # no negative zeros
    tightest = {slopes[k].tobytes(): k for k in np.argsort(unit[:, 0], kind="stable").tolist()}
    return cuts[sorted(tightest.values(), key=lambda k: -depths[k])[:most]]
