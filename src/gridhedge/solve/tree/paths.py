"""Cut scenarios' programmes into the branches of a tree."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import NO_LIMIT, Labels, Program, entry_places
from gridhedge.solve.tree.tree import Branch, Stage, Tree, list_nodes

_PROBABILITY_TOLERANCE = 1e-5  # mpi-sppy's
_SAME = 1e-13  # numbers that differ by this share differ by rounding


class Cutter:
    """Cuts programmes whose columns are in the order of their stages.

    `variables` are those of each stage but the last. `uses` has matrices with their rows' stages.
    """

    def __init__(
        self, variables: Sequence[Sequence[str]], uses: Iterable[tuple[Program, Indices]]
    ) -> None:
        self._variables, self._starts = [*variables, ()], np.cumsum([0, *map(len, variables)])
        last_use = np.zeros(self._starts[-1], int)
        for program, of_row in uses:
            row, column = entry_places(program.matrix)
            is_history = column < len(last_use)
            np.maximum.at(last_use, column[is_history], of_row[row[is_history]])
        self._states = [np.flatnonzero(last_use[:end] >= t) for t, end in enumerate(self._starts)]

    def cut(
        self, t: int, program: Program, labels: Labels, rows: Indices
    ) -> tuple[Program, Labels]:
        """Return stage t, given its rows. The objective's constant goes to the last stage."""
        columns, state = self._columns(t, len(program.cost)), slice(len(self._states[t]))
        own = program.with_only(rows).with_only_columns(columns).without_limits_past(NO_LIMIT)
        own.cost[state], own.integer[state] = 0, False
        own.lower[state], own.upper[state] = -np.inf, np.inf
        own.matrix.sort_indices()
        names = [labels.rows[i] for i in rows.tolist()], [labels.columns[j] for j in columns]
        return replace(own, offset=program.offset * (t == len(self._starts) - 1)), Labels(*names)

    def stage(self, t: int, branchings: Sequence[Sequence[Branch]]) -> Stage:
        before = self._columns(t - 1, 0) if t else np.zeros(0, int)
        return Stage.of(self._variables[t], np.searchsorted(before, self._states[t]), branchings)

    def _columns(self, t: int, width: int) -> Indices:
        ends = np.append(self._starts, width)
        return np.append(self._states[t], np.arange(ends[t], ends[t + 1]))


@dataclass(frozen=True)
class Path:
    """A scenario, with the nodes that it passes before its leaf."""

    name: str
    probability: float
    nodes: Sequence[str]
    declared: Sequence[float]  # each node's conditional probability, as the user has stated it
    program: Program
    labels: Labels
    stage_of_row: Indices | None = None  # by default, the last stage of its variables


def tree_from_paths(
    paths: Sequence[Path], variables: Sequence[Sequence[str]], maximise: bool
) -> Tree:
    """Return the tree of these scenarios, or raise if they contradict each other."""
    of_rows = _row_stages(paths, np.cumsum(list(map(len, variables))))
    cutter = Cutter(variables, zip((path.program for path in paths), of_rows, strict=True))

    def branch(t: int, members: list[int], share: float, future: int) -> Branch:
        check_limits()
        first, *others = (
            cutter.cut(t, paths[k].program, paths[k].labels, np.flatnonzero(of_rows[k] == t))
            for k in members
        )
        for k, other in zip(members[1:], others, strict=True):
            if (what := _difference(*first, *other)) is not None:
                raise InputError(
                    f"{paths[members[0]].name} and {paths[k].name} share the node "
                    f"{paths[k].nodes[t]}, but differ in {what}, which belongs to that node"
                )
        return Branch(*first, share, future)

    stages, names, parents = [], [], [list(range(len(paths)))]
    for t in range(len(variables) + 1):
        children = [_children(paths, members, t) for members in parents]
        futures, branchings = iter(range(len(paths))), []
        for own in children:
            pairs = zip(own, _conditional(paths, own, t).tolist(), strict=True)
            is_leaf = t == len(variables)
            branchings.append([branch(t, *pair, 0 if is_leaf else next(futures)) for pair in pairs])
        stages.append(cutter.stage(t, branchings))
        parents = [members for own in children for members in own]
        if t < len(variables):
            names.append(_node_names(paths, parents, t))
    stages = with_shared_futures(stages)
    return Tree(stages, list_nodes(stages), np.argsort(np.ravel(parents)), maximise, names)


