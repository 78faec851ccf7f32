"""Costs, revenue, the subsidy and the objective."""

import pyomo.core as pyo

from gridhedge.power.costs.assets import millions_per_mw
from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, per_period, yearly_gwh
from gridhedge.power.scenarios.draws import Scenario, running_cost_per_kwh
from gridhedge.power.scenarios.signal import Signal

# Charged on each slope as if it were a price on this share of base-year demand, so that a slope
# that no scenario uses is zero.
TIE_BREAK_SHARE = 1e-7


def add_subsidy(m: Model, setting: Setting, scenario: Scenario, signal: Signal) -> None:
    """subsidy >= cash cost - revenue, with the lifeline (equation 15) in the revenue.

    Payments between zones count here and not in the objective, where they would cancel.
    Price x demand is linearised as price x baseline + billing price x (served - baseline).
    """
    system, case = setting.system, setting.case
    running = running_cost_per_kwh(system, scenario)
    cost = {name: per_period(system, running[k]) for k, name in enumerate(case.technologies)}
    rent = millions_per_mw(system, case.reliability.emergency_usd_per_kw_year)
    network = millions_per_mw(system, case.reliability.network_usd_per_kw_year)
    m.operating_cost = pyo.Expression(
        m.periods,
        rule=lambda m, y: (
            pyo.quicksum(cost[name][y] * m.generation_gwh[name, y] for name in cost)
            + m.storage_cost[y]
            + rent * m.emergency_mw[y]
            + network * m.peak_mw[y]
            + m.trade_cost[y]
            + m.untaken_fuel_cost[y]
        ),
    )

    lifeline = Hourly(system.years, system.lifeline_mw)
    billing = Hourly(system.years, setting.billing_price(signal))
    # At one price for all hours, a day's shifts cancel.
    shifting = m.shifting_groups if case.finance.bill_shifted_load else ()
    billed = {
        s: (m.baseline_mw[s] - lifeline(*s)) * m.price[s]
        + system.lifeline_price * lifeline(*s)
        - billing(*s)
        * (m.given_up_mw[s] + m.unserved_mw[s] + sum(m.shift_mw[g, *s] for g in shifting))
        for s in m.steps
    }

    def gap(m: Model, y: int) -> Expression:
        revenue = setting.fitted.revenue_share * yearly_gwh(system, billed, y)
        cash = m.fixed_cost[y] + m.operating_cost[y] + m.paid_to_zones[y]
        return m.subsidy[y] >= cash - revenue

    m.subsidy = pyo.Var(m.periods, bounds=(0, None))
    m.subsidy_covers_gap = pyo.Constraint(m.periods, rule=gap)


def add_costs(m: Model, setting: Setting) -> None:
    """Equations 1 and 2, for one zone and scenario, in discounted millions."""
    system, case = setting.system, setting.case
    weight = per_period(system, system.period_weight)
    lost_load = system.per_kwh(case.reliability.lost_load_usd_per_mwh)

    def first_stage(y: int) -> Expression:
        if not setting.switches.dynamic_tariff:
            return m.fixed_cost[y]
        down = m.down_slope[y] if setting.has_base_price else sum(m.down_slope[y, :])
        slopes = down + sum(m.up_slope[y, :])
        return m.fixed_cost[y] + TIE_BREAK_SHARE * case.demand.base_year_gwh * slopes

    def second_stage(y: int) -> Expression:
        return (
            m.operating_cost[y]
            + lost_load * m.unserved_gwh[y]
            + m.policy_penalty[y]
            + m.shifting_cost[y]
            + case.finance.cost_of_public_funds * m.subsidy[y]
            + m.consumption_value[y]
        )

    m.first_stage_cost = pyo.Expression(expr=sum(w * first_stage(y) for y, w in weight.items()))
    m.cost = pyo.Expression(
        expr=m.first_stage_cost + sum(w * second_stage(y) for y, w in weight.items())
    )
