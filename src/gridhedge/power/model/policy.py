"""The renewable target and optional caps on a fuel's share and on emissions."""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Model, Setting, per_period
from gridhedge.power.scenarios.system import by_year


def add_policy(m: Model, setting: Setting) -> None:
    """Equation 7, as: non-renewable generation <= (1 - target) x served demand + shortfall.

    Generation is at least served demand, so this implies the paper's form. That form can be
    met by burning renewable surplus in storage losses, and this one cannot. Imports count as
    generation, and exports as demand.
    """
    system, policy, techs = setting.system, setting.case.policy, setting.case.technologies

    def capped(names: list[str], y: int, share: float, excess_gwh: Expression) -> Expression:
        generation = pyo.quicksum(m.generation_gwh[name, y] for name in names)
        served = m.demand_gwh[y] - m.unserved_gwh[y] + m.export_gwh[y]
        return generation - excess_gwh <= share * served

    target = per_period(system, by_year(policy.renewable_target, system.years))
    others = [name for name, tech in techs.items() if not tech.renewable]
    m.renewable_shortfall_gwh = pyo.Var(m.periods, bounds=(0, None))

    def renewable(m: Model, y: int) -> Expression:
        excess = m.renewable_shortfall_gwh[y] - m.non_renewable_import_gwh[y]
        return capped(others, y, 1 - target[y], excess)

    m.renewable_target = pyo.Constraint(m.periods, rule=renewable)

    caps = {
        f: per_period(system, by_year(c, system.years)) for f, c in policy.fuel_share_cap.items()
    }
    burners = {fuel: [name for name in techs if techs[name].fuel == fuel] for fuel in caps}
    m.capped_fuels = pyo.Set(initialize=list(caps))
    m.fuel_excess_gwh = pyo.Var(m.capped_fuels, m.periods, bounds=(0, None))
    m.fuel_share_cap = pyo.Constraint(
        m.capped_fuels,
        m.periods,
        rule=lambda m, f, y: capped(burners[f], y, caps[f][y], m.fuel_excess_gwh[f, y]),
    )

    _add_carbon_cap(m, setting)

    def penalty(m: Model, y: int) -> Expression:
        missed = m.renewable_shortfall_gwh[y] + pyo.quicksum(m.fuel_excess_gwh[f, y] for f in caps)
        cost = policy.shortfall_cost_per_kwh * (missed + m.must_run_shortfall_gwh[y])
        if policy.carbon_cap_mt is None:
            return cost
        return cost + system.per_kwh(policy.carbon_excess_usd_per_t) * m.carbon_excess_kt[y]

    m.policy_penalty = pyo.Expression(m.periods, rule=penalty)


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
