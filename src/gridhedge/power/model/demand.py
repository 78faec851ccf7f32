"""Demand: its response to price, load shifting, and the value of what is given up."""

from itertools import pairwise

import numpy as np
import pyomo.core as pyo

from gridhedge.power.case.schema import HOURS
from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.signal import Signal


def add_demand(m: Model, setting: Setting, scenario: Scenario, signal: Signal) -> None:
    """Equations 10, 12 and 19, summed over groups.

    demand = baseline (1 - elasticity (price - reference) / reference) + heat - load moved out
    """
    system, years = setting.system, setting.system.years
    level = per_period(system, scenario.demand_level)
    heat = Hourly(years, scenario.heat_share)
    neutral = Hourly(years, system.neutral_mw.sum(axis=0))
    response = Hourly(years, setting.response_mw.sum(axis=0))
    _add_shifting(m, setting, scenario, signal)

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


def _add_shifting(m: Model, setting: Setting, scenario: Scenario, signal: Signal) -> None:
    """Equations 11, 13 and 14. `shift_mw` is load moved out of an hour, negative if moved in.

    Load leaves only dear hours and enters only the others, so one variable serves for both.
    """
    system, groups, years = setting.system, setting.case.groups, setting.system.years
    level = per_period(system, scenario.demand_level)
    dear, heat = Hourly(years, signal.dear), Hourly(years, scenario.heat_share)
    position, reference = setting.shifting_groups, system.reference_price
    neutral = {name: Hourly(years, system.neutral_mw[g]) for name, g in position.items()}
    highest = max(setting.case.tariff.cap_per_kwh, float(system.fixed_tariff.max()))
    m.shifting_groups = pyo.Set(initialize=list(position))
    movable = {
        (name, *s): groups[name].flexibility * neutral[name](*s) * level[s[0]]
        for name in position
        for s in m.steps
    }

    def bounds(m: Model, name: str, y: int, d: int, h: int) -> tuple[Expression, Expression]:
        most = movable[name, y, d, h]
        return most * (dear(y, d, h) - 1), most * dear(y, d, h)

    m.shift_mw = pyo.Var(m.shifting_groups, m.steps, bounds=bounds)
    m.shift_conservation = pyo.Constraint(
        m.shifting_groups,
        m.periods,
        m.days,
        rule=lambda m, g, y, d: pyo.quicksum(m.shift_mw[g, y, d, h] for h in range(HOURS)) == 0,
    )
    # All that is flexible may move once the premium spans the reference price to the cap.
    per_premium = 1 / (highest - reference) if highest > reference * (1 + 1e-9) else 0.0
    m.shift_incentive = pyo.Constraint(
        m.shifting_groups,
        m.steps,
        rule=lambda m, g, *s: m.shift_mw[g, *s] <= movable[g, *s] * per_premium * m.premium[s],
    )

    def floor(m: Model, name: str, y: int, d: int, h: int) -> Expression:
        group, elasticity = groups[name], float(setting.elasticity[position[name]])
        if 1 - elasticity * (highest / reference - 1) - group.flexibility >= group.minimum_share:
            return pyo.Constraint.Skip  # no price and shift can reach the floor
        kept = 1 - elasticity * (m.price[y, d, h] / reference - 1) + heat(y, d, h)
        spare = neutral[name](y, d, h) * level[y] * (kept - group.minimum_share)
        return m.shift_mw[name, y, d, h] <= spare

    m.demand_floor = pyo.Constraint(m.shifting_groups, m.steps, rule=floor)

    moved = {s: dear(*s) * pyo.quicksum(m.shift_mw[g, *s] for g in position) for s in m.steps}
    discomfort = setting.case.demand.shifting_cost_per_kwh
    m.shifting_cost = pyo.Expression(
        m.periods, rule=lambda m, y: discomfort * yearly_gwh(system, moved, y) if position else 0
    )


def _add_consumption_value(m: Model, setting: Setting, scenario: Scenario) -> None:
    """The area under the linear demand curve between the reference price and the price.

    It is response x (price^2 - reference^2) / 2, written as chords between breakpoints.
    """
    system, finance, tariff = setting.system, setting.case.finance, setting.case.tariff
    if not finance.value_consumption:
        m.consumption_value = pyo.Expression(m.periods, initialize=0)
        return
    reference, count = system.reference_price, finance.value_segments + 1
    lowest = min(tariff.floor_per_kwh, system.fixed_tariff.min())
    highest = max(tariff.cap_per_kwh, system.fixed_tariff.max())
    sides = np.linspace(lowest, reference, count), np.linspace(reference, highest, count)
    points = np.unique(np.concatenate(sides))
    area = (points**2 - reference**2) / 2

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
