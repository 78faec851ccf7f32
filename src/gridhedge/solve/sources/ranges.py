"""Warn of numbers that solvers handle badly, by the names of their rows and variables."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.program import Labels, Problem, Program

# Solvers work to about 1e-7 and take a value within 1e-6 of a whole number as whole. Across these
# ratios, that much of the larger term is as much as all of the smaller one.
_WIDE = 1e8
_BIG_M = 1e6
_CHECKED_ENTRIES = 100_000  # scenarios are checked until they hold about so many


@dataclass(frozen=True)
class Doubt:
    kind: str
    ratio: float
    text: str


def doubts(program: Program, labels: Labels) -> list[Doubt]:
    """The worst of each kind: a big M, and a wide range in the costs, a row or a column."""
    matrix = program.matrix
    present = matrix.data != 0
    size, column = np.abs(matrix.data[present]), matrix.indices[present]
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))[present]
    found = []

    is_whole = program.integer[column]
    # An M is big beside all that is continuous in its row, or else beside another integer.
    continuous = np.zeros(matrix.shape[0])
    np.maximum.at(continuous, row, np.where(is_whole, 0, size))
    switched = np.where((size == continuous[row]) | (continuous[row] == 0), size, np.inf)
    big_m = _widest(row, large=np.where(is_whole, size, 0), small=switched, limit=_BIG_M)
    if big_m is not None:
        text = (
            f"row {labels.rows[row[big_m.large]]} has a big M: {size[big_m.large]:.3g} on the "
            f"integer {labels.columns[column[big_m.large]]}, beside {size[big_m.small]:.3g} on "
            f"{labels.columns[column[big_m.small]]}{big_m.others('rows')}. A solver takes 1e-6 "
            "for 0, so the bound may stay weak; use the smallest M that is valid"
        )
        found.append(Doubt("big M", big_m.ratio, text))
        # A big M is named once, and not again as a wide row or column.
        least = np.full(matrix.shape[0], np.inf)
        np.minimum.at(least, row, switched)
        rest = ~(is_whole & (size >= _BIG_M * least[row]))
        size, column, row = size[rest], column[rest], row[rest]

    priced = np.flatnonzero(program.cost)
    cost = np.abs(program.cost[priced])
    if (span := _widest(np.zeros_like(priced), cost, cost, _WIDE)) is not None:
        text = (
            f"the objective's coefficients range from {cost[span.small]:.3g} on "
            f"{labels.columns[priced[span.small]]} to {cost[span.large]:.3g} on "
            f"{labels.columns[priced[span.large]]}. Solvers may lose the small ones; "
            "lower the penalties, or change the variables' units"
        )
        found.append(Doubt("costs", span.ratio, text))
    if (span := _widest(row, size, size, _WIDE)) is not None:
        text = (
            f"the coefficients of row {labels.rows[row[span.large]]} range from "
            f"{size[span.small]:.3g} on {labels.columns[column[span.small]]} to "
            f"{size[span.large]:.3g} on {labels.columns[column[span.large]]}"
            f"{span.others('rows')}. Solvers may lose the small ones; change the variables' units"
        )
        found.append(Doubt("row", span.ratio, text))
    elif (span := _widest(column, size, size, _WIDE)) is not None:
        text = (
            f"the coefficients of {labels.columns[column[span.large]]} range from "
            f"{size[span.small]:.3g} in row {labels.rows[row[span.small]]} to "
            f"{size[span.large]:.3g} in row {labels.rows[row[span.large]]}"
            f"{span.others('variables')}. Solvers may lose the small ones; change the rows' units"
        )
        found.append(Doubt("column", span.ratio, text))
    return found


def warn_of_ranges(problem: Problem, local: range, ranks: Ranks) -> None:
    """Check a spread of the scenarios, and one of each set of names. All ranks call this."""
    count = len(problem.names)
    entries = ranks.on_root(lambda: problem.program(0).matrix.nnz)
    # Even an empty scenario takes as long to check as a thousand entries do.
    spread = np.linspace(0, count - 1, max(2, _CHECKED_ENTRIES // (entries + 1000)))
    chosen = {index for index in spread.astype(int).tolist() if index in local}
    shapes: dict[int, tuple[int, Labels]] = {}
    for index in local:
        labels = problem.labels(index)
        shapes.setdefault(id(labels), (index, labels))  # scenarios share their labels if they can
    own = [
        (doubt, index)
        for index in sorted(chosen | {index for index, _ in shapes.values()})
        for doubt in doubts(problem.program(index), problem.labels(index))
    ]
    worst: dict[str, tuple[Doubt, int]] = {}
    for part in ranks.gather(own):
        for doubt, index in part:
            if doubt.kind not in worst or doubt.ratio > worst[doubt.kind][0].ratio:
                worst[doubt.kind] = doubt, index
    for doubt, index in worst.values():
        ranks.warn(f"in scenario {problem.names[index]}, {doubt.text}")


@dataclass(frozen=True)
class _Span:
    small: int  # positions of the two entries
    large: int
    ratio: float
    count: int  # of the groups that reach the limit

    def others(self, noun: str) -> str:
        return f" (the worst of {self.count:,} such {noun})" if self.count > 1 else ""


def _widest(group: Indices, large: Floats, small: Floats, limit: float) -> _Span | None:
    """The group whose greatest `large` is farthest above its least `small`, if by the limit."""
    if not len(group):
        return None
    most, least = np.zeros(group.max() + 1), np.full(group.max() + 1, np.inf)
    np.maximum.at(most, group, large)
    np.minimum.at(least, group, small)
    with np.errstate(over="ignore"):
        ratio = most / least
    if ratio.max() < limit:
        return None
    members = np.flatnonzero(group == ratio.argmax())
    return _Span(
        small=int(members[small[members].argmin()]),
        large=int(members[large[members].argmax()]),
        ratio=float(ratio.max()),
        count=int((ratio >= limit).sum()),
    )
