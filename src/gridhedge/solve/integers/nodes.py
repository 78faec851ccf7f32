"""The master's relaxation within one node's bounds, with a bound that is checked by duality."""

from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.backends.highs import KeptLp, Status
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.proof import FEASIBILITY, Dual
from gridhedge.solve.checked.scaling import Scaling, entry_places
from gridhedge.solve.decompose.cuts import CutModel
from gridhedge.solve.limits import stopped
from gridhedge.solve.program import Program

_SLACK = 1e-7  # of a unit of cost or of a row's size: a cut that is missed by less is not loaded
_MOST_FEASIBILITY_CUTS = 20  # loaded at a time
_MOST_IDLE = 15  # solves, after which a cut that has had no multiplier is unloaded


@dataclass(frozen=True)
class Relaxed:
    """No plan within the bounds costs less than `bound`, which is infinite if there is none.

    One that lies further from the cheaper bounds costs at least `reduced` a unit more.
    """

    bound: float
    plan: Floats | None = None
    reduced: Floats | None = None


class NodeSolver:
    """One warm LP holds the cuts in use. The master's others join once a solution breaks them.

    `sizes` are those of the master's columns. The master may gain cuts, and must lose none.
    """

    def __init__(self, master: CutModel, sizes: Floats) -> None:
        self._master, self._first = master, master.first
        self._sizes = np.where(master.program.integer, 1.0, sizes)
        self._unit = float(sizes[-1])  # of cost
        self._stage_rows = len(master.program.row_lower) - len(master.term_of)
        self._rows: Indices = np.zeros(0, int)  # of the master's programme, as they are loaded
        self._row_scale, self._idle = np.zeros(0), np.zeros(0, int)
        self._held: Program | None = None  # those rows, once they have been asked for
        self._lp = KeptLp(self._scaled(self._loaded, self._row_scale))
        self._load(np.arange(self._stage_rows))
        terms, latest = np.unique(master.term_of[::-1], return_index=True)
        self._load(len(master.program.row_lower) - 1 - latest[terms >= 0])

    def solve(self, lower: Floats, upper: Floats, enough: float) -> Relaxed:
        """Cuts are loaded only until the bound has reached `enough`."""
        self._unload_idle()
        found = self._quickly(lower, upper, enough)
        return found or self._carefully(lower, upper)

    def _quickly(self, lower: Floats, upper: Floats, enough: float) -> Relaxed | None:
        lp, first = self._lp, self._first
        while True:
            status = lp.solve_within(lower / self._sizes[:first], upper / self._sizes[:first])
            if status is Status.LIMIT:
                raise stopped()
            if status is Status.INFEASIBLE:
                return Relaxed(np.inf) if self._is_infeasible(lower, upper) else None
            if status is not Status.OPTIMAL:
                return None
            values, cost = lp.values * self._sizes, lp.objective * self._unit
            if cost >= enough or not len(broken := self._broken(values)):
                break
            self._load(broken)
        program, duals = _within(self._loaded, lower, upper), lp.duals * self._row_scale
        self._idle = np.where(duals == 0, self._idle + 1, 0)
        dual = Dual.of(program, self._summing_to_one(duals * self._unit))
        bound = dual.bound(program, values)
        if not bound >= cost - _SLACK * (np.abs(program.cost) @ np.abs(values)):
            return None
        return Relaxed(bound, np.clip(values[:first], lower, upper), dual.reduced[:first])

    def _carefully(self, lower: Floats, upper: Floats) -> Relaxed:
        program = _within(self._master.program, lower, upper)
        found = solve_lp(program, sizes=self._sizes)
        if found.status is Status.INFEASIBLE:
            return Relaxed(np.inf)
        if found.point is None or found.duals is None:
            return Relaxed(-np.inf)
        self._load(np.setdiff1d(np.flatnonzero(found.duals), self._rows))
        return Relaxed(found.bound, found.point[: self._first])

    def _is_infeasible(self, lower: Floats, upper: Floats) -> bool:
        """By Farkas's lemma. An optimality cut can play no part."""
        if (ray := self._lp.farkas_duals) is None:
            return False
        program = _within(self._loaded, lower, upper).costless()
        dual = Dual.of(program, np.where(self._terms() < 0, ray * self._row_scale, 0))
        self._idle[dual.duals != 0] = 0
        terms = np.concatenate([dual.row_terms, dual.column_terms])
        return bool(terms.sum() > 100 * FEASIBILITY * np.abs(terms).sum())

    def _summing_to_one(self, duals: Floats) -> Floats:
        """Those of each term's cuts. A term has no bounds, so its reduced cost must vanish."""
        terms = self._terms()
        is_cut = terms >= 0
        own = np.maximum(duals[is_cut], 0)
        duals[is_cut] = own / np.maximum(np.bincount(terms[is_cut], own), 1e-3)[terms[is_cut]]
        return duals

    def _terms(self) -> Indices:
        """[loaded row]: its term, or -1."""
        cuts = self._rows[self._stage_rows :] - self._stage_rows
        return np.append(np.full(self._stage_rows, -1), self._master.term_of[cuts])

    def _broken(self, values: Floats) -> Indices:
        """Rows to load: each term's most broken cut, and the most broken feasibility cuts."""
        master, plan = self._master, values[: self._first]
        miss = master.cuts_at(plan) - np.append(values[self._first :], 0)[master.term_of]
        miss[self._rows[self._stage_rows :] - self._stage_rows] = 0
        cuts = np.flatnonzero(miss > 0)
        terms = master.term_of[cuts]
        size = np.abs(master.program.row_lower[self._stage_rows + cuts])
        share = miss[cuts] / np.where((terms < 0) & (size > 0), size, self._unit)
        order = np.lexsort((-share, terms))
        cuts, terms, share = cuts[order], terms[order], share[order]
        place = np.arange(len(terms)) - np.searchsorted(terms, terms)
        wanted = (place < np.where(terms < 0, _MOST_FEASIBILITY_CUTS, 1)) & (share > _SLACK)
        return self._stage_rows + cuts[wanted]

    def _load(self, rows: Indices) -> None:
        if not len(rows):
            return
        new = self._part(rows)
        row, column = entry_places(new.matrix)
        largest = np.zeros(len(rows))
        np.maximum.at(largest, row, np.abs(new.matrix.data) * self._sizes[column])
        largest[row[column >= self._first]] = self._unit  # so that a term is found to its digits
        scale = 1 / np.where(largest > 0, largest, 1)
        scaled = self._scaled(new, scale)
        self._lp.add_rows(scaled.matrix, scaled.row_lower, scaled.row_upper)
        self._rows, self._row_scale = np.append(self._rows, rows), np.append(self._row_scale, scale)
        self._idle, self._held = np.append(self._idle, 0 * rows), None

    def _unload_idle(self) -> None:
        is_idle = self._idle > _MOST_IDLE
        is_idle[: self._stage_rows] = False
        if is_idle.sum() > len(is_idle) / 4:
            self._lp.drop_rows(np.flatnonzero(is_idle))
            self._rows, self._row_scale = self._rows[~is_idle], self._row_scale[~is_idle]
            self._idle, self._held = self._idle[~is_idle], None

    @property
    def _loaded(self) -> Program:
        self._held = self._held or self._part(self._rows)
        return self._held

    def _part(self, rows: Indices) -> Program:
        return self._master.program.relaxed().with_only(rows)

    def _scaled(self, program: Program, row_scale: Floats) -> Program:
        scaling = Scaling(row_scale, self._sizes, 1 / self._unit)
        return scaling.apply(program)


def _within(program: Program, lower: Floats, upper: Floats) -> Program:
    first = len(lower)
    return replace(
        program,
        lower=np.concatenate([lower, program.lower[first:]]),
        upper=np.concatenate([upper, program.upper[first:]]),
    )
