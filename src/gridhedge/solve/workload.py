"""A problem's scenarios, shared among the ranks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.errors import InputError, SolveError
from gridhedge.launch import check_ranks
from gridhedge.solve.blocks import Cuts
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.program import Problem, Program, typical_cost
from gridhedge.solve.recourse import Outcome, Recourse

_CAUSES = {
    Status.INFEASIBLE: "look for constraints or bounds that contradict each other",
    Status.UNBOUNDED: "look for a variable that lowers the cost and lacks a bound",
}
_MOST_FEASIBILITY_CUTS = 10  # from each rank in one pass


class ScenarioError(SolveError):
    """One scenario cannot be solved. Its programme is kept, to be written to disk."""

    scenario: str
    program: Program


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

    cost: float  # expected; infinite if some scenario is infeasible
    tables: Floats  # [group, block, intercept then slopes]
    forbidden: Floats  # [cut, intercept then slopes]: each is <= 0 for every feasible plan
    infeasible: list[int]


def share(part: int, items: int, parts: int) -> range:
    return range(part * items // parts, (part + 1) * items // parts)


def part_of(item: int, items: int, parts: int) -> int:
    """The inverse of `share`."""
    return ((item + 1) * parts - 1) // items


class Workload:
    """Costs here are the user's divided by `unit`, which is negative for a maximisation.

    The unit is a power of two that brings costs to the size that solver tolerances suit.
    """

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.problem, self.ranks = problem, ranks
        self.count, self.first = len(problem.names), len(problem.first_stage)
        check_ranks(ranks.size, self.count)
        self.local = share(ranks.rank, self.count, ranks.size)
        ranks.each(lambda: [problem.probability(index) for index in self.local])  # builds them
        problem.confirm()
        self.recourse = Recourse(self.first)
        self._scale = ranks.on_root(lambda: 8 / typical_cost(problem.program(0)))
        self.unit = (-1 if problem.maximise else 1) / self._scale

        surveys = ranks.gather(ranks.each(self._survey))
        total = sum(survey.probability for survey in surveys)
        if abs(total - 1) > 1e-6:
            raise InputError(f"the scenarios' probabilities sum to {total:.7g}; they must sum to 1")
        self.stage = _join([survey.stage for survey in surveys])
        self.blocks = max(survey.blocks for survey in surveys)
        self.has_integer_recourse = any(survey.has_integers for survey in surveys)
        self.has_integers = self.has_integer_recourse or bool(self.stage.integer.any())
        # First-stage variables that no scenario's second stage depends on.
        self.idle = np.flatnonzero(np.sum([survey.links for survey in surveys], axis=0) == 0)

    def program(self, index: int) -> Program:
        program = self.problem.program(index)
        return replace(
            program, cost=program.cost * self._scale, offset=program.offset * self._scale
        )

    def within_stage(self, index: int) -> Program:
        """A scenario's programme, under the first-stage limits of all scenarios."""
        program, stage, first = self.program(index), self.stage, self.first
        program = replace(
            program,
            lower=np.concatenate([stage.lower, program.lower[first:]]),
            upper=np.concatenate([stage.upper, program.upper[first:]]),
        )
        rows = stage.with_columns(*[program.cost[first:]] * 3).matrix
        return program.with_rows(rows, stage.row_lower, stage.row_upper)

    def cost(
        self,
        plan: Floats,
        groups: int,
        sample: Sequence[int] | None = None,
        also: Tally | None = None,
        give_up: Callable[[], bool] = lambda: False,
    ) -> Costing | None:
        """Cost a plan on all scenarios, or on a sample of them. None if any rank gave up."""
        tally, forbidden, infeasible = Tally(self.count, groups), [], []
        members = self.local if sample is None else [k for k in sample if k in self.local]

        def work() -> Floats:
            cost = weight = 0.0
            for index in members:
                if give_up():
                    return np.array([0.0, 0.0, 1.0])
                program, probability = self.program(index), self.problem.probability(index)
                outcome = self._solve(index, program, plan)
                weight += probability
                if outcome.status is Status.OPTIMAL:
                    cost += probability * outcome.cost
                    table = self.table(index, outcome.cuts)
                else:
                    cost, table = np.inf, self.table(index, None)
                    infeasible.append(index)
                    if outcome.cuts is not None:
                        forbidden.append(outcome.cuts.table(self.blocks).sum(axis=0))
                for each in filter(None, (tally, also)):
                    each.add(index, table)
            return np.array([cost, weight, 0.0])

        cost, weight, gave_up = self.ranks.sum(self.ranks.each(work))
        if gave_up:
            return None
        weight = 1.0 if sample is None else weight or 1.0
        if cost == np.inf:
            forbidden.sort(key=lambda cut: -(cut[0] + cut[1:] @ plan))
            found = self.ranks.gather((forbidden[:_MOST_FEASIBILITY_CUTS], infeasible))
            forbidden = [cut for cuts, _ in found for cut in cuts if np.isfinite(cut[0])]
            infeasible = [index for _, indices in found for index in indices]
        return Costing(
            float(cost / weight + self.stage.cost @ plan + self.stage.offset),
            self.total(tally) / weight,
            np.array(forbidden).reshape(-1, 1 + self.first),
            infeasible,
        )

    def solutions(self, plan: Floats) -> Iterator[tuple[int, float, Floats, Floats]]:
        """Each local scenario's cost under the plan, variables and duals, in the user's units."""
        for index in self.local:
            program = self.program(index)
            outcome = self._solve(index, program, plan, values=True)
            if outcome.values is None or outcome.duals is None:
                raise self.failure(index, program.fixed(plan), outcome.status, " under this plan")
            cost = outcome.cost + program.cost[: self.first] @ plan + program.offset
            yield index, float(cost * self.unit), outcome.values, outcome.duals * self.unit

    def table(self, index: int, cuts: Cuts | None) -> Floats:
        """A scenario's weighted cuts. One without any leaves its whole group without."""
        if cuts is None or not np.isfinite(cuts.intercept).all():
            table = np.zeros((self.blocks, 1 + self.first))
            table[:, 0] = -np.inf
            return table
        return self.problem.probability(index) * cuts.table(self.blocks)

    def total(self, tally: Tally) -> Floats:
        tables = np.zeros((tally.groups, self.blocks, 1 + self.first))
        for group, table in tally.tables.items():
            tables[group] = table
        return self.ranks.sum(tables)

    def fingerprint(self) -> list[float]:
        """Sums that tell whether any scenario's data have changed, whatever the ranks."""
        sums = np.zeros(8)
        for index in self.local:
            p, own = self.program(index), np.array([self.problem.probability(index)])
            arrays = (p.cost, p.lower, p.upper, p.row_lower, p.row_upper, p.matrix.data, p.integer)
            for place, array in enumerate((*arrays, np.append(own, p.offset))):
                values = np.arcsinh(np.nan_to_num(array.astype(float), posinf=1e30, neginf=-1e30))
                sums[place] += (100 + values) @ (2 + np.cos(np.arange(len(values)) + 0.7 * index))
        return self.ranks.sum(sums).tolist()

    def name_the_faulty(self, status: Status) -> None:
        """Solve each scenario alone, and raise for the first that has this status."""

        def work() -> None:
            for index in self.local:
                self.check_alone(index, status)

        self.ranks.each(work)

    def check_alone(self, index: int, *faults: Status) -> None:
        program, solver = self.program(index), Solver()
        status = solver.solve(program.relaxed())
        if status is Status.OPTIMAL and program.integer.any():
            status = solver.solve(program)
        if status in faults:
            raise self.failure(index, program, status)

    def failure(self, index: int, program: Program, status: Status, when: str = "") -> SolveError:
        name = self.problem.names[index]
        cause = _CAUSES.get(status, "look for coefficients of very different sizes")
        error = ScenarioError(f"scenario {name} is {status.value}{when}; {cause}")
        error.scenario, error.program = name, program
        return error

    def _solve(self, index: int, program: Program, plan: Floats, values: bool = False) -> Outcome:
        try:
            outcome = self.recourse.solve(index, program, plan, values)
        except Exception as error:
            error.add_note(f"in scenario {self.problem.names[index]}")
            raise
        if outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            raise self.failure(index, program.fixed(plan), outcome.status)
        return outcome

    def _survey(self) -> "_Survey":
        first, stages = self.first, {}
        cost, links, offset, total = np.zeros(first), np.zeros(first), 0.0, 0.0
        blocks, has_integers = 1, False
        for index in self.local:
            program, probability = self.program(index), self.problem.probability(index)
            layout = self.recourse.layout(index, program)
            stage = layout.first_stage(program)
            stages[_fingerprint(stage)] = stage
            cost += probability * stage.cost
            offset += probability * stage.offset
            total += probability
            entries = np.abs(program.matrix.data[layout.link_entries])
            links += np.bincount(layout.link_columns, entries, first)
            blocks, has_integers = max(blocks, layout.blocks), has_integers or layout.has_integers
        stage = replace(_join(list(stages.values())), cost=cost, offset=offset)
        return _Survey(stage, total, links, blocks, has_integers)


