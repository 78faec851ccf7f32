"""Demand: its response to price, and the value of what is given up."""

from itertools import pairwise

import numpy as np
import pyomo.core as pyo

from gridhedge.arrays import Floats
from gridhedge.power.model.inputs import Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.model.shifting import add_shifting
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.signal import Signal
from gridhedge.power.scenarios.system import System


def add_demand(m: Model, setting: Setting, scenario: Scenario, signal: Signal) -> None:
    """Equations 10, 12 and 19, summed over groups.

    demand = baseline (1 - elasticity (price - reference) / reference) + heat - load moved out
    """
    system, years = setting.system, setting.system.years
    level = per_period(system, scenario.demand_level)
    heat = Hourly(years, scenario.heat_share)
    neutral = Hourly(years, system.neutral_mw.sum(axis=0))
    response = Hourly(years, setting.response_mw.sum(axis=0))
    add_shifting(m, setting, scenario, signal)

    m.baseline_mw = {s: level[s[0]] * (neutral(*s) + neutral(*s) * heat(*s)) for s in m.steps}
    m.given_up_mw = {
        s: response(*s) * level[s[0]] * (m.price[s] - system.reference_price) for s in m.steps
    }
    m.unshifted_mw = {s: m.baseline_mw[s] - m.given_up_mw[s] for s in m.steps}
    m.demand_mw = {
        s: m.unshifted_mw[s] - pyo.quicksum(m.shift_mw[g, *s] for g in m.shifting_groups)
        for s in m.steps
    }
    # Shifts cancel over each day, so a year's energy leaves them out.
    m.demand_gwh = pyo.Expression(
        m.periods, rule=lambda m, y: yearly_gwh(system, m.unshifted_mw, y)
    )
    _add_consumption_value(m, setting, scenario)


def demand_curve(system: System) -> tuple[Floats, Floats]:
    """The breakpoints of the price, and (price^2 - reference^2) / 2 at each."""
    tariff, reference = system.case.tariff, system.reference_price
    count = system.case.finance.value_segments + 1
    lowest = min(tariff.floor_per_kwh, system.fixed_tariff.min())
    highest = max(tariff.cap_per_kwh, system.fixed_tariff.max())
    sides = np.linspace(lowest, reference, count), np.linspace(reference, highest, count)
    points = np.unique(np.concatenate(sides))
    return points, (points**2 - reference**2) / 2


def _add_consumption_value(m: Model, setting: Setting, scenario: Scenario) -> None:
    """The area under the linear demand curve between the reference price and the price.

    It is response x (price^2 - reference^2) / 2, written as chords between breakpoints.
    """
    system = setting.system
    if not setting.case.finance.value_consumption:
        m.consumption_value = pyo.Expression(m.periods, initialize=0)
        return
    reference, (points, area) = system.reference_price, demand_curve(system)
    if setting.switches.dynamic_tariff:
        segments = list(pairwise(points.tolist())) or [(reference, reference)]
        m.segments = pyo.RangeSet(0, len(segments) - 1)
        m.price_segment = pyo.Var(
            m.segments, m.steps, bounds=lambda m, n, *s: (0, segments[n][1] - segments[n][0])
        )
        parts = {s: [m.price_segment[n, *s] for n in range(len(segments))] for s in m.steps}
        m.demand_curve = pyo.Constraint(
            m.steps, rule=lambda m, *s: float(points[0]) + pyo.quicksum(parts[s]) == m.price[s]
        )
        slopes = [(low + high) / 2 for low, high in segments]
        unit_area = {
            s: float(area[0]) + pyo.quicksum(a * v for a, v in zip(slopes, parts[s], strict=True))
            for s in m.steps
        }
    else:
        unit_area = {s: float(np.interp(m.price[s], points, area)) for s in m.steps}

    level = per_period(system, scenario.demand_level)
    response = Hourly(system.years, setting.response_mw.sum(axis=0))
    lost = {s: response(*s) * unit_area[s] for s in m.steps}
    m.consumption_value = pyo.Expression(
        m.periods, rule=lambda m, y: level[y] * yearly_gwh(system, lost, y)
    )
