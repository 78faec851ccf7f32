"""A tree as a two-stage problem, whose scenarios are the subtrees of the root's children.

Its extensive form is the tree's, node by node. So the two-stage solvers and proofs serve it too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Labels, Pattern, Program, Stack, entry_places
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.tree.policy import Policy
from gridhedge.solve.tree.tree import Branch, Tree


@dataclass(frozen=True)
class _Part:
    """The nodes of a subtree that are of one branch."""

    stage: int
    branch: Branch
    nodes: Indices
    columns: Indices  # [node, column of the branch]: its place in the subtree's programme
    weight: Floats  # [node]: its probability within the subtree
    own: slice  # of the branch's columns, less its state


class Subtrees:
    """It observes the final answers too, from which `policy` takes every node's decisions."""

    start = pattern = None
    needs_duals = False

    def __init__(self, tree: Tree) -> None:
        self._tree, self.maximise = tree, tree.maximise
        self.names, self.first_stage = tree.names(1), tree.stages[0].variables
        self._programs = cache(self._assemble)
        self._decided: list[tuple[int, Indices, Floats]] = []

    def probability(self, index: int) -> float:
        return float(self._tree.nodes[1].probability[index])

    def program(self, index: int) -> Program:
        return self._programs(index)

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def labels(self, index: int) -> Labels:
        rows, columns, names = list[str](), list[str](), cache(self._tree.names)
        for part in self._parts(index):
            labels = part.branch.labels
            for node in part.nodes.tolist():
                at = f" at {names(part.stage)[node]}" if part.stage else ""
                rows += [name + at for name in labels.rows]
                columns += [name + at for name in labels.columns[part.own]]
        return Labels(rows, columns)

    def confirm(self) -> None:
        """Do nothing, since the tree has been checked."""

    def observe(self, workload: Workload, plan: Floats, batch: Batch, answers: Answers) -> None:
        for index, values in zip(batch.members.tolist(), answers.values, strict=True):
            for part in self._parts(index):
                if 0 < part.stage < self._tree.last:
                    self._decided.append(
                        (part.stage, part.nodes, values[part.columns[:, part.own]])
                    )

    def policy(self, plan: Floats, ranks: Ranks) -> Policy:
        """Return the policy of the observed answers. All ranks call this."""
        pairs = zip(self._tree.stages[:-1], self._tree.nodes, strict=False)
        decisions = [np.zeros((len(nodes), len(stage.variables))) for stage, nodes in pairs]
        decisions[0][0] = plan
        for stage, nodes, values in (each for own in ranks.gather(self._decided) for each in own):
            decisions[stage][nodes] = values
        return Policy.of(decisions)

    def _parts(self, index: int) -> Iterator[_Part]:
        """Yield the root's part and then the subtree's, in the order of their rows and columns."""
        tree, width = self._tree, 0
        span, states, weights = range(1), np.zeros((1, 0), int), np.ones(1)  # of the parents
        for t, (stage, nodes) in enumerate(zip(tree.stages, tree.nodes, strict=True)):
            ends = np.searchsorted(nodes.parent, [span.start, span.stop]).tolist()
            own = np.array([index]) if t == 1 else np.arange(*ends)
            parent, branches = nodes.parent[own] - span.start, nodes.branch[own]
            weights = weights[parent] * (stage.probability[branches] if t > 1 else 1)
            state = tree.stages[t + 1].state if t < tree.last else np.zeros(0, int)
            given, states = states[parent], np.zeros((len(own), len(state)), int)
            order = np.argsort(branches, kind="stable")
            for places in np.split(order, np.flatnonzero(np.diff(branches[order])) + 1):
                branch = stage.branches[branches[places[0]]]
                shape = len(places), len(branch.program.cost) - len(stage.state)
                new = width + np.arange(shape[0] * shape[1]).reshape(shape)
                columns, width = np.hstack([given[places], new]), width + new.size
                states[places] = columns[:, state]
                decided = slice(len(stage.state), None)
                yield _Part(t, branch, own[places], columns, weights[places], decided)
            span = range(own[0], own[-1] + 1)

    def _assemble(self, index: int) -> Program:
        names = (
            "cost",
            "lower",
            "upper",
            "integer",
            "row_lower",
            "row_upper",
            "data",
            "row",
            "column",
        )
        arrays, height, offset = {name: list[np.ndarray]() for name in names}, 0, 0.0
        for part in self._parts(index):
            check_limits()
            program, count = part.branch.program, len(part.nodes)
            (row, column), rows = entry_places(program.matrix), len(program.row_lower)
            arrays["cost"].append(np.outer(part.weight, program.cost[part.own]).ravel())
            for name in "lower", "upper", "integer":
                arrays[name].append(np.tile(getattr(program, name)[part.own], count))
            for name in "row_lower", "row_upper":
                arrays[name].append(np.tile(getattr(program, name), count))
            arrays["data"].append(np.tile(program.matrix.data, count))
            arrays["row"].append((height + rows * np.arange(count)[:, None] + row).ravel())
            arrays["column"].append(part.columns[:, column].ravel())
            height, offset = height + count * rows, offset + program.offset * part.weight.sum()
        joined = {name: np.concatenate(own) for name, own in arrays.items()}
        entries = (
            joined.pop("data"),
            (joined.pop("row").astype("i"), joined.pop("column").astype("i")),
        )
        matrix = sparse.csr_array(entries, (height, len(joined["cost"])))
        return Program(offset=float(offset), matrix=matrix, **joined)
