"""The tariff rule (first stage) and the hourly price that follows from it."""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period
from gridhedge.power.scenarios.draws import baseline_mw, named_scenario
from gridhedge.power.scenarios.signal import Signal


def add_tariff(m: Model, setting: Setting, signal: Signal) -> None:
    """Equations 8 and 9: price = base + up max(s, 0) - down max(-s, 0), within floor and cap."""
    system = setting.system
    if not setting.switches.dynamic_tariff:
        fixed = system.fixed_tariff.tolist()
        m.price = {(y, d, h): fixed[h] for y, d, h in m.steps}
        m.premium = {step: max(p - system.reference_price, 0) for step, p in m.price.items()}
        return

    floor, cap = setting.case.tariff.floor_per_kwh, setting.case.tariff.cap_per_kwh
    m.base_price = pyo.Var(m.periods, bounds=(floor, cap))
    m.up_slope = pyo.Var(m.periods, m.hours, bounds=(0, cap - floor))
    m.down_slope = pyo.Var(m.periods, bounds=(0, cap - floor))
    m.price_cap = pyo.Constraint(
        m.periods, m.hours, rule=lambda m, y, h: m.base_price[y] + m.up_slope[y, h] <= cap
    )
    m.price_floor = pyo.Constraint(
        m.periods, rule=lambda m, y: m.base_price[y] - m.down_slope[y] >= floor
    )
    _add_affordability(m, setting)

    above, below = Hourly(system.years, signal.above), Hourly(system.years, signal.below)
    m.premium = {(y, d, h): above(y, d, h) * m.up_slope[y, h] for y, d, h in m.steps}
    m.price = {
        (y, d, h): m.base_price[y] + premium - below(y, d, h) * m.down_slope[y]
        for (y, d, h), premium in m.premium.items()
    }


def _add_affordability(m: Model, setting: Setting) -> None:
    """The central scenario's load-weighted mean price <= affordability x reference price."""
    system = setting.system
    central = named_scenario(system, setting.case.central_scenario)
    signal, load = setting.signal(central), baseline_mw(system, central).sum(axis=0)
    share = load * system.weight_days[:, None] / system.yearly(load)[:, None, None]
    up = per_period(system, (share * signal.above).sum(axis=1))
    down = per_period(system, (share * signal.below).sum(axis=(1, 2)))
    limit = setting.case.tariff.affordability * system.reference_price

    def rule(m: Model, y: int) -> Expression:
        raised = pyo.quicksum(up[y][h] * m.up_slope[y, h] for h in m.hours)
        return m.base_price[y] + raised - down[y] * m.down_slope[y] <= limit

    m.affordability = pyo.Constraint(m.periods, rule=rule)
