"""Proximal steps on the cuts of single scenarios (Ruszczyński 1986; Kiwiel 1990)."""

from functools import partial

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.multicut.bound import MOST_MASTER_SOLVES, PROVEN, bound_every, catch_up
from gridhedge.solve.multicut.model import ModelAround, Point, is_solvable
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.trial import LEAST_GAIN, Trial
from gridhedge.solve.program import Program

_FIRST_REACH = 0.3
_MOST_FIRST_SAVING = 0.05  # of the cost, after a pilot


class ProximalSteps:
    """The next plan minimises model + squared distance from the incumbent / (2 reach).

    The reach grows after a step that gains most of the saving that the model foretold, and shrinks
    after one that costs more than the incumbent. It also grows until that saving is worth the gap.
    """

    def __init__(self, search: Search, store: CutStore, pilot: "ProximalSteps | None") -> None:
        """`pilot` has the steps that led to this search's first plan."""
        self._search, self._store = search, store
        self.reach: float = pilot.reach if pilot else _FIRST_REACH
        self.gained = 0.0  # by all steps so far
        self._pilots_gain = pilot.gained if pilot else None
        self._since_bound = 0
        self._was_stretched = self._was_in_vain = False

    def propose(self) -> Point | None:
        """A plan that the model allows to be cheaper by the gap. The master gets cuts meanwhile."""
        search = self._search
        was_in_vain, self._was_in_vain = self._was_in_vain, False
        if search.plan is None or was_in_vain:
            return None
        if not is_solvable(self._store, search.plan, search.allowed_gap):
            return None
        if search.workload.has_integers:
            return self._whole_proposal()
        proposal = self._proposal(search.master.allowed, needs_minimiser=False)
        if proposal is None:
            catch_up(search, self._store)
        return proposal

    def take(self, proposal: Point) -> None:
        search, store, cost = self._search, self._store, self._search.cost
        saving = cost - proposal.cost
        trial = Trial(store, enough=cost - LEAST_GAIN * saving)
        if len(search.try_plan(search.settled(proposal.plan), trial).feasibility_cuts):
            return
        self.gained += cost - search.cost
        # Rounding can keep a plan's own cuts from showing its cost.
        has_learnt = store.cost(proposal.plan) > proposal.cost + saving / 10
        self._was_in_vain = not has_learnt and search.cost > cost - saving / 10
        gain = (cost - trial.estimate) / saving
        if gain > 0.6:
            self.reach *= 2 if gain < 0.9 else 4
        elif gain < -0.5 and not self._was_stretched:
            self.reach /= min(1 - gain, 3)

    def rounded(self, relaxed: Floats, unit: float) -> Floats:
        """A whole plan near the relaxation's, where the model shows one."""
        if not is_solvable(self._store, relaxed, unit):
            return relaxed
        if (whole := self._masters_whole_plan()) is None:
            return relaxed
        model = ModelAround(self._store, self._holding(whole), relaxed, self._search.metric, unit)
        near = model.proximal_point(self.reach)
        return whole if near is None else near.plan

    def _proposal(self, allowed: Program, needs_minimiser: bool) -> Point | None:
        search, store, unit = self._search, self._store, self._search.allowed_gap
        assert search.plan is not None
        model = ModelAround(store, allowed, search.plan, search.metric, unit)
        near = model.proximal_point(self.reach)
        if self._pilots_gain is not None:
            near, self._pilots_gain = self._shortened(model, near, self._pilots_gain), None
        if near is None:
            return None
        uses, self._was_stretched = [near.shares, store.shares_at(search.plan)], False
        self._since_bound += 1
        every = bound_every(search)
        if needs_minimiser or search.cost - near.cost < unit or self._since_bound >= every:
            if (far := model.minimiser()) is None:
                return None
            self._since_bound = 0
            uses.append(far.shares)
            search.add_cuts(store.mixed(far.shares, far.plan))  # they prove the model's minimum
            if (most := search.cost - far.cost) < PROVEN * unit:
                return None
            level = search.cost - min(1.2 * unit, (most + unit) / 2, most)
            if near.cost > level:
                self._was_stretched, self.reach = True, 4 * self.reach
                near = model.proximal_point(self.reach) or near
            if near.cost > level:
                near = model.between(near, far, level)
        store.drop_idle(uses)
        return near if near.cost < search.cost - unit / 2 else None

    def _shortened(self, model: ModelAround, near: Point | None, gain: float) -> Point | None:
        """A pilot ends with a long reach, at which scenarios with one cut promise far too much.

        What the pilot gained on the one before it shows how much there may be to save.
        """
        cost = self._search.cost
        most = max(_MOST_FIRST_SAVING * abs(cost), 4 * gain, 4 * self._search.allowed_gap)
        for _ in range(12):
            if near is None or cost - near.cost <= most:
                break
            self.reach /= max(((cost - near.cost) / most) ** 0.5, 2)
            near = model.proximal_point(self.reach)
        return near

    def _whole_proposal(self) -> Point | None:
        """The master chooses the integers. The model chooses the rest, or rules that choice out."""
        search, tried = self._search, set[bytes]()
        while len(tried) < MOST_MASTER_SOLVES:
            whole = self._masters_whole_plan()
            if search.has_converged or whole is None:
                break
            if (choice := whole[search.workload.stage.integer].tobytes()) in tried:
                break
            tried.add(choice)
            if (proposal := self._proposal(self._holding(whole), needs_minimiser=True)) is not None:
                return proposal
        return None

    def _masters_whole_plan(self) -> Floats | None:
        """A rough one that the cuts allow to close the gap. Only without it is the bound proven."""
        search, master = self._search, self._search.master
        search.solve_master(is_whole=False)
        if search.has_converged:
            return None
        rough = search.ranks.on_root(partial(master.rough_plan, search.enough, search.metric))
        if rough is not None:
            return rough
        search.solve_master()
        return search.ranks.on_root(lambda: master.minimiser)

    def _holding(self, whole: Floats) -> Program:
        allowed = self._search.master.allowed
        return allowed.holding(allowed.integer, whole)
