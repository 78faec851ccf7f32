"""Check a scenario tree that is given node by node as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gridhedge.api.parts import Parts, fault, flags, names_or_default, naming, numbers
from gridhedge.api.problem import Problem
from gridhedge.solve.program import Labels, Program
from gridhedge.solve.sources.paths import PathsProblem
from gridhedge.solve.tree.paths import Path
from gridhedge.store.spec import Spec

_KEYS = [
    "parent",
    "probability",
    "c",
    "W",
    "T",
    "h",
    "h_lower",
    "h_upper",
    "lower",
    "upper",
    "integer",
    "names",
]
_PROBABILITY_TOLERANCE = 1e-6


def from_tree(nodes: Mapping[Any, Mapping[str, Any]], *, maximise: bool = False) -> Problem:
    """Return the problem of a scenario tree of any depth, whose leaves are its scenarios.

    Each node chooses x at the cost c x, with ``T (its ancestors' variables) + W x`` in a range. The
    expected cost of all nodes is minimised. All leaves must be in one stage, and the other nodes
    of a stage must have the same variables. All inputs are copied.

    Parameters
    ----------
    nodes : mapping
        From each node's name to a dict. `parent` is a name, which the root has not. `probability`
        is given the parent, and by default a node's children are equally likely. `c` is the costs.
        `W` and `T` are dense or sparse, and `T` has a column for each of the parent's variables,
        or for each of all the ancestors' from the root on. The sides are `h`, or one or both of
        `h_lower` and `h_upper`. `lower`, `upper` and `integer` are by default 0, infinity and
        False. The variables' `names` start by default with ``x2[0]`` in stage 2.
    maximise : bool, default False
        Maximise the objective.

    Returns
    -------
    Problem

    Examples
    --------
    Stock costs 1, 1.2 and 2 in three stages, and must cover a demand that comes in two parts.

    >>> nodes = {"now": {"c": [1]}}
    >>> for first in 10, 20:
    ...     nodes[first] = {"parent": "now", "c": [1.2], "T": [[1]], "W": [[1]], "h_lower": first}
    ...     for more in 10, 30:
    ...         last = {"c": [2], "T": [[1, 1]], "W": [[1]], "h_lower": first + more}
    ...         nodes[f"{first}+{more}"] = {"parent": first} | last
    >>> round(gridhedge.solve_problem(gridhedge.from_tree(nodes)).objective, 6)
    45.0
    """
    with naming("from_tree"):
        if not isinstance(maximise, bool | np.bool_):
            raise fault("maximise", f"give True or False, not {maximise!r}")
        children = _children(nodes)
        level, variables = [_Path.empty()], list[Sequence[str]]()
        while True:
            level = [
                path.extended(str(name), nodes[name], share, -1.0 if maximise else 1.0)
                for path in level
                for name, share in children[path.nodes[-1] if path.nodes else None]
            ]
            if not (inner := [path for path in level if path.nodes[-1] in children]):
                break
            _check_alike(level, inner, children)
            variables.append(level[0].own)
        if not variables:
            raise fault("nodes", "the root needs a child, since one stage has no uncertainty")
        problem = PathsProblem([path.finished() for path in level], variables, bool(maximise))
    title = f"a tree of {len(variables) + 1} stages, {len(level):,} scenarios"
    return Problem(title, Spec(built_by="from_tree"), partial(_build, problem))


def _build(problem: PathsProblem, *_: object) -> PathsProblem:
    return problem


def _children(nodes: Any) -> dict[str | None, list[tuple[Any, float]]]:
    """Return each node's children with their conditional probabilities. None has the root."""
    if not isinstance(nodes, Mapping):
        raise fault("nodes", f"give a dict from names to nodes, not {type(nodes).__name__}")
    known, by_parent = set(map(str, nodes)), dict[str | None, list[Any]]()
    if len(known) < len(nodes):
        raise fault("nodes", "two names are the same as strings")
    for name, node in nodes.items():
        if not isinstance(node, Mapping):
            raise fault(f"node {name}", f"give a dict, not {type(node).__name__}")
        for key in node.keys() - _KEYS:
            raise fault(f"node {name}", f"there is no key {key!r}; they are {', '.join(_KEYS)}")
        parent = None if node.get("parent") is None else str(node["parent"])
        if parent is not None and parent not in known:
            raise fault(f"node {name}", f"its parent {parent} is not a node")
        by_parent.setdefault(parent, []).append(name)
    if (roots := len(by_parent.get(None, []))) != 1:
        raise fault("nodes", f"just one must have no parent, and {roots} have none")
    reached = list(by_parent[None])
    for name in reached:
        reached += by_parent.get(str(name), [])
    for name in known - set(map(str, reached)):
        raise fault(f"node {name}", "its ancestors form a circle")
    return {parent: _shares(nodes, parent, own) for parent, own in by_parent.items()}


def _shares(
    nodes: Mapping[Any, Any], parent: str | None, own: list[Any]
) -> list[tuple[Any, float]]:
    shares = []
    for name in own:
        place = f"node {name}, probability"
        share = numbers(place, nodes[name].get("probability", 1 / len(own)))
        if share.ndim or not 0 <= share <= 1:
            raise fault(place, "give a number from 0 to 1")
        shares.append(float(share))
    if abs((total := sum(shares)) - 1) > _PROBABILITY_TOLERANCE:
        place = "the root" if parent is None else f"the children of {parent}"
        raise fault(place, f"the probabilities sum to {total:.7g}; they must sum to 1")
    return [(name, share / total) for name, share in zip(own, shares, strict=True)]


def _check_alike(
    level: Sequence["_Path"], inner: Sequence["_Path"], parents: Iterable[Any]
) -> None:
    model = inner[0]
    for path in level:
        if path.nodes[-1] not in parents:
            cause = f"it is a leaf, and {model.nodes[-1]} of the same stage has children"
            raise fault(f"node {path.nodes[-1]}", cause)
        if path.own != model.own:
            raise fault(
                f"node {path.nodes[-1]}", f"its variables are not those of {model.nodes[-1]}"
            )


@dataclass(frozen=True)
class _Path:
    """The programme of the nodes from the root to one node."""

    nodes: tuple[str, ...]
    shares: tuple[float, ...]
    program: Program
    labels: Labels
    own: Sequence[str]  # the last node's variables
    heights: tuple[int, ...]  # each node's count of rows

    @staticmethod
    def empty() -> "_Path":
        none = np.zeros(0)
        program = Program(none, 0.0, none, none, sparse.csr_array((0, 0)), none, none, none > 0)
        return _Path((), (), program, Labels([], []), [], ())

    def extended(self, name: str, node: Mapping[str, Any], share: float, sign: float) -> "_Path":
        with naming(f"node {name}"):
            cost = np.atleast_1d(numbers("c", node.get("c")))
            size, stage, parts = cost.shape[-1], len(self.nodes) + 1, Parts(is_single=True)
            of_x = partial(parts.vector, size=size, each="cost")
            own = names_or_default("names", node.get("names"), f"x{stage}", size)
            for repeated in set(own) & set(self.labels.columns):
                raise fault("names", f"an ancestor has a variable {repeated} too")
            matrix = self._matrix(node, parts, size)
            equal, least, most = (node.get(key) for key in ("h", "h_lower", "h_upper"))
            lower, upper = parts.sides("h", equal, least, most, matrix.shape[0], "W")
            wide = self.program.with_columns(
                sign * of_x("c", cost)[0],
                of_x("lower", node.get("lower", 0.0))[0],
                of_x("upper", node.get("upper", np.inf))[0],
            )
            integer = np.append(
                self.program.integer, flags("integer", node.get("integer", False), size)
            )
        program = replace(wide.with_rows(matrix, lower[0], upper[0]), integer=integer)
        rows = [f"row{stage}[{number}]" for number in range(matrix.shape[0])]
        labels = Labels([*self.labels.rows, *rows], [*self.labels.columns, *own])
        nodes, shares, heights = (
            (*self.nodes, name),
            (*self.shares, share),
            (*self.heights, len(rows)),
        )
        return _Path(nodes, shares, program, labels, own, heights)

    def finished(self) -> Path:
        *nodes, leaf = self.nodes
        probability = float(np.prod(self.shares))
        stages = np.repeat(np.arange(len(self.heights)), self.heights)
        return Path(leaf, probability, nodes, self.shares[:-1], self.program, self.labels, stages)

    def _matrix(self, node: Mapping[str, Any], parts: Parts, size: int) -> sparse.csr_array:
        """Return [T W], over the variables of all ancestors and then the node's."""
        given = {key: parts.matrix(key, node[key]).as_sparse() for key in "TW" if key in node}
        rows, history = (
            max((each.shape[0] for each in given.values()), default=0),
            len(self.labels.columns),
        )
        own = given.get("W", sparse.csr_array((rows, size)))
        earlier = given.get("T", sparse.csr_array((rows, history)))
        if own.shape != (rows, size):
            raise fault("W", f"its shape is {own.shape}, and must be {(rows, size)}")
        if earlier.shape not in (shapes := {(rows, history), (rows, len(self.own))}):
            allowed = " or ".join(map(str, sorted(shapes)))
            raise fault("T", f"its shape is {earlier.shape}, and must be {allowed}")
        unused = sparse.csr_array((rows, history - earlier.shape[1]))
        return sparse.hstack([unused, earlier, own], format="csr")
