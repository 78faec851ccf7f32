"""Progressive hedging (Rockafellar and Wets 1991), with its steps numbered as in docs/hedging.md.

With subproblems s of probability p[s], plans x[s], weights w[s] and a rho for each variable:

1. Start from a plan, or from each subproblem's own.
2. average = sum of p[s] x[s], and w[s] += rho (x[s] - average).
3. Evaluate a plan from these iterates if that pays, and raise the bound. Stop at the gap.
4. Adapt rho.
5. x[s] = argmin cost[s](x) + w[s] x + rho (x - average)^2 / 2. Go to 2.

mpi-sppy's loop takes step 2, and calls `Hedging._review` for steps 3 and 4 and `Hedging._solve`
for step 5.
"""

from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.shares import part_of
from gridhedge.solve.hedging.array_loop import ArrayLoop
from gridhedge.solve.hedging.loop import Loop
from gridhedge.solve.hedging.subproblems import Subproblems, Terms
from gridhedge.solve.hedging.textbook.exact import ExactSubproblems
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.search.course import State
from gridhedge.solve.settings import Settings
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase


class Hedging:
    """One run on a form's subproblems. It owns rho, and the state that checkpoints hold.

    It starts from a checkpoint, else from the plan `start`, else from each subproblem's own plan.
    `given_rho` is in the user's units, with NaN for a variable whose rho is left to the form.
    """

    def __init__(
        self, form: Subproblems, settings: Settings, start: Floats | None, given_rho: Floats | None
    ) -> None:
        self._form, self._search, saved = form, form.search, form.search.resumed
        self._adapts_rho, self._is_rho_given = not settings.fixed_rho, given_rho is not None
        self._is_rho_given |= bool(settings.extensions)
        self._average: Floats | None = None
        self._failures = 0  # of this rank's subproblems, in the iteration under way

        plans, weights = form.start(saved.get("average", start))  # step 1
        if "weights" in saved:
            is_shared = saved["average"].ndim == 1
            average = saved["average"] if is_shared else self._own_lines(saved["average"])
            plans, weights = average + np.zeros_like(plans), self._own_lines(saved["weights"])
        self._metric = form.metric
        if isinstance(form, ExactSubproblems) and not settings.extensions:
            solve_all = partial(self._solve_all, form)
            self._loop: Loop = ArrayLoop(form, settings, plans, solve_all, self._review)
        else:
            self._loop = Loop(form, settings, plans, self._solve, self._review)
        self._rho = self._first_rho = self._choose_rho(given_rho, saved.get("rho"))
        self._loop.set_weights(weights - form.average(weights))
        self._loop.set_rho(self._rho)

    def run(self) -> None:
        search = self._search
        search.begin(self._form.stall_window, self._state)
        self._loop.run()
        has_gap, is_pilot = search.incumbent.gap < np.inf, search.workload.is_relaxed
        if search.stopping.status is None:  # an extension has ended the loop
            search.end_iteration(is_stuck=True)
        elif search.stopping.status == "stalled" and has_gap and not is_pilot:
            search.ranks.warn(self._form.explain_stall())

    def weights(self) -> Weights:
        """Return this rank's weights. All ranks call this."""
        form, loop, own = self._form, self._loop, self._loop.weights()
        spread = np.sqrt(form.expected((own - form.expected(own)) ** 2))
        names = list(form.workload.problem.first_stage)
        return Weights(
            [own[0] for own in form.members],
            form.names,
            names,
            own / loop.unit,
            spread * form.metric.size,
        )

    def _review(self) -> bool:
        """Take steps 3 and 4, and return whether to stop."""
        form, search, loop = self._form, self._search, self._loop
        plans, before, rho = loop.plans(), self._average, loop.rho()
        self._average = average = loop.average()
        if search.ranks.max(bool((rho != self._rho).any())):  # an extension has taken it over
            self._adapts_rho, self._rho = False, form.expected(rho)
        primal = form.root_mean_square(plans - average)
        move = form.root_mean_square(average - (np.nan if before is None else before))
        has_failed = self._has_any_failed()
        nan_if_failed = np.nan if has_failed else 0.0  # a failure would look like agreement

        is_stuck = form.assess(plans, average, loop.weights())  # step 3
        bound, form.lagrangian_bound = form.lagrangian_bound, np.nan
        if search.end_iteration(
            is_stuck,
            primal_residual=float(np.linalg.norm(primal * loop.unit)) + nan_if_failed,
            dual_residual=float(np.linalg.norm(self._rho * move / loop.unit)) + nan_if_failed,
            rho=float(np.median(self._rho / loop.unit**2)) if len(move) else np.nan,
            lagrangian_bound=form.workload.sign * bound,
        ):
            return True
        if self._adapts_rho and before is not None and not has_failed:
            self._adapt_rho(primal, move)  # step 4
        return False

    @phase(Phase.subproblems)
    def _solve(self, place: int, terms: Terms) -> Floats:
        """Take step 5 for one subproblem. One that fails stays at the average."""
        if (plan := self._form.proximal_plan(place, terms)) is not None:
            return plan
        self._count_failures(self._form.probability[[place]])
        return terms.average

    @phase(Phase.subproblems)
    def _solve_all(self, form: ExactSubproblems, terms: Terms) -> Floats:
        """The same for all local subproblems."""
        has_failed = np.isnan(plans := form.proximal_plans(terms)).any(axis=1)
        self._count_failures(form.probability[has_failed])
        return np.where(np.reshape(has_failed, (-1, 1)), terms.average, plans)

    def _count_failures(self, probability: Floats) -> None:
        count_fallback(Fallback.subproblem_failed, count := int(np.count_nonzero(probability)))
        self._failures += count

    def _has_any_failed(self) -> bool:
        has_failed, self._failures = bool(self._search.ranks.max(self._failures)), 0
        if has_failed:
            self._search.ranks.warn(
                "some subproblems of progressive hedging failed, and took the average as their "
                "plan; the bound still holds, and those iterations have no residuals"
            )
        return has_failed

    def _choose_rho(self, given: Floats | None, saved: Floats | None) -> Floats:
        own = self._form.first_rho() if saved is None else saved
        if given is None:
            return own
        if saved is not None and self._adapts_rho:
            self._search.ranks.warn("rho goes on from the checkpoint's; --fixed-rho sets it anew")
            return saved
        return np.where(np.isnan(given), own, given * self._loop.unit**2)

    def _adapt_rho(self, primal: Floats, move: Floats) -> None:
        form, loop = self._form, self._loop
        if form.metric is self._metric or self._is_rho_given:
            rho, first = self._rho * form.rho_change(self._rho, primal, move), self._first_rho
            self._rho = np.clip(rho, first / form.rho_range, first * form.rho_range)
        else:  # costs have fallen so far that rho and the weights are stale
            self._metric = form.metric
            self._rho = self._first_rho = form.first_rho()
            loop.set_weights(np.zeros_like(loop.weights()))
        loop.set_rho(self._rho)

    def _state(self) -> State:
        ranks, form, average = self._search.ranks, self._form, self._average
        weights = ranks.collect(self._loop.weights())
        sizes = ranks.collect(np.array(list(map(len, form.members))))
        scenarios = ranks.collect(form.workload.local)
        if average is not None and average.ndim > 1:  # a tree's
            average = np.vstack(ranks.gather(average))
        if average is None or not ranks.is_root:
            return {}
        lines = np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))
        return {
            "weights": np.vstack(weights),
            "subproblem_of": lines[np.argsort(np.concatenate(scenarios))],
            "rho": self._rho,
            "average": average,
        }

    def _own_lines(self, table: Floats) -> Floats:
        """Return this rank's lines of a checkpoint's table. A bundle takes its first scenario's."""
        saved, count = self._search.resumed, self._search.workload.count
        firsts = np.array([members[0] for members in self._form.members])
        if "subproblem_of" in saved:
            return table[saved["subproblem_of"][firsts]]
        if "bundle_stops" in saved:  # release 0.2's bundles were runs of consecutive scenarios
            return table[np.searchsorted(saved["bundle_stops"], firsts, side="right")]
        return table[part_of(firsts, count, len(table))]