def with_shared_futures(stages: Sequence[Stage]) -> list[Stage]:
    """Merge the branchings that are alike to the end, so that their nodes can share cuts."""
    merged, renumbered = list[Stage](), [0]
    for stage in reversed(stages):
        distinct: dict[Hashable, tuple[int, list[Branch]]] = {}
        numbers = []
        for start, end in pairwise(stage.starts.tolist()):
            own = [replace(b, future=renumbered[b.future]) for b in stage.branches[start:end]]
            numbers.append(distinct.setdefault(tuple(map(_key, own)), (len(distinct), own))[0])
        branchings, renumbered = [own for _, own in distinct.values()], numbers
        merged.insert(0, Stage.of(stage.variables, stage.state, branchings))
    return merged


def _key(branch: Branch) -> Hashable:
    program, matrix = branch.program, branch.program.matrix
    columns = program.cost, program.lower, program.upper, program.integer
    rows = matrix.data, matrix.indices, matrix.indptr, program.row_lower, program.row_upper
    numbers = (array.tobytes() for array in columns + rows)
    return *numbers, program.offset, f"{branch.probability:.13e}", branch.future


def _row_stages(paths: Sequence[Path], ends: Indices) -> list[Indices]:
    """A row takes its latest stage in any scenario, since a coefficient may be zero in some."""
    if given := [path.stage_of_row for path in paths if path.stage_of_row is not None]:
        return given
    stage_of: dict[str, int] = {}
    for path in paths:
        latest, (row, column) = (
            np.zeros(len(path.labels.rows), int),
            entry_places(path.program.matrix),
        )
        np.maximum.at(latest, row, np.searchsorted(ends, column, side="right"))
        for name, stage in zip(path.labels.rows, latest.tolist(), strict=True):
            stage_of[name] = max(stage, stage_of.get(name, 0))
    return [np.array([stage_of[name] for name in path.labels.rows], int) for path in paths]


def _children(paths: Sequence[Path], members: list[int], t: int) -> list[list[int]]:
    """Group a node's scenarios by their node in stage t, in the order of the names' numbers."""
    if t == len(paths[0].nodes):
        return [[k] for k in members]
    groups: dict[str, list[int]] = {}
    for k in members:
        groups.setdefault(paths[k].nodes[t], []).append(k)
    if not t and len(groups) > 1:
        raise InputError(f"the scenarios have different roots: {' and '.join(list(groups)[:2])}")
    padded = {name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name) for name in groups}
    return [groups[name] for name in sorted(groups, key=padded.__getitem__)]


def _conditional(paths: Sequence[Path], children: list[list[int]], t: int) -> Floats:
    """Return the children's conditional probabilities, which must be the declared ones."""
    shares = np.array([sum(paths[k].probability for k in members) for members in children])
    if not shares.any():
        return np.full(len(shares), 1 / len(shares))
    shares /= shares.sum()
    for members, share in zip(children, shares.tolist(), strict=True):
        for path in (paths[k] for k in members if t < len(paths[k].nodes)):
            if not abs(path.declared[t] - share) <= _PROBABILITY_TOLERANCE:
                raise InputError(
                    f"{path.name} gives the node {path.nodes[t]} a conditional probability of "
                    f"{path.declared[t]:.7g}, and the scenarios' probabilities give it {share:.7g}"
                )
    return shares


def _node_names(paths: Sequence[Path], nodes: list[list[int]], t: int) -> list[str]:
    first_through: dict[str, Path] = {}
    for path in (paths[members[0]] for members in nodes):
        if (other := first_through.setdefault(path.nodes[t], path)) is not path:
            raise InputError(
                f"the node {path.nodes[t]} follows {other.nodes[t - 1]} in {other.name}, and "
                f"{path.nodes[t - 1]} in {path.name}"
            )
    return list(first_through)


def _difference(one: Program, labels: Labels, other: Program, its_labels: Labels) -> str | None:
    """Name something in which two programmes with the same columns differ."""

    def differ(first: Floats, second: Floats) -> np.ndarray:
        return ~np.isclose(first, second, rtol=_SAME, atol=0)

    for name, what in (
        ("cost", "cost"),
        ("lower", "bounds"),
        ("upper", "bounds"),
        ("integer", "type"),
    ):
        for j in np.flatnonzero(differ(getattr(one, name), getattr(other, name))).tolist():
            return f"the {what} of {labels.columns[j]}"
    if its_labels.rows != labels.rows:
        if odd := set(labels.rows) ^ set(its_labels.rows):
            return f"the row {min(odd)}"
        place = {name: number for number, name in enumerate(its_labels.rows)}
        other = other.with_only(np.array([place[name] for name in labels.rows]))
    is_odd = differ(one.row_lower, other.row_lower) | differ(one.row_upper, other.row_upper)
    excess = abs(one.matrix - other.matrix) - _SAME * abs(one.matrix)
    is_odd[entry_places(excess)[0][excess.data > 0]] = True
    return f"the row {labels.rows[int(is_odd.argmax())]}" if is_odd.any() else None
