"""A model of expected cost made of cuts. It never lies above the true cost."""

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats
from gridhedge.solve.program import Program


class CutModel:
    """The first stage, plus one term for each group and block that is the largest of its cuts.

    In `program` the plan's columns come first, then one column for each term.
    """

    def __init__(self, stage: Program, terms: int) -> None:
        self.first, self._terms = len(stage.cost), terms
        free = np.full(terms, np.inf)
        self.program = stage.with_columns(np.ones(terms), -free, free)
        self.allowed = stage  # with the feasibility cuts
        self.cuts = np.zeros((0, 1 + self.first))  # [cut, intercept then slopes]
        self.term_of = np.zeros(0, dtype=int)  # -1 for a feasibility cut

    def add(self, tables: Floats, plan: Floats | None = None) -> None:
        """One cut for each term. Given the plan they are tight at, those that add nothing go."""
        cuts = tables.reshape(self._terms, -1)
        useful = np.isfinite(cuts[:, 0])
        if plan is not None:
            value = np.where(useful, cuts[:, 0], 0) + cuts[:, 1:] @ plan
            useful &= value - 1e-12 * np.abs(value) > self.terms_at(plan)
        self.extend(cuts[useful], np.flatnonzero(useful))

    def forbid(self, cuts: Floats) -> None:
        self.extend(cuts, np.full(len(cuts), -1))

    def extend(self, cuts: Floats, term_of: np.ndarray) -> None:
        if not len(cuts):
            return
        self.cuts, self.term_of = np.vstack([self.cuts, cuts]), np.append(self.term_of, term_of)
        rows = np.hstack([-cuts[:, 1:], term_of[:, None] == np.arange(self._terms)])
        none = np.full(len(cuts), np.inf)
        self.program = self.program.with_rows(sparse.csr_array(rows), cuts[:, 0], none)
        if (hard := term_of < 0).any():
            slopes = sparse.csr_array(-cuts[hard, 1:])
            self.allowed = self.allowed.with_rows(slopes, cuts[hard, 0], none[hard])

    def terms_at(self, plan: Floats) -> Floats:
        terms = np.full(self._terms + 1, -np.inf)
        np.maximum.at(terms, self.term_of, self.cuts[:, 0] + self.cuts[:, 1:] @ plan)
        return terms[:-1]

    def lifted(self, plan: Floats) -> Floats:
        """The plan as a point of `program`."""
        return np.concatenate([plan, self.terms_at(plan)])

    def cost(self, plan: Floats) -> float:
        return float(self.program.cost @ self.lifted(plan) + self.program.offset)

    @property
    def is_complete(self) -> bool:
        """Whether every term has a cut."""
        return len(np.unique(self.term_of[self.term_of >= 0])) == self._terms
