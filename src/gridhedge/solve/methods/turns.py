"""The default for integers that suit a tree: it takes turns with the extensive form.

Either can be a hundred times the faster, and nothing shows which beforehand. Both raise one bound
and improve one plan. The tree goes on where it paused, and the extensive form starts anew.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridhedge.solve.decompose.search import Search
from gridhedge.solve.integers.branch_and_cut import BranchAndCut
from gridhedge.solve.methods.lshaped import plant_tree

_GROWTH = 3  # of the turns
_FORESIGHT = 4  # the tree goes on if so many times its latest progress would reach the gap

Method = Callable[[Search], None]


def take_turn(search: Search, method: Method, seconds: float = np.inf) -> bool:
    """Run it for so long at most. True if the search has ended, and else another may go on."""
    limits, search.status = search.limits, None
    search.limits = replace(limits, seconds=min(limits.seconds, limits.elapsed + seconds))
    search.run(method)
    search.limits = limits
    is_open = search.status in (None, "stalled", "time_limit")
    return not is_open or any(search.ranks.gather(limits.reached()))


def by_turns(search: Search, first: str, extensive: Method, seconds: float) -> str:
    """The `first` method's turn has so many seconds. Gives the method that had the last word."""
    tree = _Tree(seconds)
    for turn in itertools.count(first == "ef"):
        if turn % 2:
            is_last = tree.has_stalled
            if take_turn(search, extensive, np.inf if is_last else tree.seconds) or is_last:
                return "ef"
            tree.seconds *= _GROWTH
        elif take_turn(search, tree):
            break
        else:
            tree.has_stalled = search.status == "stalled"
    return "lshaped"


class _Tree:
    """As a method, it pauses after `seconds`, or later if its own gap is closing fast enough."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.has_stalled = seconds, False
        self._tree: BranchAndCut | None = None

    def __call__(self, search: Search) -> None:
        started, look, earlier = search.limits.elapsed, self.seconds / 2, None
        self._tree = tree = self._tree or plant_tree(search)
        while tree is not None and not tree.iterate():
            if (spent := search.ranks.from_root(search.limits.elapsed - started)) < look:
                continue
            left = search.enough - tree.bound
            if earlier is not None and not left < _FORESIGHT * (earlier - left):
                self.seconds = spent
                return
            look, earlier = 2 * spent, left
