"""The cuts on the expected cost of each branching, which all nodes before it share."""

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.runtime.shares import part_of
from gridhedge.solve.multicut.trial import LEAST_RISE
from gridhedge.solve.program import Program
from gridhedge.solve.search.course import State
from gridhedge.solve.tree.tree import Tree

FEASIBILITY_CUT = -1  # in the place of a group


class Future:
    """The cuts of one branching, each as an intercept and then slopes in the state.

    Its branches fall into groups, each with a variable theta for its share of the expected cost.
    An optimality cut is at most its group's theta, and a feasibility cut at most zero.
    """

    def __init__(self, state: int, branches: int, most_groups: int) -> None:
        self.groups = min(branches, most_groups)
        self.group_of_branch = part_of(np.arange(branches), branches, self.groups)
        self.cuts, self.group_of = np.zeros((0, 1 + state)), np.zeros(0, int)

    @property
    def is_bounded(self) -> bool:
        """Whether every group has a cut, without which a node's value proves nothing."""
        return len(set(self.group_of.tolist()) - {FEASIBILITY_CUT}) == self.groups

    def add_optimality_cuts(self, cuts: Floats, state: Floats) -> int:
        """Of a cut for each group, add those that raise it at this state. Return their count."""
        point, known = np.append(1, state), np.full(self.groups + 1, -np.inf)
        np.maximum.at(known, self.group_of, self.cuts @ point)
        groups = np.flatnonzero(np.isfinite(cuts[:, 0]))
        value = cuts[groups] @ point
        groups = groups[value - LEAST_RISE * np.abs(value) > known[groups]]
        self.extend(cuts[groups], groups)
        return len(groups)

    def add_feasibility_cuts(self, cuts: Floats) -> int:
        """Add the cuts that no known one implies by being parallel. Return their count."""
        before = len(self.cuts)
        for cut in cuts:
            cut = cut / (np.abs(cut[1:]).max(initial=0) or abs(cut[0]))
            known = self.cuts[self.group_of == FEASIBILITY_CUT]
            is_parallel = np.isclose(known[:, 1:], cut[1:], rtol=1e-12, atol=0).all(axis=1)
            if not (known[is_parallel, 0] >= cut[0] - 1e-12 * abs(cut[0])).any():
                self.extend(cut[None], np.array([FEASIBILITY_CUT]))
        return len(self.cuts) - before

    def extend(self, cuts: Floats, groups: Indices) -> None:
        self.cuts, self.group_of = np.vstack([self.cuts, cuts]), np.append(self.group_of, groups)

    def added_to(self, program: Program, state: Indices) -> Program:
        """Return a node's programme with the cuts, whose state is in these of its columns."""
        thetas, width = self.groups * self.is_bounded, len(program.cost)
        kept = (self.group_of == FEASIBILITY_CUT) | self.is_bounded
        cuts, group_of = self.cuts[kept], self.group_of[kept]
        rows = np.zeros((len(cuts), width + thetas))
        rows[:, state] = cuts[:, 1:]
        rows[:, width:] -= group_of[:, None] == np.arange(thetas)
        free = np.full(thetas, np.inf)
        wide = program.with_columns(np.ones(thetas), -free, free)
        return wide.with_rows(sparse.csr_array(rows), np.full(len(cuts), -np.inf), -cuts[:, 0])


class Futures:
    """Every rank holds the same. `futures[stage][branching]` is a `Future`."""

    def __init__(self, tree: Tree, most_groups: int) -> None:
        self._by_stage = [
            [Future(len(stage.state), size, most_groups) for size in np.diff(stage.starts).tolist()]
            for stage in tree.stages
        ]

    def __getitem__(self, stage: int) -> list[Future]:
        return self._by_stage[stage]

    def arrays(self) -> State:
        """Return the cuts in the form of a checkpoint."""
        state = {}
        for t, futures in enumerate(self._by_stage):
            state[f"stage_cuts_{t}"] = np.vstack([future.cuts for future in futures])
            state[f"stage_groups_{t}"] = np.concatenate([future.group_of for future in futures])
            state[f"stage_counts_{t}"] = np.array([len(future.cuts) for future in futures])
        return state

    def restore(self, state: State) -> None:
        for t, futures in enumerate(self._by_stage if "stage_cuts_0" in state else []):
            ends = state[f"stage_counts_{t}"].cumsum()[:-1]
            cuts, groups = (
                np.split(state[f"stage_{name}_{t}"], ends) for name in ("cuts", "groups")
            )
            for future, own, of_own in zip(futures, cuts, groups, strict=True):
                future.extend(own, of_own)
