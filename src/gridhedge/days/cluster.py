"""Choose representative days with tsam, and measure how well they fit."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridhedge.arrays import Floats
from gridhedge.days.hourly import Days

_YEAR_DAYS = 365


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
    from tsam.timeseriesaggregation import TimeSeriesAggregation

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
        table = pd.DataFrame(
            rest[:, :, varying].reshape(-1, len(varying)), columns=map(str, varying)
        )
        table.index = pd.date_range("2001-01-01", periods=len(table), freq="h")
        with warnings.catch_warnings(action="ignore"):
            method = TimeSeriesAggregation(
                table, noTypicalPeriods=clusters, hoursPerPeriod=24, clusterMethod="hierarchical"
            )
            found = method.createTypicalPeriods()[table.columns].to_numpy()
        typical[:, :, varying] = found.reshape(clusters, 24, -1)
        sizes = np.array([method.clusterPeriodNoOccur[k] for k in range(clusters)], dtype=float)
        for j in varying:
            typical[:, :, j] = _with_mean(typical[:, :, j], sizes, rest[:, :, j])
    order = np.argsort(-sizes, kind="stable")
    return Representatives(
        [*special, *(f"typical_{k + 1}" for k in range(clusters))],
        np.append(np.ones(len(special)), sizes[order]) * _YEAR_DAYS / len(values),
        np.concatenate([values[list(special.values())], typical[order]]),
    )


def _with_mean(typical: Floats, sizes: Floats, real: Floats) -> Floats:
    """tsam's rescaling may stop short. Close the rest by moving toward the series' own limit."""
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
