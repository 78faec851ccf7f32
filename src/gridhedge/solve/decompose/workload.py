"""An immutable view of a problem's scenarios, which are shared among the ranks."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.errors import SolveError
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.conflicts import scenario_error
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import Primal
from gridhedge.solve.decompose.batches import Batch, split_batches
from gridhedge.solve.decompose.survey import Survey
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Labels, Problem, Program, Stack, tidied
from gridhedge.solve.recourse.answers import Answers, Question, Response
from gridhedge.solve.recourse.blocks import Layout, Layouts
from gridhedge.solve.recourse.implied_bounds import ImpliedBounds, Switches
from gridhedge.solve.recourse.second_stage import Recourse, recession_function
from gridhedge.solve.settings import Settings
from gridhedge.solve.statistics import Fallback, count_fallback

# A saved plan may have been rounded, or found to a looser tolerance.
SAVED_PLAN_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Scenario:
    """One scenario as its own rank has built it."""

    index: int
    name: str
    probability: float
    program: Program
    first_stage_rows: Indices
    labels: Labels | None = None


@dataclass
class SolverState:
    """What a rank's solves leave behind. All views of one problem share it."""

    recourse: Recourse = field(default_factory=Recourse)  # with its warm bases
    solves: int = 0
    infeasible: dict[Batch, None] = field(default_factory=dict)  # for some plan; the latest last

    def count_solves(self, scenarios: int) -> None:
        self.solves += scenarios


