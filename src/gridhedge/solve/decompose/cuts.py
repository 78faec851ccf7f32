"""A model of expected cost made of cuts. It never lies above the true cost."""

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.program import Program


class CutModel:
    """The first stage, plus one term for each group and block that is the largest of its cuts.

    In `program` the plan's columns come first, then one column for each term. The first stage's
    rows come first, then one row for each cut.
    """

    def __init__(self, stage: Program, terms: int) -> None:
        self.first, self._terms = len(stage.cost), terms
        free = np.full(terms, np.inf)
        self.program = stage.with_columns(np.ones(terms), -free, free)
        self.allowed = stage  # with the feasibility cuts
        self.cuts = sparse.csr_array((0, 1 + self.first))  # [cut, intercept then slopes]
        self.term_of: Indices = np.zeros(0, dtype=int)  # -1 for a feasibility cut
        self._stage_rows = len(stage.row_lower)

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

    def extend(self, cuts: Floats, term_of: Indices) -> None:
        if not len(cuts):
            return
        self.cuts = sparse.vstack([self.cuts, sparse.csr_array(cuts)], format="csr")
        self.term_of, hard = np.append(self.term_of, term_of), term_of < 0
        slopes, none = sparse.csr_array(-cuts[:, 1:]), np.full(len(cuts), np.inf)
        soft = np.flatnonzero(~hard)
        terms = sparse.csr_array(
            (np.ones(len(soft)), (soft, term_of[soft])), (len(cuts), self._terms)
        )
        self.program = self.program.with_rows(
            sparse.hstack([slopes, terms], format="csr"), cuts[:, 0], none
        )
        if hard.any():
            self.allowed = self.allowed.with_rows(slopes[hard], cuts[hard, 0], none[hard])

    def keep(self, cuts: Mask) -> None:
        """Drop the other cuts, none of which may be a feasibility cut."""
        self.cuts, self.term_of = self.cuts[cuts], self.term_of[cuts]
        self.program = self.program.with_only(np.append(np.ones(self._stage_rows, bool), cuts))

    def cuts_at(self, plan: Floats) -> Floats:
        return self.cuts @ np.append(1, plan)

    def terms_at(self, plan: Floats) -> Floats:
        terms = np.full(self._terms + 1, -np.inf)
        np.maximum.at(terms, self.term_of, self.cuts_at(plan))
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
