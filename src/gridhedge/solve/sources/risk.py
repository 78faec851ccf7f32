"""Conditional value at risk (CVaR), after Rockafellar and Uryasev (2000)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.program import Labels, Pattern, Problem, Program, Stack


def tail_mean(costs: Floats, probabilities: Floats, alpha: float) -> float:
    """Return CVaR: the mean cost over the most costly 1 - alpha of the probability."""
    order = np.argsort(-costs)
    reached = np.minimum(np.cumsum(probabilities[order]), 1 - alpha)
    return float(np.diff(reached, prepend=0) @ costs[order] / (1 - alpha))


class RiskAverse:
    """A problem with weight x (t + E[max(cost - t, 0)] / (1 - alpha)) added to its objective.

    The threshold t is the last first-stage variable, and the excess the last of all. Both are in
    multiples of `unit`, a typical cost coefficient, so that their own costs are well scaled.
    """

    pattern = None

    def __init__(self, problem: Problem, weight: float, alpha: float, unit: float) -> None:
        self.risk_neutral, self.weight, self.alpha = problem, weight, alpha
        self.names, self.maximise = problem.names, problem.maximise
        self.probability, self.confirm = problem.probability, problem.confirm
        self.first_stage = [*problem.first_stage, "cvar_threshold"]
        self.unit = unit
        self.start = None if problem.start is None else np.append(problem.start, 0.0)

    def labels(self, index: int) -> Labels:
        own, first = self.risk_neutral.labels(index), len(self.first_stage) - 1
        return Labels(
            rows=[*own.rows[:], "cvar_tail"],
            columns=[*self.first_stage, *own.columns[first:], "cvar_excess"],
        )

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def program(self, index: int) -> Program:
        """Return the scenario's programme with t, the excess e >= 0, and the row cost - t <= e."""
        own, first, unit = self.risk_neutral.program(index), len(self.first_stage) - 1, self.unit
        matrix, width = own.matrix, len(own.cost)

        def widened(array: np.ndarray, threshold: float, excess: float) -> np.ndarray:
            return np.insert(array, [first, width], np.array([threshold, excess], array.dtype))

        shifted = (matrix.data, matrix.indices + (matrix.indices >= first), matrix.indptr)
        program = replace(
            own,
            cost=widened(own.cost, self.weight * unit, self.weight * unit / (1 - self.alpha)),
            lower=widened(own.lower, -np.inf, 0),
            upper=widened(own.upper, np.inf, np.inf),
            integer=widened(own.integer, False, False),
            matrix=sparse.csr_array(shifted, (matrix.shape[0], width + 2)),
        )
        row = sparse.csr_array(widened(own.cost / unit, -1, -1)[None])
        return program.with_rows(row, np.array([-np.inf]), np.array([-own.offset / unit]))
