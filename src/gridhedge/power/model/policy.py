"""The renewable target and optional caps on a fuel's share and on emissions."""

import pyomo.core as pyo

from gridhedge.power.case.forecast import by_year
from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.model.investment import installed_mw
from gridhedge.power.scenarios.draws import Scenario, capacity_factor


def add_policy(m: Model, setting: Setting, scenario: Scenario) -> None:
    """penalty = what targets, caps and must-run levels are missed by, at their prices."""
    system, policy = setting.system, setting.case.policy
    _add_renewable_target(m, setting)
    _add_fuel_share_caps(m, setting, scenario)
    _add_carbon_cap(m, setting)

    def penalty(m: Model, y: int) -> Expression:
        excess = pyo.quicksum(m.fuel_excess_gwh[f, y] for f in m.capped_fuels)
        missed = m.renewable_shortfall_gwh[y] + excess + m.must_run_shortfall_gwh[y]
        cost = policy.shortfall_cost_per_kwh * missed
        if policy.carbon_cap_mt is None:
            return cost
        return cost + system.per_kwh(policy.carbon_excess_usd_per_t) * m.carbon_excess_kt[y]

    m.policy_penalty = pyo.Expression(m.periods, rule=penalty)


def _add_renewable_target(m: Model, setting: Setting) -> None:
    """Equation 7, as: non-renewable generation <= (1 - target) x served demand + shortfall.

    Generation is at least served demand, so this implies the paper's form. That form can be
    met by burning renewable surplus in storage losses, and this one cannot. Imports count as
    generation, and exports as demand. With `strict_shares`, exports count as at least as renewable
    as any link's imports, so nothing is gained by buying and selling the same energy.
    """
    system, case = setting.system, setting.case
    target = per_period(system, by_year(case.policy.renewable_target, system.years))
    others = [name for name, tech in case.technologies.items() if not tech.renewable]
    greenest = max((link.renewable_share for link in case.links.values()), default=0)
    m.renewable_shortfall_gwh = pyo.Var(m.periods, bounds=(0, None))

    def within(m: Model, y: int) -> Expression:
        generation = pyo.quicksum(m.generation_gwh[name, y] for name in others)
        excess = m.renewable_shortfall_gwh[y] - m.non_renewable_import_gwh[y]
        if case.policy.strict_shares:
            excess -= max(greenest - target[y], 0) * m.export_gwh[y]
        return generation - excess <= (1 - target[y]) * _served_gwh(m, y)

    m.renewable_target = pyo.Constraint(m.periods, rule=within)


def _add_fuel_share_caps(m: Model, setting: Setting, scenario: Scenario) -> None:
    """generation from a fuel <= its share x served demand + excess.

    With `strict_shares`, rented plant counts toward every cap, and not only that of its own fuel.
    """
    system, case, techs = setting.system, setting.case, setting.case.technologies
    caps = case.policy.fuel_share_cap
    cap = {fuel: per_period(system, by_year(own, system.years)) for fuel, own in caps.items()}
    rented = case.reliability.emergency_technology if case.policy.strict_shares and caps else None
    if rented:
        _add_rented_output(m, setting, scenario, rented)
    m.capped_fuels = pyo.Set(initialize=list(caps))
    m.fuel_excess_gwh = pyo.Var(m.capped_fuels, m.periods, bounds=(0, None))

    def within(m: Model, fuel: str, y: int) -> Expression:
        generation = pyo.quicksum(m.generation_gwh[n, y] for n in techs if techs[n].fuel == fuel)
        if rented and techs[rented].fuel != fuel:
            generation += yearly_gwh(system, m.rented_mw, y)
        return generation - m.fuel_excess_gwh[fuel, y] <= cap[fuel][y] * _served_gwh(m, y)

    m.fuel_share_cap = pyo.Constraint(m.capped_fuels, m.periods, rule=within)


def _add_rented_output(m: Model, setting: Setting, scenario: Scenario, name: str) -> None:
    """rented output >= generation - capacity factor x capacity, for the technology that it is."""
    system, capacity = setting.system, installed_mw(m, setting)
    place = list(setting.case.technologies).index(name)
    factor = Hourly(system.years, capacity_factor(system, scenario)[place])
    m.rented_mw = pyo.Var(m.steps, bounds=(0, None))
    m.rented_output = pyo.Constraint(
        m.steps,
        rule=lambda m, *s: (
            m.rented_mw[s] >= m.generation_mw[name, *s] - factor(*s) * capacity[name, s[0]]
        ),
    )


def _served_gwh(m: Model, year: int) -> Expression:
    return m.demand_gwh[year] - m.unserved_gwh[year] + m.export_gwh[year]


def _add_carbon_cap(m: Model, setting: Setting) -> None:
    """emissions <= cap + excess, in thousands of tonnes."""
    system, given = setting.system, setting.case.policy.carbon_cap_mt
    if given is None:
        return
    cap = per_period(system, 1e3 * by_year(given, system.years))
    rates = dict(zip(setting.case.technologies, system.tco2_per_mwh.tolist(), strict=True))

    def within(m: Model, y: int) -> Expression:
        emitted = sum(rate * m.generation_gwh[name, y] for name, rate in rates.items() if rate)
        return emitted - m.carbon_excess_kt[y] <= cap[y]

    m.carbon_excess_kt = pyo.Var(m.periods, bounds=(0, None))
    m.carbon_cap = pyo.Constraint(m.periods, rule=within)
