"""Reduce many scenarios to a few weighted ones, by Heitsch and Roemisch's forward selection."""

from collections.abc import Iterable, Sequence

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.scenarios.draws import Scenario

MOST_SCENARIOS = 10_000  # all their distances are held at once


def features(scenarios: Iterable[Sequence[Scenario]], probabilities: Floats) -> Floats:
    """Demand, fuel, weather and each other kind of change, scaled to the same total variance."""
    rows = [
        [np.concatenate(kind, axis=None) for kind in zip(*map(_kinds, zones), strict=True)]
        for zones in scenarios
    ]
    families = []
    for family in zip(*rows, strict=True):
        values = np.array(family)
        values -= probabilities @ values
        spread = np.sqrt(probabilities @ np.square(values).sum(axis=1))
        families.append(values / spread if spread > 1e-12 else 0 * values)
    return np.hstack(families)


def _kinds(scenario: Scenario) -> tuple[Floats, ...]:
    return (
        scenario.demand_level,
        scenario.fuel_usd_per_mmbtu,
        scenario.profiles.mean(-1),
        scenario.heat_share.mean(-1),
        scenario.thermal_level,
        np.concatenate([scenario.budget_gwh, scenario.budget_gwh_per_mw]),
        scenario.link_level,
        scenario.link_price_level,
    )


def select(
    points: Floats, probabilities: Floats, count: int
) -> tuple[dict[int, float], float, float]:
    """The points kept, each with the probability of those nearest to it.

    Also returns the Kantorovich distance from all the points, and that of the best single one.
    """
    from scipy.spatial.distance import cdist

    chunks = np.array_split(np.arange(len(points)), -(-len(points) // 500))
    distance = np.vstack([cdist(points[chunk], points).astype(np.float32) for chunk in chunks])
    nearest, kept, left = np.full(len(points), np.inf, np.float32), list[int](), []
    for _ in range(count):
        after = np.hstack(
            [np.minimum(distance[chunk], nearest) @ probabilities for chunk in chunks]
        )
        after[kept] = np.inf
        kept.append(int(after.argmin()))
        left.append(float(after[kept[-1]]))
        nearest = np.minimum(nearest, distance[kept[-1]])
    owner = distance[kept].argmin(axis=0)
    owner[kept] = np.arange(count)  # even where two kept points coincide
    weights = np.bincount(owner, probabilities)
    return dict(sorted(zip(kept, weights.tolist(), strict=True))), left[-1], left[0]
