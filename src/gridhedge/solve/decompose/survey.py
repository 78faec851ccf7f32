"""What the methods need to know of all scenarios before they start."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.conflicts import scenario_error
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import crossed
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import NO_LIMIT, Dimensions, Problem, Program, Stack, tidied
from gridhedge.solve.recourse.blocks import MOST_BLOCKS, Layout, Layouts

_AT_ONCE = 200_000  # the size of the scenarios that are held at a time


@dataclass
class Survey:
    """A summary of the scenarios that have been added so far."""

    cost: Floats  # the first stage's constant and costs, weighted by probability
    linked: Mask  # [block, first-stage variable]: whether it is in that block of some scenario
    offset_size: float = 0.0  # the expected absolute value of the constant
    probability: float = 0.0
    blocks: int = 1
    has_integers: bool = False  # in the second stage
    cost_range: Floats | None = None  # the least and the greatest of each first-stage cost
    has_odd_limits: bool = False  # that `tidied` would change
    size: int = 0  # the sum of `Layout.size`
    entries: int = 0
    rows: int = 0
    second_stages: Indices = field(default_factory=lambda: np.zeros(4, int))  # their `Dimensions`
    # Each distinct set of first-stage limits, with the first scenario that has it.
    stages: dict[bytes, tuple[int, Program]] = field(default_factory=dict)

    @staticmethod
    def empty(first: int) -> "Survey":
        return Survey(np.zeros(1 + first), np.zeros((MOST_BLOCKS, first), bool))

    def add(self, indices: Indices, stack: Stack, layout: Layout, probability: Floats) -> None:
        """Add scenarios that have one layout."""
        self.cost += probability @ stack.leading_costs(layout.first)
        self.cost_range = _range(stack.cost[:, : layout.first], self.cost_range)
        self.offset_size += float(probability @ np.abs(stack.offset))
        self.probability += float(probability.sum())
        present = stack.data.any(axis=0).take(layout.link_entries)
        self.linked.put(layout.slope_places[present], True)
        layout.note_bounds(stack)
        self.blocks = max(self.blocks, layout.blocks)
        self.has_integers |= layout.has_integers
        self.size += len(stack) * layout.size
        self.entries += stack.data.size
        self.rows += stack.row_lower.size
        self.second_stages += _second_stage_dimensions(stack, layout)
        limits = layout.first_stage_limits(stack)
        for place in np.flatnonzero(np.append(True, (limits[1:] != limits[:-1]).any(axis=1))):
            if (key := layout.first_stage_pattern + limits[place].tobytes()) not in self.stages:
                self.stages[key] = (
                    int(indices[place]),
                    layout.first_stage(stack.program(int(place))),
                )

    def joined(self, other: "Survey") -> "Survey":
        stages: dict[bytes, tuple[int, Program]] = {}
        for key, own in sorted(
            [*self.stages.items(), *other.stages.items()], key=lambda s: s[1][0]
        ):
            stages.setdefault(key, own)
        return Survey(
            cost=self.cost + other.cost,
            linked=self.linked | other.linked,
            cost_range=_range(self.cost_range, other.cost_range),
            offset_size=self.offset_size + other.offset_size,
            probability=self.probability + other.probability,
            blocks=max(self.blocks, other.blocks),
            has_integers=self.has_integers or other.has_integers,
            has_odd_limits=self.has_odd_limits or other.has_odd_limits,
            size=self.size + other.size,
            entries=self.entries + other.entries,
            rows=self.rows + other.rows,
            second_stages=self.second_stages + other.second_stages,
            stages=stages,
        )

    @property
    def has_random_costs(self) -> bool:
        """Whether a first-stage cost differs between scenarios."""
        return self.cost_range is not None and bool(np.ptp(self.cost_range, axis=0).any())

    def stage(self) -> Program:
        """Return the plans that every scenario's first stage allows, at their expected cost."""
        stages = [stage for _, stage in self.stages.values()]
        matrix = sparse.vstack([stage.matrix for stage in stages], format="csr")
        lower = np.concatenate([stage.row_lower for stage in stages])
        upper = np.concatenate([stage.row_upper for stage in stages])
        distinct: dict[tuple[bytes, bytes, float, float], int] = {}
        for row, (start, end) in enumerate(zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)):
            entries = matrix.indices[start:end].tobytes(), matrix.data[start:end].tobytes()
            distinct.setdefault((*entries, lower[row], upper[row]), row)
        rows = np.array(list(distinct.values()), dtype=int)
        return Program(
            cost=self.cost[1:],
            offset=float(self.cost[0]),
            lower=np.max([stage.lower for stage in stages], axis=0),
            upper=np.min([stage.upper for stage in stages], axis=0),
            matrix=matrix[rows],
            row_lower=lower[rows],
            row_upper=upper[rows],
            integer=np.any([stage.integer for stage in stages], axis=0),
        )


