"""A problem whose scenarios are given whole, as paths through a tree."""

from collections.abc import Sequence

from gridhedge.arrays import Indices
from gridhedge.solve.program import Labels, Pattern, Program, Stack
from gridhedge.solve.tree.paths import Path, tree_from_paths
from gridhedge.solve.tree.tree import Tree


class PathsProblem:
    """`variables` are those of each stage but the last."""

    start = reference = pattern = None

    def __init__(
        self, paths: Sequence[Path], variables: Sequence[Sequence[str]], maximise: bool
    ) -> None:
        self._paths, self._tree = paths, tree_from_paths(paths, variables, maximise)
        self.names, self.first_stage = [path.name for path in paths], variables[0]
        self.stages, self.maximise = len(variables) + 1, maximise

    def tree(self) -> Tree:
        return self._tree

    def probability(self, index: int) -> float:
        return self._paths[index].probability

    def program(self, index: int) -> Program:
        return self._paths[index].program

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def labels(self, index: int) -> Labels:
        return self._paths[index].labels

    def confirm(self) -> None:
        """Do nothing, since every rank has all of the paths, which have been checked."""
