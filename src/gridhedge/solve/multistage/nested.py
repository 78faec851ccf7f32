"""The nested L-shaped method (Birge 1985), with a cut for each group of a node's children.

1. Go forward: solve each node under its cuts, from its parent's decisions. The root's value is the
   bound. A sweep that reaches every leaf gives a policy and its cost.
2. Stop at the gap.
3. Go backward: solve the nodes again from the last stage on, and give their parents cuts. Go to 1.

Nodes with the same future share their cuts. A few of them then serve to find the cuts of all, as in
Pereira and Pinto (1991). So sweeps take samples, until the bound no longer rises.
"""

import numpy as np

from gridhedge.solve.checked.integer import Aim
from gridhedge.solve.gaps import allowed_gap
from gridhedge.solve.limits import Limits
from gridhedge.solve.multistage.nodes import NodeSolver
from gridhedge.solve.multistage.sweeps import Sweep, Sweeper
from gridhedge.solve.search.course import Course, Keeper, State
from gridhedge.solve.search.incumbent import Incumbent
from gridhedge.solve.search.stopping import Callback
from gridhedge.solve.tree.tree import Tree

_MIP_GAP = 0.1  # of an integer root, as a share of the solve's gap
_QUIET_SWEEPS, _LITTLE = 2, 0.2  # a bound has settled if so many raise it by this share of the gap


class NestedLShaped(Course):
    def __init__(
        self,
        solver: NodeSolver,
        limits: Limits,
        callback: Callback | None,
        keeper: Keeper | None,
        saved: State | None,
    ) -> None:
        super().__init__(solver, limits, callback, keeper, saved)
        self._solver, self._sweeper = solver, Sweeper(solver, Aim(_MIP_GAP * limits.gap))
        solver.futures.restore(self.resumed)

    def iterate(self) -> None:
        sweeper, best, sample = self._sweeper, self.incumbent, self.settings.nested_sample
        self.begin(self.settings.stall_window_nested, self._solver.futures.arrays)
        bounds, is_idle = list[float](), False  # of the sweeps since the last complete one
        while True:
            is_last = self.stopping.iterations >= self.limits.iterations
            is_due = is_last or is_idle or self._has_settled(bounds)
            sweep = self._forward(np.inf if is_due else sample)  # step 1
            bounds = [] if sweep.is_complete else [*bounds, best.bound.value]
            sample *= 2 if is_due else 1
            known = sweeper.new_cuts
            if not best.has_converged:
                sweeper.backward(sweep, sample)  # step 3
            is_idle = sweeper.new_cuts == known
            has_seen_all = all(len(level.visits) <= sample for level in sweep.levels)
            is_stuck = is_idle and is_due and has_seen_all and best.has_bound
            if self.end_iteration(is_stuck):  # step 2
                return

    def _forward(self, most: float) -> Sweep:
        sweep = self._sweeper.forward(most)
        self.incumbent.raise_bound(sweep.bound)
        offer(self.incumbent, sweep, self._solver.tree)
        return sweep

    def _has_settled(self, bounds: list[float]) -> bool:
        if len(bounds) > self.settings.stall_window_nested // 4:
            return True
        if len(bounds) <= _QUIET_SWEEPS or bounds[-1 - _QUIET_SWEEPS] == -np.inf:
            return False
        rise = bounds[-1] - bounds[-1 - _QUIET_SWEEPS]
        return rise <= _LITTLE * allowed_gap(self.limits, bounds[-1], abs(bounds[-1]))

    def _wind_up(self) -> None:
        if self.incumbent.plan is None:
            self._forward(np.inf)


def offer(incumbent: Incumbent, sweep: Sweep, tree: Tree) -> None:
    """Make a sweep's policy the incumbent, if it has one and that is the best."""
    if sweep.is_complete and (found := sweep.cost(tree))[0] < incumbent.cost:
        policy = sweep.policy(tree)
        incumbent.take(policy.plan, *found, policy)
