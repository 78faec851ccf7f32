"""The price signal that stands in for marginal cost in equation 8."""

from dataclasses import dataclass, field

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.scenarios.draws import Scenario, baseline_mw
from gridhedge.power.scenarios.merit import NEGLIGIBLE, merit_order
from gridhedge.power.scenarios.system import System


@dataclass(frozen=True)
class Signal:
    """The signal s in [-1, 1], split so that the model stays linear. All are [t, d, h].

    The last two are empty unless shifting follows the price alone.
    """

    above: Floats  # max(s, 0)
    below: Floats  # max(-s, 0)
    dear: Floats  # 1 in the hours that load may leave, else 0
    leaving: Floats = field(default_factory=lambda: np.zeros(0))  # share of the response that fits
    entering: Floats = field(default_factory=lambda: np.zeros(0))  # share of the day's moved load


def price_signal(system: System, scenario: Scenario, reference_mw: Floats) -> Signal:
    """Marginal cost's deviation from its load-weighted mean, as a share of that mean."""
    marginal = merit_order(system, scenario, reference_mw).marginal_cost
    load = baseline_mw(system, scenario).sum(axis=0)
    mean = (system.yearly(marginal * load) / system.yearly(load))[:, None, None]
    signal = np.clip((marginal - mean) / np.maximum(mean, NEGLIGIBLE), -1, 1)
    signal[np.abs(signal) < NEGLIGIBLE] = 0
    return Signal(np.maximum(signal, 0), np.maximum(-signal, 0), (signal > 0).astype(float))
