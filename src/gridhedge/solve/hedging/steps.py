"""Progressive hedging (Rockafellar and Wets 1991).

With subproblems s of probability p[s], plans x[s], weights w[s] and a rho for each variable:

1. x[s] = argmin cost[s](x) + w[s] x + rho (x - average)^2 / 2.
2. average = sum of p[s] x[s], and w[s] += rho (x[s] - average). mpi-sppy does this.
3. Cost a plan from these iterates if that pays, and raise the bound. Stop at the gap.
4. Adapt rho, and go to 1.
"""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.shares import part_of
from gridhedge.solve.decompose.search import State
from gridhedge.solve.hedging.controls import Controls, Weights
from gridhedge.solve.hedging.loop import Loop
from gridhedge.solve.hedging.subproblems import Subproblems


class Hedging:
    """One run on a form's subproblems. It owns rho, and the state that checkpoints hold."""

    def __init__(self, form: Subproblems, controls: Controls) -> None:
        self._form, self._search, self._controls = form, form.search, controls
        self._rho: Floats | None = None
        self._loop: Loop | None = None
        self._average: Floats | None = None
        self._adapts = not controls.fixed_rho
        self._metric = self._search.metric

    def run(self, start: Floats | None) -> None:
        """From this plan, or else from each subproblem's own. A checkpoint goes before both."""
        form, search, saved = self._form, self._search, self._search.resumed
        is_resumed = "weights" in saved
        plans, weights = form.start(saved["average"] if is_resumed else start)
        if is_resumed:
            plans, weights = np.tile(saved["average"], (len(plans), 1)), self._saved_weights()
        self._metric = search.metric
        self._loop = loop = Loop(form, self._controls, plans, self._review)
        self._rho = self._first_rho = self._choose_rho(saved["rho"] if is_resumed else None)
        loop.set_weights(weights - form.expected(weights))
        loop.set_rho(self._rho)
        search.method_state = self._state
        loop.run()
        if search.status is None:  # an extension has ended the loop
            search.status = "stalled"
            search.checkpoint()

    def weights(self) -> Weights | None:
        """None if a limit came before iteration 0. All ranks call this."""
        if (loop := self._loop) is None:
            return None
        form, own = self._form, loop.weights()
        spread = np.sqrt(form.expected((own - form.expected(own)) ** 2))
        names = list(form.workload.problem.first_stage)
        return Weights(form.names, names, own / loop.unit, spread * self._search.metric.size)

    def _choose_rho(self, saved: Floats | None) -> Floats:
        assert self._loop is not None
        given, own = self._controls.rho, self._form.rho_factor * self._metric.curvature
        own = own if saved is None else saved
        if given is None:
            return own
        if saved is not None and self._adapts:
            self._search.ranks.warn("rho goes on from the checkpoint's; --fixed-rho sets it anew")
            return saved
        return np.where(np.isnan(given), own, given * self._loop.unit**2)

    def _review(self) -> bool:
        """Steps 3 and 4, once mpi-sppy and any extensions have had their turn. True to stop."""
        form, search, loop = self._form, self._search, self._loop
        assert loop is not None and self._rho is not None
        plans, before = loop.plans(), self._average
        self._average = average = search.ranks.from_root(loop.average())
        rho = loop.rho()
        if search.ranks.max(bool((rho != self._rho).any())):  # an extension has taken it over
            self._adapts, self._rho = False, form.expected(rho)
        residual = np.sqrt(form.expected((plans - average) ** 2))
        move = np.full_like(average, np.nan) if before is None else average - before
        search.residuals = {
            "primal_residual": float(np.linalg.norm(residual * loop.unit)),
            "dual_residual": float(np.linalg.norm(self._rho * move / loop.unit)),
            "rho": float(np.median(self._rho / loop.unit**2)) if len(average) else np.nan,
        }
        stop = form.assess(plans, average, loop.weights())
        if self._adapts and before is not None and not stop:
            self._adapt(residual, move)
        search.checkpoint()
        return stop

    def _adapt(self, residual: Floats, move: Floats) -> None:
        form, metric, loop = self._form, self._search.metric, self._loop
        assert loop is not None and self._rho is not None
        is_users = self._controls.rho is not None or self._controls.extensions
        if metric is self._metric or is_users:
            rho, first = self._rho * form.rho_change(self._rho, residual, move), self._first_rho
            self._rho = np.clip(rho, first / form.rho_range, first * form.rho_range)
        else:  # costs have fallen so far that rho and the weights are stale
            self._metric, self._rho = metric, form.rho_factor * metric.curvature
            self._first_rho = self._rho
            loop.set_weights(np.zeros_like(loop.weights()))
        loop.set_rho(self._rho)

    def _state(self) -> State:
        assert self._loop is not None and self._rho is not None
        if self._average is None:
            return {}
        ranks = self._search.ranks
        weights = ranks.collect(self._loop.weights())
        stops = ranks.collect([members.stop for members in self._form.members])
        if not ranks.is_root:
            return {}
        return {
            "weights": np.vstack(weights),
            "bundle_stops": np.concatenate(stops),
            "rho": self._rho,
            "average": self._average,
        }

    def _saved_weights(self) -> Floats:
        """Where the bundles differ from the saved ones, each takes its first scenario's weights."""
        saved, count = self._search.resumed, self._search.workload.count
        firsts = np.array([members.start for members in self._form.members])
        if "bundle_stops" in saved:
            return saved["weights"][np.searchsorted(saved["bundle_stops"], firsts, side="right")]
        return saved["weights"][part_of(firsts, count, len(saved["weights"]))]