@dataclass(frozen=True)
class _Survey:
    stage: Program
    probability: float
    links: Floats
    blocks: int
    has_integers: bool


def _fingerprint(stage: Program) -> bytes:
    matrix = stage.matrix
    arrays = (matrix.data, matrix.indices, matrix.indptr, stage.row_lower, stage.row_upper)
    return b"".join(array.tobytes() for array in (*arrays, stage.lower, stage.upper, stage.integer))


def _join(stages: list[Program]) -> Program:
    """The plans that all the given first stages allow, at the sum of their costs."""
    matrix = sparse.vstack([stage.matrix for stage in stages], format="csr")
    lower = np.concatenate([stage.row_lower for stage in stages])
    upper = np.concatenate([stage.row_upper for stage in stages])
    distinct: dict[tuple[bytes, bytes, float, float], int] = {}
    for row, (start, end) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)):
        entries = matrix.indices[start:end].tobytes(), matrix.data[start:end].tobytes()
        distinct.setdefault((*entries, lower[row], upper[row]), row)
    rows = np.array(list(distinct.values()), dtype=int)
    return Program(
        cost=np.sum([stage.cost for stage in stages], axis=0),
        offset=sum(stage.offset for stage in stages),
        lower=np.max([stage.lower for stage in stages], axis=0),
        upper=np.min([stage.upper for stage in stages], axis=0),
        matrix=matrix[rows],
        row_lower=lower[rows],
        row_upper=upper[rows],
        integer=np.any([stage.integer for stage in stages], axis=0),
    )
