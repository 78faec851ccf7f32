"""The renewable target and optional caps on a fuel's share."""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Model, Setting, per_period
from gridhedge.power.scenarios.system import by_year


def add_policy(m: Model, setting: Setting) -> None:
    """Equation 7, as: non-renewable generation <= (1 - target) x served demand + shortfall.

    Generation is at least served demand, so this implies the paper's form. That form can be
    met by burning renewable surplus in storage losses, and this one cannot.
    """
    system, policy, techs = setting.system, setting.case.policy, setting.case.technologies

    def capped(names: list[str], y: int, share: float, excess_gwh: Expression) -> Expression:
        generation = pyo.quicksum(m.generation_gwh[name, y] for name in names)
        return generation - excess_gwh <= share * (m.demand_gwh[y] - m.unserved_gwh[y])

    target = per_period(system, by_year(policy.renewable_target, system.years))
    others = [name for name, tech in techs.items() if not tech.renewable]
    m.renewable_shortfall_gwh = pyo.Var(m.periods, bounds=(0, None))
    m.renewable_target = pyo.Constraint(
        m.periods, rule=lambda m, y: capped(others, y, 1 - target[y], m.renewable_shortfall_gwh[y])
    )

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

    m.policy_penalty = pyo.Expression(
        m.periods,
        rule=lambda m, y: (
            policy.shortfall_cost_per_kwh
            * (m.renewable_shortfall_gwh[y] + pyo.quicksum(m.fuel_excess_gwh[f, y] for f in caps))
        ),
    )
