"""Make the tree of an SMPS problem with more than two periods, without listing its scenarios.

In each stage, a factor's outcomes fall into *atoms*: those that cannot be told apart yet. A node
is one atom of each factor. Its future depends only on the factors that later stages still use.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.errors import InputError
from gridhedge.smps.arrays import CoreArrays
from gridhedge.smps.randomness import Distribution
from gridhedge.solve.limits import check_limits
from gridhedge.solve.tree.paths import Cutter, with_shared_futures
from gridhedge.solve.tree.tree import Branch, Tree, list_nodes

_MOST_BRANCHES = 500_000  # each is a programme in memory
_Node = tuple[int, ...]  # for each factor, the first of the outcomes in its atom


@dataclass(frozen=True)
class _Factor:
    """`splits[t][outcome]` are the atoms of stage t within that outcome's atom of stage t - 1."""

    splits: list[dict[int, list[tuple[int, float]]]]  # each with its conditional probability
    last_use: int  # the last stage in which it has a number, or its atoms split

    @staticmethod
    def of(random: Distribution, factor: int, stages: int) -> "_Factor":
        own = slice(*random.starts[factor : factor + 2].tolist())
        probability, splits = random.probabilities[own], []
        before = np.zeros(len(probability), int)
        last_use = int(random.stage_of[random.factor_of == factor].max(initial=0))
        for t in range(stages):
            atom, split = random.atoms[t, own] - own.start, dict[int, list[tuple[int, float]]]()
            weight, of_parent = (np.bincount(each, probability) for each in (atom, before))
            firsts = np.unique(atom)
            siblings = np.bincount(before[firsts])
            for first, parent in zip(firsts.tolist(), before[firsts].tolist(), strict=True):
                total = of_parent[parent]
                share = weight[first] / total if total else 1 / siblings[parent]
                split.setdefault(parent, []).append((first, float(share)))
            last_use = max(last_use, t * (len(firsts) > len(split)))
            splits.append(split)
            before = atom
        return _Factor(splits, last_use)


def make_tree(path: Path, arrays: CoreArrays, random: Distribution, maximise: bool) -> Tree:
    """Return the tree. Its scenarios are numbered as `Listing` numbers them."""
    count, of_row = len(random.atoms), arrays.stage_of_row
    factors = [_Factor.of(random, factor, count) for factor in range(len(random.laws))]
    sizes = np.diff(random.starts)
    strides = math.prod(sizes.tolist()) // sizes.cumprod()
    cutter = Cutter(arrays.variables, [(arrays.stack(random.core_values[None]).program(0), of_row)])
    stages, steps, parents = [], [], [(0,) * len(factors)]
    for t in range(count):
        futures: dict[_Node, int] = {}
        branchings, step, rows = list[list[Branch]](), list[int](), np.flatnonzero(of_row == t)
        for parent in parents:
            branchings.append(branching := [])
            for node, probability in _children(factors, parent, t):
                check_limits()
                values = random.values(random.starts[:-1] + np.array([node]))
                own = cutter.cut(t, arrays.stack(values).program(0), arrays.labels, rows)
                live = tuple(k * (f.last_use > t) for k, f in zip(node, factors, strict=True))
                branching.append(Branch(*own, probability, futures.setdefault(live, len(futures))))
                step.append(int(np.subtract(node, live) @ strides))
                if len(step) > _MOST_BRANCHES:
                    raise InputError(f"{path}: a stage has over {_MOST_BRANCHES:,} distinct nodes")
        stages.append(cutter.stage(t, branchings))
        steps.append(np.array(step))
        parents = list(futures)
    scenario: Indices = np.zeros(1, int)
    for nodes, own_steps in zip(list_nodes(stages), steps, strict=True):
        scenario = scenario[nodes.parent] + own_steps[nodes.branch]
    stages = with_shared_futures(stages)
    return Tree(stages, list_nodes(stages), np.argsort(scenario), maximise)


def _children(factors: Sequence[_Factor], parent: _Node, t: int) -> Iterator[tuple[_Node, float]]:
    """Yield a node's children in stage t, with their conditional probabilities."""
    choices = [
        factor.splits[t][atom] if t <= factor.last_use else [(0, 1.0)]
        for factor, atom in zip(factors, parent, strict=True)
    ]
    for chosen in itertools.product(*choices):
        node, shares = zip(*chosen, strict=True)
        yield node, math.prod(shares)
