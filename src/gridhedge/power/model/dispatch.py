"""Hourly generation, the balance, and firm capacity."""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.model.investment import installed_mw
from gridhedge.power.scenarios.draws import Scenario, capacity_factor


def add_dispatch(m: Model, setting: Setting, scenario: Scenario) -> None:
    """Equation 3: generation + discharge - charge + net imports + unserved = demand.

    Equations 4 and 20: generation <= capacity factor x capacity. It is a bound on the variable
    where capacity is data. Rented plant adds to what the technology that it runs as can give.
    """
    system, names = setting.system, list(setting.case.technologies)
    capacity = installed_mw(m, setting)
    factors = capacity_factor(system, scenario)
    factor = {name: Hourly(system.years, factors[k]) for k, name in enumerate(names)}
    rented = setting.case.reliability.emergency_technology
    chosen = [name for name in names if name in setting.assets or name == rented]
    m.technologies = pyo.Set(initialize=names)
    m.emergency_mw = pyo.Var(m.periods, bounds=(0, None))

    def available(name: str, y: int, d: int, h: int) -> Expression:
        own = factor[name](y, d, h) * capacity[name, y]
        return own + m.emergency_mw[y] if name == rented else own

    m.generation_mw = pyo.Var(
        m.technologies,
        m.steps,
        bounds=lambda m, name, *s: (0, None if name in chosen else available(name, *s)),
    )
    m.generation_limit = pyo.Constraint(
        chosen,
        m.steps,
        rule=lambda m, *index: m.generation_mw[index] <= available(*index),
    )
    m.unserved_mw = pyo.Var(m.steps, bounds=(0, None))

    def balance(m: Model, *s: int) -> Expression:
        generation = pyo.quicksum(m.generation_mw[name, *s] for name in names)
        # All on one side, or Python may swap the sides and with them the sign of the dual.
        return (
            generation
            + m.net_discharge_mw[s]
            + m.net_import_mw[s]
            + m.unserved_mw[s]
            - m.demand_mw[s]
            == 0
        )

    m.balance = pyo.Constraint(m.steps, rule=balance)
    m.generation_gwh = pyo.Expression(
        m.technologies, m.periods, rule=lambda m, k, y: yearly_gwh(system, m.generation_mw, k, y)
    )
    m.unserved_gwh = pyo.Expression(
        m.periods, rule=lambda m, y: yearly_gwh(system, m.unserved_mw, y)
    )


def add_reserve(m: Model, setting: Setting, scenario: Scenario) -> None:
    """firm capacity and imports + rented emergency plant >= (1 + margin) x peak demand."""
    capacity = installed_mw(m, setting)
    thermal = per_period(setting.system, scenario.thermal_level)
    m.peak_mw = pyo.Var(m.periods, bounds=(0, None))
    m.peak = pyo.Constraint(m.steps, rule=lambda m, *s: m.peak_mw[s[0]] >= m.demand_mw[s])

    def reserve(m: Model, y: int) -> Expression:
        firm = pyo.quicksum(
            tech.firm_share * (thermal[y] if tech.fuel else 1) * capacity[name, y]
            for name, tech in setting.case.technologies.items()
        )
        required = (1 + setting.case.reliability.reserve_margin) * m.peak_mw[y]
        return firm + m.storage_firm_mw[y] + m.firm_import_mw[y] + m.emergency_mw[y] >= required

    m.reserve = pyo.Constraint(m.periods, rule=reserve)