@dataclass(frozen=True, eq=False, kw_only=True)
class Workload:
    """The scenarios that a method works on: all of them, a sample, a part or their relaxation.

    Each rank asks the problem for its own scenarios alone, which are `local`. Costs here are
    minimised; times `sign` they are the user's objective.
    """

    problem: Problem
    ranks: Ranks
    settings: Settings
    survey: Survey  # of the whole problem, whatever the view
    state: SolverState
    local: Indices  # in order
    layouts: Layouts
    layout_of: Indices  # [local scenario]
    batches: tuple[Batch, ...]
    stage: Program  # the first stage, at its expected cost
    linked: Mask  # [block, first-stage variable]: whether the block depends on the variable
    units: Floats  # each first-stage variable's unit after scaling: a guess at its size
    narrow_integers: Mask  # binary variables and the like, even in a relaxation
    # If some layout of some rank gains implied bounds: their switches, and the local layouts' rows.
    switches: Switches | None = None
    implied: Mapping[Layout, ImpliedBounds] = field(default_factory=dict)
    scenarios: int  # in this view, over all ranks, as are the next two
    size: float
    weight: float = 1.0  # their probability, by which costs are divided
    is_sample: bool = False
    is_relaxed: bool = False
    keeps_duals: bool = False  # in a pass's answers, for the results
    excess_rate: float = 0.0  # see `TailWorkload`

    def sample(self, share: float) -> Self:
        """Return the view of about this share of the batches. All ranks call this."""
        batches = self.batches[: math.ceil(share * len(self.batches))]
        own = [(b.probability.sum(), len(b), len(b) * b.layout.size) for b in batches]
        weight, count, size = self.ranks.sum(np.sum(own, axis=0)).tolist()
        view = replace(self, batches=batches, is_sample=True)
        view = replace(view, weight=weight or 1.0, scenarios=int(count), size=size)
        return view._with_sample_costs() if self.survey.has_random_costs else view

    def _with_sample_costs(self) -> Self:
        """Give the first stage the sample's mean cost, to match the sample's recourse costs.

        A variable that costs nothing in the sample keeps its cost, so that it stays bounded.
        """
        plain, total = self.risk_neutral, np.zeros(self.first)

        def add_own() -> None:
            for batch in self.batches:
                total[: plain.first] += (
                    batch.probability @ plain.stack(batch).cost[:, : plain.first]
                )

        self.ranks.each(add_own)
        cost = self.ranks.sum(total) / self.weight
        return replace(self, stage=replace(self.stage, cost=np.where(cost, cost, self.stage.cost)))

    def part(self, batches: Sequence[Batch]) -> Self:
        """Return some of this rank's batches, as a problem that it has to itself."""
        weight = float(sum(batch.probability.sum() for batch in batches)) or 1.0
        return replace(self, batches=tuple(batches), ranks=Ranks(alone=True), weight=weight)

    def relaxed(self) -> Self:
        """Return the LP relaxation of both stages."""
        return replace(self, stage=self.stage.relaxed(), is_relaxed=True)

    def split_at(self, bundles: Sequence[Sequence[int]]) -> Self:
        """Return the same scenarios in batches of which none spans two of these local bundles."""
        return replace(self, batches=split_batches(self.batches, [b[-1] + 1 for b in bundles]))

    @property
    def risk_neutral(self) -> "Workload":
        """The same problem without any terms for risk."""
        return self

    @property
    def count(self) -> int:
        """The number of scenarios of the whole problem."""
        return len(self.problem.names)

    @property
    def first(self) -> int:
        """The number of first-stage variables."""
        return len(self.stage.cost)

    @property
    def blocks(self) -> int:
        return len(self.linked)

    @property
    def groups(self) -> int:
        return min(self.settings.cut_groups, self.count)

    @property
    def sign(self) -> float:
        return -1.0 if self.problem.maximise else 1.0

    @property
    def has_integer_recourse(self) -> bool:
        return self.survey.has_integers and not self.is_relaxed

    @property
    def has_integers(self) -> bool:
        return self.has_integer_recourse or bool(self.stage.integer.any())

    @property
    def linking(self) -> Mask:
        """The first-stage variables that can change a scenario's cost, less CVaR's threshold."""
        linking = self.linked.any(axis=0) & (self.stage.lower < self.stage.upper)
        linking[self.risk_neutral.first :] = False
        return linking

    @property
    def links_only_integers(self) -> bool:
        """Whether all linking variables are integers, and narrow ones unless the recourse is."""
        integer = self.stage.integer if self.has_integer_recourse else self.narrow_integers
        return self.has_integers and bool(integer[self.linking].all())

    @property
    def suits_branch_and_cut(self) -> bool:
        """Whether there are integers, and no integer recourse depends on a continuous variable."""
        return self.links_only_integers if self.has_integer_recourse else self.has_integers

    @property
    def suits_lshaped(self) -> bool:
        return self.suits_branch_and_cut or not self.has_integer_recourse

    @property
    def passes(self) -> float:
        """Scenario solves so far, over the number of scenarios. All ranks call this."""
        return float(self.ranks.sum(np.array([self.state.solves], float))[0]) / self.count

    def program(self, index: int) -> Program:
        program = self.problem.program(index)
        return tidied(program) if self.survey.has_odd_limits else program

    def stack(self, batch: Batch) -> Stack:
        stack = self.problem.stack(batch.members, batch.layout.pattern)
        return stack.like(tidied(stack.joined())) if self.survey.has_odd_limits else stack

    def layout(self, index: int) -> Layout:
        """Return the layout of a local scenario."""
        return self.layouts.all[self.layout_of[self.local.searchsorted(index)]]

    def within_stage(self, index: int) -> Program:
        """Return a scenario's programme under the first-stage constraints of all scenarios."""
        program, stage, first = self.program(index), self.stage, self.first
        program = replace(
            program,
            lower=np.concatenate([stage.lower, program.lower[first:]]),
            upper=np.concatenate([stage.upper, program.upper[first:]]),
            integer=np.concatenate([stage.integer, program.integer[first:]]),
        )
        absent = sparse.csr_array((len(stage.row_lower), len(program.cost) - first))
        rows = sparse.hstack([stage.matrix, absent])
        return program.with_rows(rows, stage.row_lower, stage.row_upper)

    def scenario(self, index: int, labelled: bool = False) -> Scenario:
        """Return a local scenario."""
        check_limits()
        problem, rows = self.problem, self.layout(index).first_stage_rows
        name, probability = problem.names[index], problem.probability(index)
        labels = problem.labels(index) if labelled else None
        return Scenario(index, name, probability, self.program(index), rows, labels)

    def collect(self, indices: Sequence[int], labelled: bool = False) -> list[Scenario]:
        """Return these scenarios on rank 0, in order, and none on the other ranks."""
        own = np.intersect1d(np.array(indices, int), self.local).tolist()
        scenarios = self.ranks.each(lambda: {k: self.scenario(k, labelled) for k in own})
        return self.ranks.collect_in_order(scenarios)

    def allows(self, plan: Floats) -> bool:
        """Return whether the plan meets the first stage's constraints, as a saved plan must."""
        error = SAVED_PLAN_TOLERANCE * np.maximum(np.abs(plan), self.units)
        primal = Primal.of(self.stage, plan)
        unmoved = np.abs(primal.values - plan) <= error
        return bool(unmoved.all() and (primal.violation <= abs(self.stage.matrix) @ error).all())

    def objective(self, costs: Floats, probability: Floats) -> float:
        """Return the objective, given each local scenario's total cost. All ranks call this."""
        counts = probability > 0
        return float(self.ranks.sum(np.array([probability[counts] @ costs[counts]]))[0])

    def weighted_cuts(self, probability: Floats, cuts: Floats) -> Floats:
        """Return scenarios' cuts times their probabilities: [scenario, block, intercept, slopes].

        A missing cut has an intercept of minus infinity, which leaves its whole group without one.
        """
        tables = np.zeros((len(cuts), self.blocks, 1 + self.first))
        weight = probability[:, None, None]
        np.multiply(weight, cuts, out=tables[:, : cuts.shape[1]], where=weight > 0)
        return tables

    def failure(self, index: int, program: Program, found: Solution, when: str = "") -> SolveError:
        """Return the error that explains why a local scenario's `program` has no solution."""
        problem = self.problem
        return scenario_error(problem.names[index], program, problem.labels(index), found, when)

    def answer(self, batch: Batch, asked: Question, stack: Stack | None = None) -> Answers:
        """Solve a batch's second stages for a plan: all at once, and then one by one if need be.

        A caller that has the batch's `stack` gives it, to spare making it again.
        """
        layout, recourse, stack = batch.layout, self.state.recourse, stack or self.stack(batch)
        is_fractional = self.switches is not None and self.switches.is_fractional(asked.plan)
        if asked.is_relaxed and is_fractional and (implied := self.implied.get(layout)):
            layout, stack = implied.layout, implied.apply(stack)
        is_linear = asked.is_relaxed or not layout.has_integers
        if asked.max_infeasible > 0 and len(batch) > 1 and is_linear:
            answers = recourse.solve_batch(int(batch.members[0]), layout, stack, asked)
            self.state.count_solves(solved := int(answers.is_solved.sum()))
            count_fallback(Fallback.scenario_solved_alone, len(batch) - solved)
            size = float((batch.probability * answers.is_solved) @ answers.cost_size) / self.weight
            asked = replace(asked, objective_size=asked.objective_size + size)
        else:
            answers = Answers.unsolved(layout, stack)

        def respond(index: int, program: Program) -> Response:
            return recourse.solve(index, layout, program, asked)

        return self._one_by_one(batch, stack, answers, asked, respond)

    def answer_along_ray(self, batch: Batch, asked: Question) -> Answers:
        """Return the rates at which a batch's costs change far along a ray of plans."""

        def respond(_: int, program: Program) -> Response:
            return recession_function(batch.layout, program, asked.plan)

        answers = Answers.unsolved(batch.layout, stack := self.stack(batch))
        return self._one_by_one(batch, stack, answers, asked, respond)

    def _one_by_one(
        self,
        batch: Batch,
        stack: Stack,
        answers: Answers,
        asked: Question,
        respond: Callable[[int, Program], Response],
    ) -> Answers:
        """Complete the answers with those of the scenarios that are still unsolved."""
        for place in np.flatnonzero(~answers.is_solved).tolist():
            if len(answers.infeasible) >= asked.max_infeasible:
                break
            index, program = int(batch.members[place]), stack.program(place)
            try:
                response = respond(index, program)
                if response.status is Status.UNBOUNDED and not batch.probability[place]:
                    # Its cost does not count, so any feasible solution will do.
                    response = replace(respond(index, program.costless()), is_proven=False)
            except Exception as error:
                error.add_note(f"in scenario {self.problem.names[index]}")
                raise
            if response.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                fixed = batch.layout.second_stage(self.program(index), asked.plan)
                found = Solution(response.status)
                if response.status is Status.UNBOUNDED:
                    found = solve_program(fixed.relaxed())  # for its ray
                raise self.failure(index, fixed, found)
            answers.put(place, response)
            self.state.count_solves(1)
        if answers.infeasible:
            self.state.infeasible.pop(batch, None)
            self.state.infeasible[batch] = None
        return answers
