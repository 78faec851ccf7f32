"""A policy: the decisions at every node of a tree but the leaves, which respond at least cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.tree.tree import Tree


@dataclass(frozen=True)
class Policy:
    """Each field is by stage. Nodes that decide alike may share a line of `decisions`."""

    decisions: Sequence[Floats]  # [line, variable]
    line_of: Sequence[Indices]  # [node]

    @staticmethod
    def of(decisions: Sequence[Floats], line_of: Sequence[Indices] | None = None) -> "Policy":
        """Return the policy without repeated lines. By default each node has its own."""
        line_of = line_of or [np.arange(len(table)) for table in decisions]
        tables, places = zip(*map(distinct_rows, decisions), strict=True)
        return Policy(tables, [new[old] for new, old in zip(places, line_of, strict=True)])

    @property
    def plan(self) -> Floats:
        """The root's decisions."""
        return self.decisions[0][0]

    def at(self, stage: int, nodes: Indices | slice = slice(None)) -> Floats:
        return self.decisions[stage][self.line_of[stage][nodes]]

    def history(self, tree: Tree, scenario: int) -> Floats:
        path = tree.ancestors(np.array([scenario]))[:-1]
        return np.hstack([self.at(stage, node)[0] for stage, node in enumerate(path)])

    def arrays(self) -> dict[str, np.ndarray]:
        """Return it in the form of a checkpoint."""
        return {f"{name}_{t}": a for name, own in vars(self).items() for t, a in enumerate(own)}

    @staticmethod
    def from_arrays(arrays: Mapping[str, np.ndarray]) -> "Policy | None":
        stages = range(sum(name.startswith("decisions_") for name in arrays))
        decisions, line_of = (
            [arrays[f"{n}_{t}"] for t in stages] for n in ("decisions", "line_of")
        )
        return Policy(decisions, line_of) if stages else None


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, Indices]:
    """Return the distinct rows in the order of their first use, and each row's place among them."""
    table, places = table + 0, dict[bytes, int]()  # adding zero turns -0.0 into 0.0
    place_of = np.array([places.setdefault(row.tobytes(), len(places)) for row in table], int)
    return table[np.unique(place_of, return_index=True)[1]], place_of
