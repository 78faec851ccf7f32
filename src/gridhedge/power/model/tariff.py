"""The tariff rule (first stage) and the hourly price that follows from it."""

from collections.abc import Callable

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period
from gridhedge.power.scenarios.draws import baseline_mw, named_scenario
from gridhedge.power.scenarios.signal import Signal


def add_tariff(m: Model, setting: Setting, signal: Signal) -> None:
    """Sets `price`, and `premium`, the part of it that moves load out of an hour."""
    system = setting.system
    if not setting.switches.dynamic_tariff:
        fixed = system.fixed_tariff.tolist()
        m.price = {(y, d, h): fixed[h] for y, d, h in m.steps}
        m.premium = {step: max(p - system.reference_price, 0) for step, p in m.price.items()}
    elif setting.has_base_price:
        _add_base_price_rule(m, setting, signal)
    else:
        _add_rule_around_bands(m, setting, signal)


def _add_base_price_rule(m: Model, setting: Setting, signal: Signal) -> None:
    """Equations 8 and 9: price = base + up max(s, 0) - down max(-s, 0), within floor and cap."""
    system = setting.system
    floor, cap = setting.case.tariff.floor_per_kwh, setting.case.tariff.cap_per_kwh
    # Shifts that follow the premium exactly must not pass what is flexible.
    steepest = float(setting.prices.rise[0]) if setting.shifts_by_price else cap - floor
    m.base_price = pyo.Var(m.periods, bounds=(floor, cap))
    m.up_slope = pyo.Var(m.periods, m.hours, bounds=(0, steepest))
    m.down_slope = pyo.Var(m.periods, bounds=(0, cap - floor))
    m.price_cap = pyo.Constraint(
        m.periods, m.hours, rule=lambda m, y, h: m.base_price[y] + m.up_slope[y, h] <= cap
    )
    m.price_floor = pyo.Constraint(
        m.periods, rule=lambda m, y: m.base_price[y] - m.down_slope[y] >= floor
    )
    up, down = _central_weights(setting)

    def mean_price(y: int) -> Expression:
        raised = pyo.quicksum(up[y][h] * m.up_slope[y, h] for h in m.hours)
        return m.base_price[y] + raised - sum(down[y]) * m.down_slope[y]

    _add_affordability(m, setting, mean_price)
    above, below = Hourly(system.years, signal.above), Hourly(system.years, signal.below)
    m.premium = {(y, d, h): above(y, d, h) * m.up_slope[y, h] for y, d, h in m.steps}
    m.price = {
        (y, d, h): m.base_price[y] + premium - below(y, d, h) * m.down_slope[y]
        for (y, d, h), premium in m.premium.items()
    }


def _add_rule_around_bands(m: Model, setting: Setting, signal: Signal) -> None:
    """Section 3.1: price = band + up max(s, 0) - down max(-s, 0), with each slope limited."""
    system, prices = setting.system, setting.prices
    band, rise, fall = prices.centre.tolist(), prices.rise.tolist(), prices.fall.tolist()
    m.up_slope = pyo.Var(m.periods, m.hours, bounds=lambda m, y, h: (0, rise[h]))
    m.down_slope = pyo.Var(m.periods, m.hours, bounds=lambda m, y, h: (0, fall[h]))
    up, down = _central_weights(setting)

    def mean_price(y: int) -> Expression:
        """The bands count as the reference price, so that they are affordable as they are."""
        moved = (up[y][h] * m.up_slope[y, h] - down[y][h] * m.down_slope[y, h] for h in m.hours)
        return system.reference_price + sum(moved)

    _add_affordability(m, setting, mean_price)
    above, below, dear = (
        Hourly(system.years, a) for a in (signal.above, signal.below, signal.dear)
    )
    m.price = {
        (y, d, h): band[h] + above(y, d, h) * m.up_slope[y, h] - below(y, d, h) * m.down_slope[y, h]
        for y, d, h in m.steps
    }
    m.premium = {s: dear(*s) * (price - system.reference_price) for s, price in m.price.items()}


def _add_affordability(m: Model, setting: Setting, mean: Callable[[int], Expression]) -> None:
    """The central scenario's load-weighted mean price <= affordability x reference price."""
    limit = setting.case.tariff.affordability * setting.system.reference_price
    m.affordability = pyo.Constraint(m.periods, rule=lambda m, y: mean(y) <= limit)


def _central_weights(setting: Setting) -> list[dict[int, list[float]]]:
    """By period and hour: each side of the signal, weighted by the share of central load."""
    system = setting.system
    central = named_scenario(system, setting.case.central_scenario)
    signal, load = setting.signal(central), baseline_mw(system, central).sum(axis=0)
    share = load * system.weight_days[:, None] / system.yearly(load)[:, None, None]
    return [per_period(system, (share * side).sum(axis=1)) for side in (signal.above, signal.below)]
