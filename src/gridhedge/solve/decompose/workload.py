"""A problem's scenarios, shared among the ranks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError, SolveError
from gridhedge.runtime.launch import check_ranks
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import part_of, share
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.conflicts import scenario_error
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import Primal, crossed
from gridhedge.solve.decompose.blocks import Cuts
from gridhedge.solve.decompose.recourse import Recourse, Response
from gridhedge.solve.decompose.survey import Survey
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import NO_LIMIT, Labels, Problem, Program

# A saved plan may have been rounded, or found to a looser tolerance.
SAVED_PLAN_TOLERANCE = 1e-6
_MOST_FEASIBILITY_CUTS = 10  # from each rank in one pass
_KEPT_BYTES = 2**25


@dataclass
class Tally:
    """Probability-weighted cuts, summed within groups of consecutive scenarios."""

    scenarios: int
    groups: int
    tables: dict[int, Floats] = field(default_factory=dict)  # see `Cuts.table`

    def add(self, index: int, table: Floats) -> None:
        group = part_of(index, self.scenarios, self.groups)
        self.tables[group] = self.tables.get(group, 0) + table


@dataclass(frozen=True)
class Costing:
    """What one pass over the scenarios learnt about a plan."""

    plan: Floats
    cost: float  # expected; infinite if some scenario is infeasible
    cost_size: float  # the sum of the absolute values of the cost's terms
    optimality_cuts: Floats  # [group, block, intercept then slopes]
    feasibility_cuts: Floats  # [cut, intercept then slopes]: each is <= 0 for every feasible plan
    infeasible: list[int]  # scenarios: those of the feasibility cuts, and some that gave none
    # Local scenarios' answers, to spare solving them again: all with integers, else those that fit.
    responses: Mapping[int, Response]


@dataclass(frozen=True)
class Scenario:
    """One scenario as its own rank has built it."""

    index: int
    name: str
    probability: float
    program: Program
    first_stage_rows: Indices
    labels: Labels | None


class Workload:
    """Each rank asks the problem for its own scenarios alone, which are `local`.

    Costs here are minimised. Times `sign` they are the user's objective.
    """

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.problem, self.ranks = problem, ranks
        self.count, self.first = len(problem.names), len(problem.first_stage)
        check_ranks(ranks.size, self.count)
        self.local = share(ranks.rank, self.count, ranks.size)
        self.recourse = Recourse(self.first)
        self.sign = -1.0 if problem.maximise else 1.0
        self._with_odd_limits: set[int] = set()

        ranks.each(self._build)
        problem.confirm()
        own = ranks.each(self._survey_of_rank)
        survey = reduce(Survey.joined, ranks.gather(own))
        if abs((total := survey.probability) - 1) > 1e-6:
            raise InputError(f"the scenarios' probabilities sum to {total:.7g}; they must sum to 1")
        self.stage, self._offset_size = survey.stage(), survey.offset_size
        self.stage_setters = [index for index, _ in survey.stages.values()]
        self.blocks, self.has_integer_recourse = survey.blocks, survey.has_integers
        self.has_integers = self.has_integer_recourse or bool(self.stage.integer.any())
        # First-stage variables that no scenario's second stage depends on.
        self.idle = survey.linked == 0
        # Each first-stage variable's unit after scaling: a guess at its size, for want of a plan.
        self.units = ranks.on_root(
            lambda: self.recourse.layout(0, self.program(0)).scaling.column[: self.first]
        )

    def program(self, index: int) -> Program:
        program = self.problem.program(index)
        if index in self._with_odd_limits:
            return program.without_limits_past(NO_LIMIT).uncrossed()
        return program

    def within_stage(self, index: int) -> Program:
        """A scenario's programme, under the first-stage limits of all scenarios."""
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

    def collect(self, indices: Sequence[int], labelled: bool = False) -> list[Scenario]:
        """These scenarios on rank 0, and none on the others."""

        spelt: dict[int, tuple[Labels, Labels]] = {}

        def spelt_out(labels: Labels) -> Labels:
            """As plain lists, which can be sent to another rank. Scenarios may share theirs."""
            if id(labels) not in spelt:
                spelt[id(labels)] = labels, Labels(list(labels.rows), list(labels.columns))
            return spelt[id(labels)][1]

        def own(index: int) -> Scenario:
            check_limits()
            program, problem = self.program(index), self.problem
            return Scenario(
                index=index,
                name=problem.names[index],
                probability=problem.probability(index),
                program=program,
                first_stage_rows=self.recourse.layout(index, program).first_stage_rows,
                labels=spelt_out(problem.labels(index)) if labelled else None,
            )

        scenarios = self.ranks.each(lambda: [own(k) for k in indices if k in self.local])
        return list(self.ranks.stream(scenarios))

    def allows(self, plan: Floats) -> bool:
        """Whether the first stage allows the plan, each of whose values may be a little off."""
        error = SAVED_PLAN_TOLERANCE * np.maximum(np.abs(plan), self.units)
        primal = Primal.of(self.stage, plan)
        unmoved = np.abs(primal.values - plan) <= error
        return bool(unmoved.all() and (primal.miss <= abs(self.stage.matrix) @ error).all())

    def cost(
        self,
        plan: Floats,
        groups: int,
        sample: Sequence[int] | None = None,
        also: Tally | None = None,
        known: Mapping[int, Floats] | None = None,
    ) -> Costing:
        """Cost a plan on all scenarios, or on a sample. `known` is as in `Recourse.solve`."""
        costing = self._pass(
            plan,
            lambda k, program: self.recourse.solve(k, program, plan, (known or {}).get(k)),
            groups,
            sample,
            also,
        )
        return replace(
            costing,
            cost=costing.cost + self.stage.offset if self.allows(plan) else np.inf,
            cost_size=costing.cost_size + self._offset_size,
        )

    def cost_far_along(self, ray: Floats, groups: int, sample: Sequence[int] | None) -> Costing:
        """As `cost`, for the rate at which the relaxation's cost changes far along a ray."""
        return self._pass(
            ray, lambda k, program: self.recourse.far_along(k, program, ray), groups, sample
        )

    def responses(
        self, plan: Floats, known: Mapping[int, Response] | None = None
    ) -> Iterator[tuple[int, Response]]:
        """Each local scenario's answer to the plan, at a cost that includes the first stage's.

        `known` answers are checked and costed, and not solved again.
        """
        for index in self.local:
            program = self.program(index)
            response = (known or {}).get(index) or self.recourse.solve(index, program, plan)
            if response.status is Status.INFEASIBLE:
                response = self.recourse.solve(index, program, plan, None, SAVED_PLAN_TOLERANCE)
            fixed = self.recourse.layout(index, program).second_stage(program, plan)
            if response.values is None:
                raise self.failure(index, fixed, solve_program(fixed), " under this plan")
            if not Primal.of(fixed, response.values).is_feasible(SAVED_PLAN_TOLERANCE):
                raise self.failure(index, fixed, Solution(Status.FAILED), " under this plan")
            yield (
                index,
                replace(response, cost=float(program.cost @ response.values + program.offset)),
            )

    def table(self, index: int, cuts: Cuts | None) -> Floats:
        """A scenario's weighted cuts. A block without one leaves its whole group without."""
        probability = self.problem.probability(index)
        table = np.zeros((self.blocks, 1 + self.first))
        if probability and cuts is None:
            table[:, 0] = -np.inf
        elif probability and cuts is not None:
            table = probability * cuts.table(self.blocks)
        return table

    def total(self, tally: Tally) -> Floats:
        tables = np.zeros((tally.groups, self.blocks, 1 + self.first))
        for group, table in tally.tables.items():
            tables[group] = table
        return self.ranks.sum(tables)

    def failure(self, index: int, program: Program, found: Solution, when: str = "") -> SolveError:
        """For a local scenario. `program` has its rows and columns, and may have other limits."""
        problem = self.problem
        return scenario_error(problem.names[index], program, problem.labels(index), found, when)

    def _pass(
        self,
        plan: Floats,
        respond: Callable[[int, Program], Response],
        groups: int,
        sample: Sequence[int] | None,
        also: Tally | None = None,
    ) -> Costing:
        tally = Tally(self.count, groups)
        kept: dict[int, Response] = {}
        infeasible: list[_Infeasible] = []

        def work() -> Floats:
            """This rank's share of the cost, of the size of its terms, and of the probability."""
            cost = size = weight = 0.0
            for index in self.local if sample is None else [k for k in sample if k in self.local]:
                response = self._response(index, plan, respond)
                probability = self.problem.probability(index)
                weight += probability
                if response.status is Status.OPTIMAL:
                    cost += probability * response.cost
                    size += probability * response.cost_size
                    table = self.table(index, response.cuts)
                    if self.has_integer_recourse or len(kept) * response.bytes < _KEPT_BYTES:
                        kept[index] = replace(response, cuts=None)
                else:
                    cost, table = np.inf, self.table(index, None)
                    infeasible.append(_Infeasible.of(index, response.cuts, plan))
                for each in filter(None, (tally, also)):
                    each.add(index, table)
            return np.array([cost, size, weight])

        cost, size, weight = self.ranks.sum(self.ranks.each(work))
        weight = 1.0 if sample is None else weight or 1.0
        if cost == np.inf:
            worst = sorted(infeasible, key=lambda each: -each.depth)[:_MOST_FEASIBILITY_CUTS]
            infeasible = [each for found in self.ranks.gather(worst) for each in found]
        cuts = [each.cut for each in infeasible if each.cut is not None]
        return Costing(
            plan=plan,
            cost=float(cost / weight + self.stage.cost @ plan),
            cost_size=float(size / weight + np.abs(self.stage.cost) @ np.abs(plan)),
            optimality_cuts=self.total(tally) / weight,
            feasibility_cuts=np.array(cuts).reshape(-1, 1 + self.first),
            infeasible=[each.index for each in infeasible],
            responses=kept,
        )

    def _response(
        self, index: int, plan: Floats, respond: Callable[[int, Program], Response]
    ) -> Response:
        program = self.program(index)
        try:
            response = respond(index, program)
        except Exception as error:
            error.add_note(f"in scenario {self.problem.names[index]}")
            raise
        if response.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            fixed = self.recourse.layout(index, program).second_stage(program, plan)
            is_unbounded = response.status is Status.UNBOUNDED
            found = solve_program(fixed.relaxed()) if is_unbounded else Solution(response.status)
            raise self.failure(index, fixed, found)
        return response

    def _build(self) -> None:
        for index in self.local:
            check_limits()
            self.problem.probability(index)

    def _survey_of_rank(self) -> Survey:
        probability = self.problem.probability
        if self.problem.is_uniform:
            return self._survey(self.local[0], math.fsum(map(probability, self.local)))
        return reduce(Survey.joined, (self._survey(k, probability(k)) for k in self.local))

    def _survey(self, index: int, probability: float) -> Survey:
        check_limits()
        program = self.problem.program(index)
        for lower, upper in (program.lower, program.upper), (program.row_lower, program.row_upper):
            if len(crossed(lower, upper)):
                raise self.failure(index, program, Solution(Status.INFEASIBLE))
            size = np.abs(np.concatenate([lower, upper]))
            if (lower > upper).any() or ((size >= NO_LIMIT) & (size < np.inf)).any():
                self._with_odd_limits.add(index)
        if index in self._with_odd_limits:
            program = self.program(index)
        layout = self.recourse.layout(index, program)
        return Survey.of(index, program, layout, probability)


@dataclass(frozen=True)
class _Infeasible:
    """A scenario in which a plan is infeasible, and how deeply its cut, if any, cuts that off."""

    index: int
    cut: Floats | None = None
    depth: float = 0.0

    @staticmethod
    def of(index: int, cuts: Cuts | None, plan: Floats) -> "_Infeasible":
        if cuts is None or not (miss := cuts.at(plan).sum()) > 0:
            return _Infeasible(index)
        cut = cuts.table(len(cuts.intercept)).sum(axis=0)
        return _Infeasible(index, cut, miss / (abs(cut[0]) + np.abs(cut[1:]) @ np.abs(plan)))