def _range(*tables: Floats | None) -> Floats:
    rows = np.vstack([table for table in tables if table is not None])
    return np.array([rows.min(axis=0), rows.max(axis=0)])


def _second_stage_dimensions(stack: Stack, layout: Layout) -> Dimensions:
    count, rows, starts = len(stack), layout.first_stage_rows, layout.matrix.indptr
    own = stack.program(0).integer[layout.first :]
    lengths = starts[rows + 1] - starts[rows]
    shared = np.arange(lengths.sum()) + np.repeat(starts[rows + 1] - lengths.cumsum(), lengths)
    nonzeros = np.count_nonzero(stack.data) - np.count_nonzero(stack.data[:, shared])
    height = len(starts) - 1 - len(rows)
    return Dimensions(count * height, count * len(own), count * int(own.sum()), int(nonzeros))


def survey_scenarios(
    problem: Problem, local: Indices, probability: Floats, layouts: Layouts
) -> tuple[Survey, Indices]:
    """Return the survey of a rank's scenarios, and the number of each one's layout."""
    survey, layout_of = Survey.empty(len(problem.first_stage)), np.zeros(len(local), int)
    for indices, stack in _runs(problem, local):
        check_limits()
        if _has_odd_limits(problem, indices, stack):
            survey.has_odd_limits, stack = True, stack.like(tidied(stack.joined()))
        while len(indices):
            number = layouts.number_for(stack.program(0))
            layout, fits = layouts.all[number], np.ones(len(indices), bool)
            fits[1:] = layout.fits(stack.data[1:])
            alike, places = stack if fits.all() else stack[fits], local.searchsorted(indices[fits])
            survey.add(indices[fits], alike, layout, probability[places])
            layout_of[places], indices, stack = number, indices[~fits], stack[~fits]
    return survey, layout_of


def _runs(problem: Problem, local: Indices) -> Iterator[tuple[Indices, Stack]]:
    """Yield as many scenarios at a time as are known to have one pattern."""
    if problem.pattern is None:
        for index in local.tolist():
            yield np.array([index]), Stack.of([problem.program(index)])
        return
    matrix = problem.program(int(local[0])).matrix
    size = max(_AT_ONCE // (matrix.nnz + 3 * sum(matrix.shape)), 1)
    for start in range(0, len(local), size):
        indices = local[start : start + size]
        yield indices, problem.stack(indices, problem.pattern)


def _has_odd_limits(problem: Problem, indices: Indices, stack: Stack) -> bool:
    """Return whether `tidied` would change a limit. Raise if two cross by more than rounding."""
    is_odd = False
    for lower, upper in (stack.lower, stack.upper), (stack.row_lower, stack.row_upper):
        if len(wrong := crossed(lower.ravel(), upper.ravel())):
            place = int(wrong[0]) // lower.shape[1]
            name, labels = problem.names[indices[place]], problem.labels(int(indices[place]))
            raise scenario_error(
                name, stack.program(place), labels, Solution(Status.INFEASIBLE), ""
            )
        is_odd |= bool((lower > upper).any())
        for size in np.abs(lower), np.abs(upper):
            is_odd |= bool(((size >= NO_LIMIT) & (size < np.inf)).any())
    return is_odd
