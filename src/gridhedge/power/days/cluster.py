"""Choose representative days, and measure how well they fit."""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.days.calendar import Days

_YEAR_DAYS = 365
_RESCALING_ROUNDS = 20


@dataclass(frozen=True)
class Representatives:
    names: list[str]
    weights: Floats  # days of a year
    values: Floats  # [day, hour, series]
    seasons: list[str]


def represent(
    days: Days, count: int, renewables: Sequence[int], seasons: Sequence[str] = ()
) -> Representatives:
    """The peak day and the poorest day for renewables stand for themselves alone.

    The rest are clustered, within their `seasons` if they have any. Load is the first series.
    """
    values, season = days.values, np.array(seasons or [""] * len(days.values))
    varying = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    special = {"peak": int(values[:, :, 0].max(axis=1).argmax())}
    if daily := [values[:, :, j].mean(axis=1) for j in renewables if j in varying]:
        supply = np.sum([series / series.mean() for series in daily], axis=0)
        supply[special["peak"]] = np.inf
        special["low_renewables"] = int(supply.argmin())
    alone, rest = list(special.values()), np.delete(np.arange(len(values)), list(special.values()))
    names, in_season = list(special), season[alone].tolist()
    kept, weights = [values[alone]], [days.weights[alone]]
    for name, clusters in _shared_out(season[rest].tolist(), count - len(alone)).items():
        own = rest[season[rest] == name]
        typical, sizes = _typical(values[own], days.weights[own], clusters)
        names += [f"{name or 'typical'}_{k + 1}" for k in range(clusters)]
        in_season += [name] * clusters
        kept.append(typical)
        weights.append(sizes)
    yearly = np.concatenate(weights) * _YEAR_DAYS / days.weights.sum()
    return Representatives(names, yearly, np.concatenate(kept), in_season)


def _shared_out(seasons: list[str], clusters: int) -> dict[str, int]:
    """One for each season, and each further one where a cluster stands for the most days."""
    days = Counter(seasons)
    shares = dict.fromkeys(days, 1)
    for _ in range(clusters - len(days)):
        shares[max(days, key=lambda name: days[name] / shares[name])] += 1
    return shares


def _typical(days: Floats, weights: Floats, clusters: int) -> tuple[Floats, Floats]:
    """Each cluster's most central day, rescaled so that every series keeps its mean; its weight."""
    varying = np.flatnonzero(np.ptp(days, axis=(0, 1)) > 0)
    typical = np.repeat(days[:1], clusters, axis=0)
    sizes = np.full(clusters, weights.sum() / clusters)
    if len(varying):
        low, span = days.min(axis=(0, 1))[varying], np.ptp(days, axis=(0, 1))[varying]
        scaled = (days[:, :, varying] - low) / span
        points = scaled.reshape(len(days), -1)
        members = _ward_clusters(points, clusters)
        sizes = np.array([weights[cluster].sum() for cluster in members])
        central = scaled[[cluster[_medoid(points[cluster])] for cluster in members]]
        for k in range(len(varying)):
            total = (weights[:, None] * scaled[:, :, k]).sum()
            central[:, :, k] = _rescaled(central[:, :, k], sizes, total)
        typical[:, :, varying] = low + span * central
        for j in varying:
            typical[:, :, j] = _with_mean(typical[:, :, j], sizes, days[:, :, j], weights)
    order = np.argsort(-sizes, kind="stable")
    return typical[order], sizes[order]


def yearly_mean(hourly: Floats, weights: Floats) -> float:
    """Of [day, hour]."""
    return float(np.average(hourly.mean(axis=1), weights=weights))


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


def _with_mean(typical: Floats, sizes: Floats, real: Floats, weights: Floats) -> Floats:
    """Rescaling may stop short. Close the rest by moving toward the series' own limit."""
    mean, wanted = yearly_mean(typical, sizes), yearly_mean(real, weights)
    limit = real.max() if wanted > mean else real.min()
    moved = typical + (limit - typical) * (wanted - mean) / ((limit - mean) or 1)
    exact = abs(wanted - mean) <= 1e-6 * np.ptp(real)
    return np.clip(typical if exact else moved, real.min(), real.max())


def duration_curves(days: Days, chosen: Representatives, series: int) -> tuple[Floats, Floats]:
    """The real and the represented curve, each at the middle of every hour of a year."""
    at = (np.arange(24 * _YEAR_DAYS) + 0.5) / 24
    curves = []
    real = days.values, days.weights * _YEAR_DAYS / days.weights.sum()
    for values, weights in (real, (chosen.values, chosen.weights)):
        hourly = values[:, :, series].ravel()
        order = np.argsort(-hourly)
        reached = np.cumsum(np.repeat(weights / 24, 24)[order])
        curves.append(hourly[order][np.searchsorted(reached, at)])
    return curves[0], curves[1]
