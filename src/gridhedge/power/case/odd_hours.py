"""Hourly series that look wrong: spikes of load, sun at night, and noon at another hour."""

import re
from collections.abc import Iterator

import numpy as np

from gridhedge.arrays import Floats, Mask

_SUNNY = re.compile(r"solar|solaire|photovolt|(?<![a-z])(pv|sun)(?![a-z])")
_STORED = re.compile(r"csp|thermal|storage|battery")  # such plant does run at night
_NIGHT, _DARK = [23, 0, 1], 0.05  # of the best hour's mean
_NOON = (10.75, 14.75)  # o'clock, in standard time


def spikes(load: Floats) -> Mask:
    """[day, hour]: half again over the hours and over the days around it, or thrice those days."""
    from scipy.ndimage import median_filter

    hours = median_filter(load, size=(1, 7), mode="wrap")
    days = median_filter(load, size=(min(15, len(load) - 1 + len(load) % 2), 1), mode="wrap")
    return (load > 1.5 * np.maximum(hours, days)) | (load > 3 * days)


def sun_doubts(name: str, factors: Floats, weights: Floats) -> Iterator[str]:
    """For a profile as [day, hour], if its name says that it is the sun's."""
    mean = np.average(factors, axis=0, weights=weights)
    if not _SUNNY.search(name) or _STORED.search(name) or not mean.any():
        return
    if (night := mean[_NIGHT].mean()) > _DARK * mean.max():
        yield f"the sun shines at night: {name} gives {night:.2g} around midnight"
    turn = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24) @ mean
    noon = np.angle(turn) * 12 / np.pi % 24
    if abs(turn) > 0.3 * mean.sum() and not _NOON[0] <= noon <= _NOON[1]:
        yield f"{name} peaks at {int(noon):02}:{int(noon % 1 * 60):02}, far from noon"
