"""The Lagrangian bound of progressive hedging's weights, which sum to zero (Gade et al. 2016):

    optimum >= sum over subproblems s of p[s] min (cost[s](x) + w[s] x)

The best weights often leave a subproblem indifferent along a ray of plans, so that the least error
makes it unbounded. The weights of that ray's variables are then shrunk towards zero.
"""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.hedging.textbook.exact import ExactSubproblems
from gridhedge.solve.kernel.library import Outcome
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase

_ATTEMPTS = 3  # for one bound, each with more shrinking
_FIRST_SHRINKING, _MORE_SHRINKING, _LESS_SHRINKING = 1e-4, 10, 3


class WeightsBound:
    """All ranks call its methods."""

    def __init__(self, form: ExactSubproblems) -> None:
        self._form = form
        self._shrinking = np.zeros(form.workload.first)  # the share of the way to zero
        self._is_bounded_at_zero = True

    def take_first(self, bounds: Floats) -> None:
        """Take the bounds of iteration 0, whose weights are zero."""
        form = self._form
        if form.bound_by_weights(bounds) == -np.inf:
            self._is_bounded_at_zero = False
            form.ranks.warn(
                "a subproblem by itself has no bound, so the weights of progressive hedging may "
                "give none; give the first-stage variables bounds, or leave out --cold-start"
            )

    @phase(Phase.subproblems)
    def raise_by(self, weights: Floats) -> None:
        form, weights = self._form, weights - self._form.expected(weights)
        self._shrinking /= _LESS_SHRINKING
        for _ in range(_ATTEMPTS):
            bounds, rays = form.ranks.each(lambda: self._minima((1 - self._shrinking) * weights))
            is_cause = form.ranks.sum(rays) > 0
            if not (is_cause.any() and self._is_bounded_at_zero):
                break
            count_fallback(Fallback.weights_shrunk, form.ranks.is_root)
            own = self._shrinking[is_cause]
            more = np.where(own > 0, _MORE_SHRINKING * own, _FIRST_SHRINKING)
            self._shrinking[is_cause] = np.minimum(more, 1)
        form.bound_by_weights(bounds)

    def _minima(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return each local subproblem's bound, and the sum of the unbounded ones' |rays|."""
        form, first = self._form, weights.shape[1]
        bounds, rays = np.empty(len(weights)), np.zeros(first)
        for family in form.families:
            places = family.places
            claims, bounds[places] = form.priced.solve(family, family.stack(), weights[places])
            has_ray = (claims.outcomes == Outcome.UNBOUNDED) & (form.probability[places] > 0)
            rays += np.abs(claims.values[has_ray, :first]).sum(axis=0)
        return bounds, rays
