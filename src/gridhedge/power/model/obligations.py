"""Limits on generation other than capacity: energy budgets, must-run levels and fuel supply."""

import numpy as np
import pyomo.core as pyo

from gridhedge.power.case.forecast import by_year
from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.model.investment import installed_mw
from gridhedge.power.scenarios.draws import Scenario, capacity_factor, energy_budgets_gwh


def add_energy_budgets(m: Model, setting: Setting, scenario: Scenario) -> None:
    """generation in a year or a season <= the fleet's budget + GWh per MW x capacity built."""
    system, budgets = setting.system, setting.case.energy_budgets
    installed = installed_mw(m, setting)
    capacity = {
        name: np.array([installed[name, y] for y in system.years], dtype=object)
        for name in setting.case.technologies
    }
    allowed = energy_budgets_gwh(system, scenario, capacity)
    most = {name: per_period(system, gwh) for name, gwh in allowed.items()}

    def within(m: Model, name: str, y: int) -> Expression:
        technology, days = budgets[name].technology, system.days_in(budgets[name].season).tolist()
        steps = [(d, h) for d in m.days for h in m.hours if days[d]]
        gwh = pyo.quicksum(days[d] / 1e3 * m.generation_mw[technology, y, d, h] for d, h in steps)
        return gwh <= most[name][y]

    m.energy_budget = pyo.Constraint(list(budgets), m.periods, rule=within)


def add_must_run(m: Model, setting: Setting, scenario: Scenario) -> None:
    """generation + shortfall >= share x capacity factor x capacity, in each hour."""
    system, capacity = setting.system, installed_mw(m, setting)
    factors = capacity_factor(system, scenario)
    least = {
        name: Hourly(system.years, share[:, None, None] * factor)
        for name, share, factor in zip(
            setting.case.technologies, system.must_run_share, factors, strict=True
        )
        if share.any()
    }

    def level(m: Model, name: str, y: int, d: int, h: int) -> Expression:
        given = m.generation_mw[name, y, d, h] + m.must_run_shortfall_mw[name, y, d, h]
        return given >= least[name](y, d, h) * capacity[name, y]

    m.must_run_shortfall_mw = pyo.Var(list(least), m.steps, bounds=(0, None))
    m.must_run = pyo.Constraint(list(least), m.steps, rule=level)
    m.must_run_shortfall_gwh = pyo.Expression(
        m.periods,
        rule=lambda m, y: sum(yearly_gwh(system, m.must_run_shortfall_mw, n, y) for n in least),
    )


def add_take_or_pay(m: Model, setting: Setting, scenario: Scenario) -> None:
    """fuel burnt + untaken fuel >= the contract, in thousands of MMBtu. Both are paid for."""
    system, fuels = setting.system, setting.case.fuels
    contract, price = {}, {}
    for f, fuel in enumerate(fuels):
        if system.take_or_pay_mmbtu[f].any():
            contract[fuel] = per_period(system, system.take_or_pay_mmbtu[f] / 1e3)
            price[fuel] = per_period(system, system.per_kwh(scenario.fuel_usd_per_mmbtu[f]))

    def covered(m: Model, fuel: str, y: int) -> Expression:
        return _burnt(m, setting, fuel, y) + m.untaken_fuel[fuel, y] >= contract[fuel][y]

    m.untaken_fuel = pyo.Var(list(contract), m.periods, bounds=(0, None))
    m.take_or_pay = pyo.Constraint(list(contract), m.periods, rule=covered)
    m.untaken_fuel_cost = pyo.Expression(
        m.periods, rule=lambda m, y: sum(price[f][y] * m.untaken_fuel[f, y] for f in contract)
    )


def add_fuel_limits(m: Model, setting: Setting) -> None:
    """fuel burnt <= its supply, in thousands of MMBtu."""
    system, burners = setting.system, setting.case.technologies.values()
    supply = {
        name: per_period(system, by_year(fuel.max_mmbtu, system.years) / 1e3)
        for name, fuel in setting.case.fuels.items()
        if fuel.max_mmbtu is not None and any(tech.fuel == name for tech in burners)
    }
    m.fuel_limit = pyo.Constraint(
        list(supply), m.periods, rule=lambda m, f, y: _burnt(m, setting, f, y) <= supply[f][y]
    )


def _burnt(m: Model, setting: Setting, fuel: str, year: int) -> Expression:
    burners = {n: tech for n, tech in setting.case.technologies.items() if tech.fuel == fuel}
    return sum(t.heat_rate_mmbtu_per_mwh * m.generation_gwh[n, year] for n, t in burners.items())
