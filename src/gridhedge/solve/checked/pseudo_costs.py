"""Which variable to branch on (Bénichou et al. 1971)."""

import numpy as np

from gridhedge.arrays import Floats, Mask

Branch = tuple[int, int, float]  # which way (0 down, 1 up), which column, and how far that moves


class PseudoCosts:
    """By how much moving each column down, or up, has raised the bound."""

    def __init__(self, width: int) -> None:
        self._total, self._count = np.zeros((2, width)), np.zeros((2, width))

    def learn(self, branch: Branch | None, rise: float) -> None:
        if branch is not None and np.isfinite(rise):
            way, column, distance = branch
            self._total[way, column] += rise / max(distance, 1e-3)
            self._count[way, column] += 1

    def choose(self, values: Floats, is_fractional: Mask) -> int:
        """The column whose two branches promise most. One that is untried counts as the best."""
        each = self._total / np.maximum(self._count, 1)
        best = each.max() or 1.0
        each = np.where(self._count > 0, np.maximum(each, 1e-3 * best), best)
        score = (each * [values - np.floor(values), np.ceil(values) - values]).prod(axis=0)
        return int(np.where(is_fractional, score, -1).argmax())
