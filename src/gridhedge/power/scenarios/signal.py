"""Merit-order dispatch, and the price signal that stands in for marginal cost in equation 8."""

from dataclasses import dataclass, field

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.scenarios.draws import (
    Scenario,
    baseline_mw,
    capacity_factor,
    running_cost_per_kwh,
)
from gridhedge.power.scenarios.system import System

_NEGLIGIBLE = 1e-6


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


def merit_order(system: System, scenario: Scenario, capacity_mw: Floats) -> tuple[Floats, Floats]:
    """Serve baseline demand cheapest first, without storage.

    Returns generation [k, t, d, h] and marginal cost [t, d, h].
    """
    cost = running_cost_per_kwh(system, scenario)
    available = capacity_factor(system, scenario) * capacity_mw[:, :, None, None]
    left = baseline_mw(system, scenario).sum(axis=0)
    generation, marginal = np.zeros_like(available), np.zeros_like(left)
    periods = np.arange(len(system.years))
    for techs in np.argsort(cost, axis=0, kind="stable"):
        output = np.minimum(available[techs, periods], left)
        generation[techs, periods] = output
        marginal = np.where(output > _NEGLIGIBLE, cost[techs, periods, None, None], marginal)
        left = left - output
    scarce = np.maximum(marginal, system.case.tariff.scarcity_cost_per_kwh)
    return generation, np.where(left > _NEGLIGIBLE, scarce, marginal)


def price_signal(system: System, scenario: Scenario, reference_mw: Floats) -> Signal:
    """Marginal cost's deviation from its load-weighted mean, as a share of that mean."""
    _, marginal = merit_order(system, scenario, reference_mw)
    load = baseline_mw(system, scenario).sum(axis=0)
    mean = (system.yearly(marginal * load) / system.yearly(load))[:, None, None]
    signal = np.clip((marginal - mean) / np.maximum(mean, _NEGLIGIBLE), -1, 1)
    signal[np.abs(signal) < _NEGLIGIBLE] = 0
    return Signal(np.maximum(signal, 0), np.maximum(-signal, 0), (signal > 0).astype(float))
