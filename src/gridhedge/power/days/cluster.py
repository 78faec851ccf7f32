"""Choose representative days, and measure how well they fit."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.days.hourly import Days

_YEAR_DAYS = 365
_RESCALING_ROUNDS = 20


@dataclass(frozen=True)
class Representatives:
    names: list[str]
    weights: Floats  # days of a year
    values: Floats  # [day, hour, series]


def represent(days: Days, count: int, renewables: Sequence[int]) -> Representatives:
    """The peak day and the poorest day for renewables stand for themselves alone.

    The rest are clustered. Each cluster's most central day stands for it, rescaled so that
    every series keeps its mean. Load is the first series.
    """
    values = days.values
    varying = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    special = {"peak": int(values[:, :, 0].max(axis=1).argmax())}
    if daily := [values[:, :, j].mean(axis=1) for j in renewables if j in varying]:
        supply = np.sum([series / series.mean() for series in daily], axis=0)
        supply[special["peak"]] = np.inf
        special["low_renewables"] = int(supply.argmin())
    rest = np.delete(values, list(special.values()), axis=0)
    clusters, varying = count - len(special), np.flatnonzero(np.ptp(rest, axis=(0, 1)) > 0)

    typical, sizes = np.repeat(rest[:1], clusters, axis=0), np.full(clusters, len(rest) / clusters)
    if len(varying):
        low, span = rest.min(axis=(0, 1))[varying], np.ptp(rest, axis=(0, 1))[varying]
        scaled = (rest[:, :, varying] - low) / span
        points = scaled.reshape(len(rest), -1)
        members = _ward_clusters(points, clusters)
        sizes = np.array([len(cluster) for cluster in members], dtype=float)
        central = scaled[[cluster[_medoid(points[cluster])] for cluster in members]]
        for k in range(len(varying)):
            central[:, :, k] = _rescaled(central[:, :, k], sizes, scaled[:, :, k].sum())
        typical[:, :, varying] = low + span * central
        for j in varying:
            typical[:, :, j] = _with_mean(typical[:, :, j], sizes, rest[:, :, j])
    order = np.argsort(-sizes, kind="stable")
    return Representatives(
        [*special, *(f"typical_{k + 1}" for k in range(clusters))],
        np.append(np.ones(len(special)), sizes[order]) * _YEAR_DAYS / len(values),
        np.concatenate([values[list(special.values())], typical[order]]),
    )


def _ward_clusters(points: Floats, count: int) -> list[list[int]]:
    """Undo the last merges of Ward's tree until there are `count` clusters.

    Their order, that of the heap, names the days of equal weight as release 0.1 did.
    """
    from scipy.cluster.hierarchy import to_tree, ward

    if count == 1:  # a single point has no tree
        return [list(range(len(points)))]
    _, nodes = to_tree(ward(points), rd=True)
    heap = [-nodes[-1].id]  # a later merge has a higher number
    while len(heap) < count:
        last = nodes[-heap[0]]
        heapq.heappush(heap, -last.left.id)
        heapq.heappushpop(heap, -last.right.id)
    return [sorted(nodes[-number].pre_order()) for number in heap]


def _medoid(points: Floats) -> int:
    """The point with the least sum of distances to the others."""
    from scipy.spatial.distance import cdist

    return int(cdist(points, points).sum(axis=0).argmin())


def _rescaled(central: Floats, sizes: Floats, total: float) -> Floats:
    """Scale days within [0, 1] toward a weighted total. Clipping at 1 makes it take rounds."""
    for _ in range(_RESCALING_ROUNDS):
        reached = sizes @ central.sum(axis=1)
        if not reached or abs(total - reached) <= 1e-6 * total:
            break
        central = np.minimum(central * total / reached, 1)
    return central


def _with_mean(typical: Floats, sizes: Floats, real: Floats) -> Floats:
    """Rescaling may stop short. Close the rest by moving toward the series' own limit."""
    mean = np.average(typical.mean(axis=1), weights=sizes)
    limit = real.max() if real.mean() > mean else real.min()
    moved = typical + (limit - typical) * (real.mean() - mean) / ((limit - mean) or 1)
    exact = abs(real.mean() - mean) <= 1e-6 * np.ptp(real)
    return np.clip(typical if exact else moved, real.min(), real.max())


def duration_curves(days: Days, chosen: Representatives, series: int) -> tuple[Floats, Floats]:
    """The real and the represented curve, each at the middle of every hour of a year."""
    at = (np.arange(24 * _YEAR_DAYS) + 0.5) / 24
    curves = []
    real = days.values, np.full(len(days.values), _YEAR_DAYS / len(days.values))
    for values, weights in (real, (chosen.values, chosen.weights)):
        hourly = values[:, :, series].ravel()
        order = np.argsort(-hourly)
        reached = np.cumsum(np.repeat(weights / 24, 24)[order])
        curves.append(hourly[order][np.searchsorted(reached, at)])
    return curves[0], curves[1]
