"""The open nodes of the search over the first stage's integers, and the bound that they give."""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from gridhedge.arrays import Floats, Mask
from gridhedge.solve.checked.proof import FEASIBILITY, integer_bounds
from gridhedge.solve.checked.pseudo_costs import Branch, PseudoCosts
from gridhedge.solve.gaps import Bound
from gridhedge.solve.program import Program
from gridhedge.solve.search.course import State


@dataclass(order=True)
class Node:
    """The plans within some bounds, none of which costs less than `bound`."""

    bound: float
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    branch: Branch | None = field(default=None, compare=False)  # that made it, until it is solved
    has_had_cuts: bool = field(default=False, compare=False)  # at a fractional plan
    is_isolated: bool = field(default=False, compare=False)  # see `Tree.isolate`


class Tree:
    """Every integer plan lies in an open node, or costs at least what has been closed.

    The open nodes are `current` and those that wait. A bound of `cutoff` closes one. A saved
    tree that has closed nodes for a wider gap is of no use, and starts again.
    """

    def __init__(self, stage: Program, cutoff: float, saved: State) -> None:
        self._integer = integer = stage.integer
        lower, upper = stage.lower.copy(), stage.upper.copy()
        lower[integer], upper[integer] = integer_bounds(lower[integer], upper[integer])
        self._waiting = [Node(-np.inf, lower, upper)] if (lower <= upper).all() else []
        self.current: Node | None = None
        self.cutoff, self._closed = cutoff, Bound(np.inf)
        self._pseudo_costs = PseudoCosts(len(lower))
        if "node_bounds" in saved and saved["closed_bound"] >= cutoff:
            pairs = zip(saved["node_bounds"].tolist(), saved["node_limits"], strict=True)
            self._waiting = sorted(Node(bound, *limits) for bound, limits in pairs)
            self._closed = Bound(float(saved["closed_bound"]), str(saved["closed_from"]))

    def set_cutoff(self, cutoff: float) -> None:
        self.cutoff = cutoff

    @property
    def bound(self) -> Bound:
        """The least bound of all nodes. It is unverified if any closed node's was."""
        own = np.inf if self.current is None else self.current.bound
        return Bound(min(own, self.least_waiting, self._closed.value), self._closed.origin)

    @property
    def least_waiting(self) -> float:
        return self._waiting[0].bound if self._waiting else np.inf

    @property
    def is_done(self) -> bool:
        return self.current is None and self.least_waiting >= self.cutoff

    def next_node(self) -> Node | None:
        """Return the current node, or else the lowest. Returns None once all reach the cut-off."""
        if self.current is None and not self.is_done:
            self.current = heapq.heappop(self._waiting)
        return self.current

    def mark_cut(self) -> None:
        assert self.current is not None
        self.current.has_had_cuts = True

    def put_back(self) -> None:
        self._add(self._take_current())

    def raise_current(self, bound: float) -> None:
        node = self.current
        assert node is not None
        self._pseudo_costs.learn(node.branch, max(min(bound, self.cutoff) - node.bound, 0))
        node.bound, node.branch = max(node.bound, bound), None

    def fix_by_reduced_costs(self, bound: float, reduced: Floats) -> None:
        """Close the parts of the current node that these reduced costs put past the cut-off."""
        node, room = self.current, (self.cutoff - bound) * (1 + FEASIBILITY)
        assert node is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.where(self._integer, np.floor(room / np.abs(reduced)), np.inf)
            is_cut = steps < node.upper - node.lower
            if not is_cut.any():
                return
            node.lower, node.upper = (
                np.where(is_cut & (reduced < 0), node.upper - steps, node.lower),
                np.where(is_cut & (reduced > 0), node.lower + steps, node.upper),
            )
        least = ((steps[is_cut] + 1) * np.abs(reduced[is_cut])).min()
        self.close(Bound(bound + least / (1 + FEASIBILITY)))

    def branch(self, plan: Floats, is_fractional: Mask) -> None:
        """Split the current node on the variable that pseudo-costs choose."""
        node, column = self._take_current(), self._pseudo_costs.choose(plan, is_fractional)
        below = np.floor(plan[column])
        share = plan[column] - below
        lowered, raised = _with(node.upper, column, below), _with(node.lower, column, below + 1)
        self._add(Node(node.bound, node.lower, lowered, (0, column, share)))
        self._add(Node(node.bound, raised, node.upper, (1, column, 1 - share)))

    def split_off(self, plan: Floats, columns: Mask, least: Bound) -> None:
        """Close the current node's plans that share these integer values, at the bound `least`."""
        self.close(Bound(max(self._split(plan, columns).bound, least.value), least.origin))

    def isolate(self, plan: Floats) -> None:
        """Give a plan's integer values a node of their own, or close it if they have one.

        This is for a plan that cuts cannot move, because of the tolerances of the warm LP.
        """
        assert self.current is not None
        if self.current.is_isolated:
            self.close(Bound(self._take_current().bound))
        else:
            self._add(replace(self._split(plan, self._integer), is_isolated=True))

    def _split(self, plan: Floats, columns: Mask) -> Node:
        """Return the part of the current node that has these values, and add nodes for the rest."""
        node = self._take_current()
        lower, upper = node.lower, node.upper
        for column in np.flatnonzero(columns & (lower < upper)).tolist():
            value = plan[column]
            if lower[column] < value:
                self._add(Node(node.bound, lower, _with(upper, column, value - 1)))
            if upper[column] > value:
                self._add(Node(node.bound, _with(lower, column, value + 1), upper))
            lower, upper = _with(lower, column, value), _with(upper, column, value)
        return Node(node.bound, lower, upper)

    def _take_current(self) -> Node:
        node, self.current = self.current, None
        assert node is not None
        return node

    def close(self, bound: Bound) -> None:
        origin = "solver" if "solver" in (bound.origin, self._closed.origin) else "duality"
        self._closed = Bound(min(self._closed.value, bound.value), origin)

    def state(self) -> State:
        nodes = [*self._waiting, *filter(None, [self.current])]
        shape = len(nodes), 2, len(self._integer)
        return {
            "node_bounds": np.array([node.bound for node in nodes]),
            "node_limits": np.array([(node.lower, node.upper) for node in nodes]).reshape(shape),
            "closed_bound": np.array(self._closed.value),
            "closed_from": np.array(self._closed.origin),
        }

    def _add(self, node: Node) -> None:
        if node.bound < self.cutoff:
            heapq.heappush(self._waiting, node)
        else:
            self.close(Bound(node.bound))


def _with(values: Floats, column: int, value: float) -> Floats:
    changed = values.copy()
    changed[column] = value
    return changed
