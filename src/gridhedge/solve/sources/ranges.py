"""Warn of numbers that solvers handle badly, by the names of their rows and variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.program import Labels, Problem, Program, entry_places

# Solvers work to about 1e-7 and take a value within 1e-6 of an integer as integer. Across these
# ratios, that error in the larger term is as large as the smaller term.
_WIDE = 1e8
_BIG_M = 1e6
_CHECKED_ENTRIES = 100_000  # scenarios are checked until they hold about so many
_OVERHEAD = 1000  # even an empty scenario takes as long to check as so many entries do


def _range_warnings(program: Program, labels: Labels) -> Iterator[tuple[str, float, str]]:
    """Yield (kind, ratio, text) for the worst big M, range of costs, and row or column."""
    matrix = program.matrix
    present = matrix.data != 0
    size = np.abs(matrix.data[present])
    row, column = (place[present] for place in entry_places(matrix))

    is_integer = program.integer[column]
    # An M is big beside all that is continuous in its row, or else beside another integer.
    continuous = np.zeros(matrix.shape[0])
    np.maximum.at(continuous, row, np.where(is_integer, 0, size))
    switched = np.where((size == continuous[row]) | (continuous[row] == 0), size, np.inf)
    big_m = _widest(row, large=np.where(is_integer, size, 0), small=switched, limit=_BIG_M)
    if big_m is not None:
        text = (
            f"row {labels.rows[row[big_m.large]]} has a big M: {size[big_m.large]:.3g} on the "
            f"integer {labels.columns[column[big_m.large]]}, beside {size[big_m.small]:.3g} on "
            f"{labels.columns[column[big_m.small]]}{big_m.others('rows')}. A solver takes 1e-6 "
            "for 0, so the bound may stay weak; use the smallest M that is valid"
        )
        yield "big M", big_m.ratio, text
        # A big M is named once, and not again as a wide row or column.
        least = np.full(matrix.shape[0], np.inf)
        np.minimum.at(least, row, switched)
        rest = ~(is_integer & (size >= _BIG_M * least[row]))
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
        yield "costs", span.ratio, text
    if (span := _widest(row, size, size, _WIDE)) is not None:
        text = (
            f"the coefficients of row {labels.rows[row[span.large]]} range from "
            f"{size[span.small]:.3g} on {labels.columns[column[span.small]]} to "
            f"{size[span.large]:.3g} on {labels.columns[column[span.large]]}"
            f"{span.others('rows')}. Solvers may lose the small ones; change the variables' units"
        )
        yield "row", span.ratio, text
    elif (span := _widest(column, size, size, _WIDE)) is not None:
        text = (
            f"the coefficients of {labels.columns[column[span.large]]} range from "
            f"{size[span.small]:.3g} in row {labels.rows[row[span.small]]} to "
            f"{size[span.large]:.3g} in row {labels.rows[row[span.large]]}"
            f"{span.others('variables')}. Solvers may lose the small ones; change the rows' units"
        )
        yield "column", span.ratio, text


def warn_of_ranges(problem: Problem, local: Sequence[int], ranks: Ranks) -> None:
    """Check evenly spaced scenarios, and one of each set of labels. All ranks call this."""
    count = len(problem.names)
    entries = ranks.on_root(lambda: problem.program(0).matrix.nnz)
    spread = np.linspace(0, count - 1, max(2, _CHECKED_ENTRIES // (entries + _OVERHEAD)))
    chosen = set(spread.astype(int).tolist()).intersection(local)
    shapes: dict[int, tuple[int, Labels]] = {}
    for index in local:
        labels = problem.labels(index)
        shapes.setdefault(id(labels), (index, labels))  # scenarios share their labels if they can
    own = [
        (kind, ratio, f"in scenario {problem.names[index]}, {text}")
        for index in sorted(chosen | {index for index, _ in shapes.values()})
        for kind, ratio, text in _range_warnings(problem.program(index), problem.labels(index))
    ]
    worst: dict[str, tuple[float, str]] = {}
    for kind, ratio, text in chain.from_iterable(ranks.gather(own)):
        if kind not in worst or ratio > worst[kind][0]:
            worst[kind] = ratio, text
    for _, text in worst.values():
        ranks.warn(text)


@dataclass(frozen=True)
class _Span:
    small: int  # positions of the two entries
    large: int
    ratio: float
    count: int  # of the groups that reach the limit

    def others(self, noun: str) -> str:
        return f" (the worst of {self.count:,} such {noun})" if self.count > 1 else ""


def _widest(group: Indices, large: Floats, small: Floats, limit: float) -> _Span | None:
    """Return the group with the greatest max(large) / min(small), if that reaches the limit."""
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
