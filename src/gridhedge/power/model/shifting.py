"""Load shifting. `shift_mw` is load moved out of an hour, and is negative if moved in.

Load leaves only dear hours and enters only the others, so one variable serves for both.
"""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.prices import premium_span
from gridhedge.power.scenarios.signal import Signal

Load = dict[tuple[str | int, ...], Expression]  # MW by group, year, day and hour


def add_shifting(m: Model, setting: Setting, scenario: Scenario, signal: Signal) -> None:
    system, position = setting.system, setting.shifting_groups
    level, dear = per_period(system, scenario.demand_level), Hourly(system.years, signal.dear)
    neutral = {name: Hourly(system.years, system.neutral_mw[g]) for name, g in position.items()}
    load = {(name, *s): neutral[name](*s) * level[s[0]] for name in position for s in m.steps}
    m.shifting_groups = pyo.Set(initialize=list(position))
    if setting.shifts_by_price:
        _add_shifts_by_price(m, setting, signal, load)
    else:
        _add_dispatched_shifts(m, setting, signal, load)
        _add_demand_floor(m, setting, scenario, load)

    moved = {s: dear(*s) * pyo.quicksum(m.shift_mw[g, *s] for g in position) for s in m.steps}
    discomfort = setting.case.demand.shifting_cost_per_kwh
    m.shifting_cost = pyo.Expression(
        m.periods, rule=lambda m, y: discomfort * yearly_gwh(system, moved, y) if position else 0
    )


def _add_dispatched_shifts(m: Model, setting: Setting, signal: Signal, load: Load) -> None:
    """Equation 13: a day's shifts sum to zero.

    Equation 14: |shift| <= flexibility x load, and shift <= that x premium / (cap - reference).
    """
    dear, span = Hourly(setting.system.years, signal.dear), premium_span(setting.system)
    movable = {key: setting.case.groups[str(key[0])].flexibility * mw for key, mw in load.items()}

    def bounds(m: Model, name: str, y: int, d: int, h: int) -> tuple[Expression, Expression]:
        most = movable[name, y, d, h]
        return most * (dear(y, d, h) - 1), most * dear(y, d, h)

    m.shift_mw = pyo.Var(m.shifting_groups, m.steps, bounds=bounds)
    m.shift_conservation = pyo.Constraint(
        m.shifting_groups,
        m.periods,
        m.days,
        rule=lambda m, g, y, d: pyo.quicksum(m.shift_mw[g, y, d, h] for h in m.hours) == 0,
    )
    m.shift_incentive = pyo.Constraint(
        m.shifting_groups,
        m.steps,
        rule=lambda m, g, *s: m.shift_mw[g, *s] <= movable[g, *s] * (1 / span) * m.premium[s],
    )


def _add_demand_floor(m: Model, setting: Setting, scenario: Scenario, load: Load) -> None:
    """Equation 11: a group's demand >= its minimum share of its load."""
    heat, reference = (
        Hourly(setting.system.years, scenario.heat_share),
        setting.system.reference_price,
    )

    def floor(m: Model, name: str, y: int, d: int, h: int) -> Expression:
        group = setting.case.groups[name]
        if _spare_share(setting, name) >= group.flexibility:
            return pyo.Constraint.Skip  # no price and shift can reach the floor
        elasticity = float(setting.elasticity[setting.shifting_groups[name]])
        kept = 1 - elasticity * (m.price[y, d, h] / reference - 1) + heat(y, d, h)
        return m.shift_mw[name, y, d, h] <= load[name, y, d, h] * (kept - group.minimum_share)

    m.demand_floor = pyo.Constraint(m.shifting_groups, m.steps, rule=floor)


def _add_shifts_by_price(m: Model, setting: Setting, signal: Signal, load: Load) -> None:
    """out = flexibility x load x premium / (cap - reference), whatever the system needs.

    shift = out - the hour's share of the day's out. Flexibility is cut to what equation 11 leaves.
    """
    years, span = setting.system.years, premium_span(setting.system)
    leaving, entering = Hourly(years, signal.leaving), Hourly(years, signal.entering)
    share = {
        name: min(setting.case.groups[name].flexibility, _spare_share(setting, name))
        for name in m.shifting_groups
    }
    out = {
        (g, *s): share[g] / span * load[g, *s] * leaving(*s) * m.premium[s]
        for g in m.shifting_groups
        for s in m.steps
    }
    m.shift_mw = pyo.Var(m.shifting_groups, m.steps)
    m.moved_mwh = pyo.Var(m.shifting_groups, m.periods, m.days)
    m.moved_in_a_day = pyo.Constraint(
        m.shifting_groups,
        m.periods,
        m.days,
        rule=lambda m, *day: m.moved_mwh[day] == sum(out[*day, h] for h in m.hours),
    )
    m.shift_follows_price = pyo.Constraint(
        m.shifting_groups,
        m.steps,
        rule=lambda m, g, y, d, h: (
            m.shift_mw[g, y, d, h] == out[g, y, d, h] - entering(y, d, h) * m.moved_mwh[g, y, d]
        ),
    )


def _spare_share(setting: Setting, name: str) -> float:
    """The share of a group's load that lies above its floor even at the highest price."""
    system, elasticity = setting.system, setting.elasticity[setting.shifting_groups[name]]
    highest = max(setting.case.tariff.cap_per_kwh, system.fixed_tariff.max())
    kept = 1 - elasticity * (highest / system.reference_price - 1)
    return float(kept - setting.case.groups[name].minimum_share)
