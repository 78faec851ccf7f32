"""A scenario tree, in which nodes with the same future share one description of it.

A *branch* is a node's programme with its conditional probability. A *branching* is the branches
that follow a node. Where stages are independent, each stage has one branching.

A scenario's *history* is the variables of all its stages but the last. A stage's *state* is the
part of the history so far that its rows, or those of later stages, use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.program import Dimensions, Labels, Problem, Program

MOST_LEAVES = 5_000_000
ROOT = "ROOT"


@dataclass(frozen=True)
class Branch:
    program: Program  # its columns are the state, free and without costs, and then its own
    labels: Labels
    probability: float
    future: int  # the branching that follows, among the next stage's; 0 for a leaf


@dataclass(frozen=True)
class Stage:
    variables: Sequence[str]  # its own; none are listed for the last stage, where they may vary
    state: Indices  # the columns of a parent's programme that form it
    branches: Sequence[Branch]
    starts: Indices  # [branching + 1]: where each one's branches are

    @staticmethod
    def of(
        variables: Sequence[str], state: Indices, branchings: Sequence[Sequence[Branch]]
    ) -> "Stage":
        branches = [branch for branching in branchings for branch in branching]
        return Stage(variables, state, branches, np.cumsum([0, *map(len, branchings)]))

    @property
    def branchings(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def probability(self) -> Floats:
        return np.array([branch.probability for branch in self.branches])

    @cached_property
    def future(self) -> Indices:
        return np.array([branch.future for branch in self.branches])

    def branching(self, number: int) -> range:
        return range(*self.starts[number : number + 2].tolist())

    def children(self, branchings: Indices) -> tuple[Indices, Indices]:
        """List these branchings' branches. Return for each its place in the input, and itself."""
        sizes = np.diff(self.starts)[branchings]
        parent = np.repeat(np.arange(len(sizes)), sizes)
        return parent, np.arange(len(parent)) + (self.starts[branchings + 1] - sizes.cumsum())[
            parent
        ]


@dataclass(frozen=True)
class Nodes:
    """The nodes of one stage, in the order of their parents."""

    parent: Indices
    branch: Indices
    probability: Floats  # of reaching it

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def place(self) -> Indices:
        """Each node's place among its parent's children."""
        return np.arange(len(self)) - np.searchsorted(self.parent, self.parent)


def list_nodes(stages: Sequence[Stage]) -> list[Nodes]:
    listed, futures, probability = [], np.zeros(1, int), np.ones(1)
    for stage in stages:
        parent, branch = stage.children(futures)
        futures, probability = stage.future[branch], probability[parent] * stage.probability[branch]
        listed.append(Nodes(parent, branch, probability))
    return listed


@dataclass(frozen=True)
class Tree:
    """Every rank holds the same. Stage 0 is the root's, and all leaves are in the last."""

    stages: Sequence[Stage]
    nodes: Sequence[Nodes]  # by stage
    leaf_of: Indices  # [scenario]
    maximise: bool
    given_names: Sequence[Sequence[str]] | None = None  # of the nodes, but for the leaves

    @property
    def last(self) -> int:
        return len(self.stages) - 1

    @property
    def size(self) -> int:
        """The nonzeros, rows and columns of the extensive form."""
        return sum(
            int(np.array([branch.program.size for branch in stage.branches])[nodes.branch].sum())
            for stage, nodes in zip(self.stages, self.nodes, strict=True)
        )

    @property
    def dimensions(self) -> Dimensions:
        total = np.zeros(4, int)
        for stage, nodes in zip(self.stages, self.nodes, strict=True):
            each = [Dimensions.of(branch.program, len(stage.state)) for branch in stage.branches]
            total += np.bincount(nodes.branch, minlength=len(each)) @ np.array(each)
        return Dimensions(*total.tolist())

    def unshared(self) -> "Tree":
        """Return the same tree with a branch of its own for each node, in the nodes' order."""
        stages = []
        for t, (stage, nodes) in enumerate(zip(self.stages, self.nodes, strict=True)):
            own = [stage.branches[branch] for branch in nodes.branch.tolist()]
            own = [replace(branch, future=k * (t < self.last)) for k, branch in enumerate(own)]
            starts = np.append(0, np.bincount(nodes.parent).cumsum())
            stages.append(Stage(stage.variables, stage.state, own, starts))
        return replace(self, stages=stages, nodes=list_nodes(stages))

    def has_integers(self, from_stage: int = 0) -> bool:
        stages = self.stages[from_stage:]
        return any(branch.program.integer.any() for each in stages for branch in each.branches)

    def names(self, stage: int) -> Sequence[str]:
        """Return a stage's nodes' names. As in mpi-sppy, ROOT_2_0 is the first child of ROOT_2."""
        if self.given_names is not None and stage < self.last:
            return self.given_names[stage]
        if not stage:
            return [ROOT]
        parents, nodes = self.names(stage - 1), self.nodes[stage]
        pairs = zip(nodes.parent.tolist(), nodes.place.tolist(), strict=True)
        return [f"{parents[parent]}_{place}" for parent, place in pairs]

    def ancestors(self, scenarios: Indices) -> list[Indices]:
        """Return these scenarios' nodes in each stage, the leaves included."""
        path = [self.leaf_of[scenarios]]
        for nodes in reversed(self.nodes[1:]):
            path.insert(0, nodes.parent[path[0]])
        return path


@runtime_checkable
class _MayBeTree(Protocol):
    @property
    def stages(self) -> int: ...

    def tree(self) -> Tree: ...


def tree_of(problem: Problem) -> Tree | None:
    """Return the tree of a problem that has more than two stages. All ranks call this.

    The columns of such a problem's programmes are in the order of their stages.
    """
    return problem.tree() if isinstance(problem, _MayBeTree) and problem.stages > 2 else None
