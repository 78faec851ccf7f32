"""How the system runs in one scenario, as arrays: from a solution, or in the base year."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.costs.calibration import Fitted, base_year, fleet_cost_millions
from gridhedge.power.model.demand import demand_curve
from gridhedge.power.model.finance import TIE_BREAK_SHARE
from gridhedge.power.model.inputs import Setting
from gridhedge.power.problem import PlanningProblem
from gridhedge.power.scenarios.draws import Scenario, baseline_mw, undisturbed
from gridhedge.power.scenarios.merit import merit_order
from gridhedge.power.scenarios.system import System

_SLOPES = ("up_slope", "down_slope")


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
    import_mw: Floats  # by link, at the busbar
    export_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    state_of_charge_mwh: Floats
    unserved_mw: Floats
    emergency_mw: Floats  # [t]
    billing_price: Floats  # see `Setting.billing_price`
    # All by period, in millions a year.
    fixed_cost: Floats
    penalty: Floats
    welfare_cost: Floats


def capacities(problem: PlanningProblem, plan: Floats) -> dict[str, Floats]:
    """Each asset's installed capacity by period."""
    setting = problem.setting
    capacity = problem.template.family("capacity", plan).reshape(-1, len(setting.system.years))
    return dict(zip(setting.assets, capacity, strict=True))


def builds(setting: Setting, capacity: dict[str, Floats]) -> dict[str, Floats]:
    return {
        name: asset.builds_from_capacity(setting.system.years) @ (capacity[name] - asset.fleet)
        for name, asset in setting.assets.items()
    }


def tariff_rule(problem: PlanningProblem, plan: Floats) -> tuple[Floats, Floats, Floats]:
    """Base price, upward slope and downward slope, each as [t, 1, h]."""
    system, family = problem.setting.system, problem.template.family
    periods, _, hours = system.shape
    zeros = np.zeros((periods, 1, hours))
    if not problem.setting.switches.dynamic_tariff:
        return zeros + system.fixed_tariff, zeros, zeros
    up, down = (zeros + family(name, plan).reshape(periods, 1, -1) for name in _SLOPES)
    if problem.setting.has_base_price:
        return zeros + family("base_price", plan)[:, None, None], up, down
    return zeros + system.fixed_tariff, up, down


def fixed_cost(problem: PlanningProblem, plan: Floats) -> Floats:  # [t]
    setting, system = problem.setting, problem.setting.system
    cost = fleet_cost_millions(system, setting.fitted)
    for name, built in builds(setting, capacities(problem, plan)).items():
        asset = setting.assets[name]
        cost += asset.alive(system.years) @ (asset.annuity * built)
    return cost


def solved_operation(
    problem: PlanningProblem, index: int, values: Floats, fixed_millions: Floats
) -> Operation:
    setting, system = problem.setting, problem.setting.system
    scenario, signal = problem.drawn(index)

    def hourly(name: str) -> Floats:
        return problem.template.family(name, values).reshape(-1, *system.shape)

    base, up, down = tariff_rule(problem, values)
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
        import_mw=hourly("import_mw"),
        export_mw=hourly("export_mw"),
        charge_mw=hourly("charge_mw").sum(axis=0),
        discharge_mw=hourly("discharge_mw").sum(axis=0),
        state_of_charge_mwh=hourly("state_of_charge_mwh").sum(axis=0),
        unserved_mw=hourly("unserved_mw").sum(axis=0),
        emergency_mw=problem.template.family("emergency_mw", values),
        billing_price=setting.billing_price(signal),
        fixed_cost=fixed_millions,
        penalty=_penalty(problem, values),
        welfare_cost=_welfare_cost(problem, values, price, response, signal.dear),
    )


def _penalty(problem: PlanningProblem, values: Floats) -> Floats:  # [t]
    family, system, policy = (
        problem.template.family,
        problem.setting.system,
        problem.setting.case.policy,
    )

    def total(name: str, *shape: int) -> Floats:
        return family(name, values).reshape(-1, len(system.years), *shape).sum(axis=0)

    missed_gwh = total("renewable_shortfall_gwh") + total("fuel_excess_gwh")
    missed_gwh += system.yearly(total("must_run_shortfall_mw", *system.shape[1:])) / 1e3
    carbon = system.per_kwh(policy.carbon_excess_usd_per_t) * total("carbon_excess_kt")
    return policy.shortfall_cost_per_kwh * missed_gwh + carbon


def _welfare_cost(
    problem: PlanningProblem, values: Floats, price: Floats, response_mw: Floats, dear: Floats
) -> Floats:  # [t]
    """The objective's terms that nobody is billed for, with the slopes' tiny tie-break."""
    system, case, family = problem.setting.system, problem.setting.case, problem.template.family
    cost = case.finance.cost_of_public_funds * family("subsidy", values)
    moved_mw = dear * family("shift_mw", values).reshape(-1, *system.shape).sum(axis=0)
    cost += case.demand.shifting_cost_per_kwh * system.yearly(moved_mw) / 1e3
    if case.finance.value_consumption:
        area = np.interp(price, *demand_curve(system))
        cost += system.yearly(response_mw.sum(axis=0) * area) / 1e3
    for name in _SLOPES:
        slopes = family(name, values).reshape(len(cost), -1).sum(axis=1)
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
        billing_price=none + system.reference_price,
        fixed_cost=fleet_cost_millions(system, setting.fitted),
        penalty=np.zeros(1),
        welfare_cost=np.zeros(1),
    )
