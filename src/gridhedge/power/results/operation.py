"""How a zone runs in one scenario, as arrays: from a solution, or in the base year."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.schema import STORAGE_ENERGY, STORAGE_POWER
from gridhedge.power.costs.calibration import Fitted, base_year, fleet_cost_millions
from gridhedge.power.decisions import SLOPES, Families, tariff_rule
from gridhedge.power.model.demand import demand_curve
from gridhedge.power.model.finance import TIE_BREAK_SHARE
from gridhedge.power.model.inputs import Setting
from gridhedge.power.results.lines import AtZone
from gridhedge.power.scenarios.draws import Scenario, baseline_mw, undisturbed
from gridhedge.power.scenarios.merit import merit_order
from gridhedge.power.scenarios.signal import Signal
from gridhedge.power.scenarios.system import System
from gridhedge.power.scenarios.trade import Trade


@dataclass(frozen=True)
class Operation:
    """Hourly arrays end in [t, d, h]."""

    system: System
    fitted: Fitted
    scenario: Scenario
    price: Floats
    signal: Floats
    baseline_mw: Floats  # by group
    demand_mw: Floats  # by group
    generation_mw: Floats  # by technology
    import_mw: Floats  # by link and then by line, at the busbar
    export_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    state_of_charge_mwh: Floats
    unserved_mw: Floats
    emergency_mw: Floats  # [t]
    firm_mw: Floats  # [t], without rented plant
    billing_price: Floats  # see `Setting.billing_price`
    # All by period, in millions a year.
    fixed_cost: Floats
    penalty: Floats
    welfare_cost: Floats


def solved_operation(
    setting: Setting,
    scenario: Scenario,
    signal: Signal,
    solution: Families,
    lines: AtZone,
    fixed_millions: Floats,
) -> Operation:
    system = setting.system

    def hourly(name: str) -> Floats:
        return solution[name].reshape(-1, *system.shape)

    capacity = solution.capacity_of(setting.assets)
    firm_mw = _firm_mw(system, scenario, setting.installed_mw(capacity)) + lines.firm_mw
    if storage := setting.case.storage:
        firm_mw += np.minimum(
            capacity[STORAGE_POWER], capacity[STORAGE_ENERGY] / storage.firm_hours
        )
    base, up, down = tariff_rule(setting, solution)
    price = base + up * signal.above - down * signal.below
    baseline = baseline_mw(system, scenario)
    response = setting.response_mw * scenario.demand_level[:, None, None]
    demand = baseline - response * (price - system.reference_price)
    demand[list(setting.shifting_groups.values())] -= hourly("shift_mw")
    return Operation(
        system=system,
        fitted=setting.fitted,
        scenario=scenario,
        price=price,
        signal=signal.above - signal.below,
        baseline_mw=baseline,
        demand_mw=demand,
        generation_mw=hourly("generation_mw"),
        import_mw=np.concatenate([hourly("import_mw"), lines.received_mw]),
        export_mw=np.concatenate([hourly("export_mw"), lines.sent_mw]),
        charge_mw=hourly("charge_mw").sum(axis=0),
        discharge_mw=hourly("discharge_mw").sum(axis=0),
        state_of_charge_mwh=hourly("state_of_charge_mwh").sum(axis=0),
        unserved_mw=hourly("unserved_mw").sum(axis=0),
        emergency_mw=solution["emergency_mw"],
        firm_mw=firm_mw,
        billing_price=setting.billing_price(signal),
        fixed_cost=fixed_millions,
        penalty=_penalty(system, solution),
        welfare_cost=_welfare_cost(system, solution, price, response, signal.dear),
    )


def _firm_mw(system: System, scenario: Scenario, installed_mw: Floats) -> Floats:  # [t]
    """Return what plant and links count toward the reserve."""
    case, firm = system.case, np.zeros(len(system.years))
    for tech, mw in zip(case.technologies.values(), installed_mw, strict=True):
        firm += tech.firm_share * (scenario.thermal_level if tech.fuel else 1) * mw
    if shares := [link.firm_share for link in case.links.values()]:
        firm += shares @ Trade.of(system, scenario).most_import_mw[:, :, 0, 0]
    return firm


def _penalty(system: System, solution: Families) -> Floats:  # [t]
    policy = system.case.policy

    def total(name: str, *shape: int) -> Floats:
        return solution[name].reshape(-1, len(system.years), *shape).sum(axis=0)

    missed_gwh = total("renewable_shortfall_gwh") + total("fuel_excess_gwh")
    missed_gwh += system.yearly(total("must_run_shortfall_mw", *system.shape[1:])) / 1e3
    carbon = system.per_kwh(policy.carbon_excess_usd_per_t) * total("carbon_excess_kt")
    return policy.shortfall_cost_per_kwh * missed_gwh + carbon


def _welfare_cost(
    system: System, solution: Families, price: Floats, response_mw: Floats, dear: Floats
) -> Floats:  # [t]
    """The objective's terms that nobody is billed for, with the slopes' tiny tie-break."""
    case = system.case
    cost = case.finance.cost_of_public_funds * solution["subsidy"]
    moved_mw = dear * solution["shift_mw"].reshape(-1, *system.shape).sum(axis=0)
    cost += case.demand.shifting_cost_per_kwh * system.yearly(moved_mw) / 1e3
    if case.finance.value_consumption:
        area = np.interp(price, *demand_curve(system))
        cost += system.yearly(response_mw.sum(axis=0) * area) / 1e3
    for name in SLOPES:
        slopes = solution[name].reshape(len(cost), -1).sum(axis=1)
        cost += TIE_BREAK_SHARE * case.demand.base_year_gwh * slopes
    return cost


def base_year_operation(setting: Setting) -> Operation:
    """The existing fleet in merit order, serving measured demand at the fixed tariff."""
    system = base_year(setting.case)
    scenario, none = undisturbed(system), np.zeros(system.shape)
    dispatch = merit_order(system, scenario, system.fleet_mw)
    demand = baseline_mw(system, scenario)
    return Operation(
        system=system,
        fitted=setting.fitted,
        scenario=scenario,
        price=none + system.fixed_tariff,
        signal=none,
        baseline_mw=demand,
        demand_mw=demand,
        generation_mw=dispatch.generation_mw,
        import_mw=dispatch.import_mw,
        export_mw=0 * dispatch.import_mw,
        charge_mw=none,
        discharge_mw=none,
        state_of_charge_mwh=none,
        unserved_mw=np.maximum(demand.sum(axis=0) - dispatch.served_mw, 0),
        emergency_mw=np.zeros(1),
        firm_mw=_firm_mw(system, scenario, system.fleet_mw),
        billing_price=none + system.reference_price,
        fixed_cost=fleet_cost_millions(system, setting.fitted),
        penalty=np.zeros(1),
        welfare_cost=np.zeros(1),
    )
