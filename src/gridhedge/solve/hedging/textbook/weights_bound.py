"""The Lagrangian bound of progressive hedging's weights, which sum to zero (Gade et al. 2016):

    optimum >= sum over subproblems s of p[s] min (cost[s](x) + w[s] x)

The best weights often leave a subproblem indifferent along a long ray of plans, so that the least
error costs the bound much, or all. Slightly smaller weights keep a margin. The bound is concave in
their scale, so its tangents lead to the best one.
"""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.hedging.textbook.exact import ExactSubproblems
from gridhedge.solve.statistics import Phase, phase

_FIRST_SHRINKING, _LEAST_SHRINKING, _MOST_SHRINKING = 0.05, 1e-10, 0.5  # shares of the weights
_STEP = 3  # the factor between one share and the next
_ATTEMPTS = 4  # for one bound
_WORTHWHILE = 0.3  # of the gap: the gain that the tangents must promise for another attempt


class WeightsBound:
    """All ranks call its methods."""

    def __init__(self, form: ExactSubproblems) -> None:
        self._form, self._shrinking = form, _FIRST_SHRINKING

    def take_first(self, bounds: Floats) -> None:
        """Take the bounds of iteration 0, whose weights are zero."""
        if self._form.bound_by_weights(bounds) == -np.inf:
            self._shrinking = _LEAST_SHRINKING  # small weights are no safer then
            self._form.ranks.warn(
                "a subproblem by itself has no bound, so the weights of progressive hedging may "
                "give none; give the first-stage variables bounds, or leave out --cold-start"
            )

    @phase(Phase.subproblems)
    def raise_by(self, weights: Floats) -> None:
        """Search for the best scale, from the last call's, while the tangents promise enough."""
        form, best = self._form, self._form.best
        weights, tangents = weights - form.average(weights), list[_Tangent]()
        for _ in range(_ATTEMPTS):
            tangents.append(self._bound(weights, 1 - self._shrinking))
            scale, promise = _next_scale(tangents)
            self._shrinking = 1 - scale
            if best.has_converged or promise < best.bound.value + _WORTHWHILE * best.gap:
                break
        form.lagrangian_bound = max(tangent.value for tangent in tangents)

    def _bound(self, weights: Floats, scale: float) -> "_Tangent":
        """Take the bound of the weights at this scale."""
        form, bounds, plans = self._form, np.empty(len(weights)), np.empty_like(weights)

        def solve_all() -> None:
            for family in form.families:
                own = scale * weights[family.places]
                claims, bounds[family.places] = form.priced.solve(family, family.stack(), own)
                plans[family.places] = claims.values[:, : weights.shape[1]]

        form.ranks.each(solve_all)
        value = form.bound_by_weights(bounds)
        slope = float(form.expected(weights * plans).sum())
        return _Tangent(scale, value, slope if value > -np.inf else -np.inf)


@dataclass(frozen=True)
class _Tangent:
    scale: float
    value: float
    slope: float

    def at(self, scale: float) -> float:
        """Return what the bound can be at most, at a scale on the side towards which it rises."""
        return self.value + self.slope * (scale - self.scale) if self.value > -np.inf else np.inf


def _next_scale(tangents: list[_Tangent]) -> tuple[float, float]:
    """Return the scale to try next, and the most that it can give."""
    rising = max((t for t in tangents if t.slope >= 0), key=lambda t: t.scale, default=None)
    falling = min((t for t in tangents if t.slope < 0), key=lambda t: t.scale, default=None)
    if rising is None or falling is None:
        last = tangents[-1]
        shrinking = (1 - last.scale) * (_STEP if rising is None else 1 / _STEP)
        scale = 1 - float(np.clip(shrinking, _LEAST_SHRINKING, _MOST_SHRINKING))
        return scale, last.at(scale)
    scale = (rising.scale + falling.scale) / 2
    if falling.value > -np.inf:  # where the two tangents meet
        rise = (falling.at(rising.scale) - rising.value) / (rising.slope - falling.slope)
        scale = max(min(rising.scale + rise, falling.scale), rising.scale)
    return scale, rising.at(scale)
