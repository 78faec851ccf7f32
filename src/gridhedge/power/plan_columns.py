"""Lay a plan that adapts out as one first stage, with a copy of each period's decisions per node.

Only decisions link the periods. So the whole tree can stay in the first stage of a two-stage
problem, and each scenario's programme uses the columns on its own path (Mazzi et al. 2021).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.power.scenarios.tree import ROOT, PlanTree
from gridhedge.solve.program import Pattern, Program


class PlanColumns:
    """The plan's variables. Those of a branch are named `VARIABLE@NODE`.

    The Pyomo model has each first-stage variable once, and so describes one path. The plan has a
    column for each pair of a variable and a node that decides it. Scenarios that pass through a
    node use the same columns, which is the compact form of the nonanticipativity constraints.
    """

    def __init__(self, names: Sequence[str], years: Sequence[int], tree: PlanTree | None) -> None:
        """`names` and `years` are those of the model's first-stage variables."""
        self.leaves = tree.leaves if tree else [ROOT]
        deciding = {
            leaf: [tree.deciding(leaf, year) if tree else ROOT for year in years]
            for leaf in self.leaves
        }
        copies = [(j, deciding[leaf][j]) for j in range(len(names)) for leaf in self.leaves]
        column = {copy: place for place, copy in enumerate(dict.fromkeys(copies))}
        self.variables, self.nodes = [names[j] for j, _ in column], [node for _, node in column]
        self.names = [names[j] if node == ROOT else f"{names[j]}@{node}" for j, node in column]
        self.origin = np.array([j for j, _ in column], int)  # each one's column in the model
        self.path: dict[str, Indices] = {
            leaf: np.array([column[copy] for copy in enumerate(own)], int)
            for leaf, own in deciding.items()
        }
        self._patterns: dict[str, Pattern] = {}

    def model_values(self, leaf: str, values: Floats) -> Floats:
        """Return a plan or a solution without the decisions of other paths."""
        return np.concatenate([values[self.path[leaf]], values[len(self.names) :]])

    def program(self, leaf: str, model: Program) -> Program:
        """Return one path's programme on the whole plan. Other columns have no cost or entry."""
        if len(self.leaves) == 1:
            return model
        path, width = self.path[leaf], len(self.names)

        def widened(array: np.ndarray) -> np.ndarray:
            return np.concatenate([array[self.origin], array[len(path) :]])

        cost = np.concatenate([np.zeros(width), model.cost[len(path) :]])
        cost[path] = model.cost[: len(path)]
        if leaf not in self._patterns:
            own, moved = model.matrix, np.append(path, np.arange(width, len(cost))).astype(np.int32)
            matrix = sparse.csr_array(
                (own.data, moved[own.indices], own.indptr), (own.shape[0], len(cost))
            )
            self._patterns[leaf] = Pattern(matrix, widened(model.integer))
        matrix, integer = self._patterns[leaf].side_by_side(1, model.matrix.data)
        lower, upper = widened(model.lower), widened(model.upper)
        return replace(model, cost=cost, lower=lower, upper=upper, matrix=matrix, integer=integer)

    def on_every_path(self, model: Program) -> Program:
        """Return one path's programme, with equations that give all paths its decisions."""
        leaf = self.leaves[0]
        program, copied = self.program(leaf, model), self.path[leaf][self.origin]
        others = np.flatnonzero(copied != np.arange(len(copied)))
        identity, zeros = sparse.eye_array(len(program.cost), format="csr"), np.zeros(len(others))
        return program.with_rows(identity[others] - identity[copied[others]], zeros, zeros)
