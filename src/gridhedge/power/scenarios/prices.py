"""The prices that a tariff may reach, as data, and the shifting that follows from them alone."""

from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.schema import HOURS
from gridhedge.power.scenarios.signal import Signal
from gridhedge.power.scenarios.system import System


@dataclass(frozen=True)
class PriceRange:
    """By hour: the price at a signal of zero, and how far the signal may raise and lower it."""

    centre: Floats
    rise: Floats
    fall: Floats

    @staticmethod
    def of(system: System, is_dynamic: bool) -> "PriceRange":
        tariff, centre = system.case.tariff, system.fixed_tariff
        most = tariff.around_bands_per_kwh if is_dynamic else 0.0
        if most is None:
            centre, most = np.full(HOURS, system.reference_price), np.inf
        rise = np.clip(tariff.cap_per_kwh - centre, 0, most)
        return PriceRange(centre, rise, np.clip(centre - tariff.floor_per_kwh, 0, most))

    def likely(self, signal: Signal) -> Floats:  # [t, d, h]
        """The price of the rule that uses all of this range."""
        return self.centre + self.rise * signal.above - self.fall * signal.below


def premium_span(system: System) -> float:
    """The premium at which all that is flexible may move: from the reference price to the cap."""
    highest = max(system.case.tariff.cap_per_kwh, float(system.fixed_tariff.max()))
    span = highest - system.reference_price
    return span if span > 1e-9 * system.reference_price else np.inf


def with_shifts_by_price(system: System, signal: Signal, prices: PriceRange) -> Signal:
    """Moved load enters a day's other hours in proportion to their load.

    Less leaves on a day whose other hours could not take it all within equation 14's limit.
    """
    room = (1 - signal.dear) * system.neutral_mw.sum(axis=0)
    total = room.sum(axis=-1, keepdims=True)
    entering = np.divide(room, total, out=np.zeros_like(room), where=total > 0)
    premium = np.maximum(prices.centre - system.reference_price, 0) + prices.rise * signal.above
    most_out = (system.neutral_mw * signal.dear * premium / premium_span(system)).sum(axis=-1)
    overload = (entering * most_out[..., None] / system.neutral_mw).max(axis=(0, 3))[..., None]
    leaving = signal.dear * (total > 0) / np.maximum(overload, 1)
    return replace(signal, leaving=leaving, entering=entering)
