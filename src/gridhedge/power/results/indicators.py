"""The indicators of the paper's sections 3.4 and 3.6, exactly from a solution."""

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.costs.assets import millions_per_mw
from gridhedge.power.costs.calibration import billed_millions
from gridhedge.power.results.operation import Operation
from gridhedge.power.scenarios.draws import running_cost_per_kwh, untaken_fuel_cost
from gridhedge.power.scenarios.trade import Trade

# The objective is the sum of these, each of which has an indicator NAME_cost_million.
COST_PARTS = ("cash", "lost_load", "penalties", "welfare")
_SHED = 1e-4  # of an hour's demand: less that is unserved is taken for rounding


def emissions_mt(operation: Operation) -> Floats:  # [t]
    return operation.system.tco2_per_mwh @ operation.system.yearly(operation.generation_mw) / 1e6


def indicators(operation: Operation, base_emissions_mt: float) -> dict[str, Floats]:
    """Each indicator by period. A ratio to nothing is NaN."""
    system, case, price = operation.system, operation.system.case, operation.price

    def gwh(mw: Floats) -> Floats:
        return system.yearly(mw) / 1e3

    demand_mw, baseline_mw = operation.demand_mw.sum(axis=0), operation.baseline_mw.sum(axis=0)
    peak_mw = demand_mw.max(axis=(1, 2))
    served_mw = demand_mw - operation.unserved_mw
    demand, unserved = gwh(demand_mw), gwh(operation.unserved_mw)
    generation = gwh(operation.generation_mw)
    renewable = (
        np.array([tech.renewable for tech in case.technologies.values()], float) @ generation
    )
    imports, exports = gwh(operation.import_mw), gwh(operation.export_mw)
    renewable += np.array([link.renewable_share for link in case.links.values()]) @ imports
    sourced = generation.sum(axis=0) + imports.sum(axis=0)
    trade = Trade.of(system, operation.scenario)
    trade_cost = trade.net_cost(system, operation.import_mw, operation.export_mw)
    untaken = untaken_fuel_cost(system, operation.scenario, operation.generation_mw)

    wear = case.storage.throughput_cost_per_kwh if case.storage else 0.0
    rent = millions_per_mw(system, case.reliability.emergency_usd_per_kw_year)
    network = millions_per_mw(system, case.reliability.network_usd_per_kw_year) * peak_mw
    supply = (
        operation.fixed_cost
        + (running_cost_per_kwh(system, operation.scenario) * generation).sum(axis=0)
        + wear * gwh(operation.charge_mw + operation.discharge_mw)
        + rent * operation.emergency_mw
        + trade_cost
        + untaken
    )
    cash = supply + network
    lost_load = system.per_kwh(case.reliability.lost_load_usd_per_mwh) * unserved
    billed = billed_millions(system, price, served_mw)
    linearised = billed_millions(system, price, baseline_mw)
    linearised += gwh(operation.billing_price * (served_mw - baseline_mw))
    revenue = operation.fitted.revenue_share * billed
    subsidy, emissions = np.maximum(cash - revenue, 0), emissions_mt(operation)

    found = {
        "average_cost_fcfa_per_kwh": _ratio(supply + lost_load, demand),
        "subsidy_rate_pct": 100 * _ratio(subsidy, cash),
        "renewable_share_pct": 100 * _ratio(renewable, sourced),
        "emission_reduction_pct": 100 * (1 - _ratio(emissions, np.array(base_emissions_mt))),
        "peak_reduction_pct": _peak_reduction(baseline_mw, demand_mw),
        "peak_hour_reduction_pct": 100 * (1 - _at_peak(demand_mw / baseline_mw, baseline_mw)),
        "unserved_pct": 100 * _ratio(unserved, demand),
        "storage_share_pct": 100 * _ratio(gwh(operation.discharge_mw), demand),
        "mean_price_fcfa_per_kwh": _ratio(gwh(price * demand_mw), demand),
        "demand_gwh": demand,
        "peak_mw": peak_mw,
        "emergency_mw": operation.emergency_mw,
        "emissions_mt": emissions,
        "cash_cost_million": cash,
        "revenue_million": revenue,
        "subsidy_million": subsidy,
        "lifeline_cost_million": gwh((price - system.lifeline_price) * system.lifeline_mw),
        "revenue_linearisation_error_pct": 100 * (_ratio(linearised, billed) - 1),
    }
    found |= {f"generation_{name}_gwh": generation[k] for k, name in enumerate(case.technologies)}
    for name, bought, sold in zip(case.links, imports, exports, strict=True):
        found |= {f"import_{name}_gwh": bought, f"export_{name}_gwh": sold}
    if case.links:
        found["trade_cost_million"] = trade_cost
    if case.policy.carbon_price_usd_per_t:
        found["carbon_cost_million"] = 1e3 * system.per_kwh(system.carbon_usd_per_t) * emissions
    if any(fuel.take_or_pay_mmbtu for fuel in case.fuels.values()):
        found["untaken_fuel_cost_million"] = untaken
    for g, name in enumerate(case.groups):
        load = operation.demand_mw[g]
        block = system.lifeline_mw * bool(case.lifeline and case.lifeline.group == name)
        found[f"peak_reduction_{name}_pct"] = _peak_reduction(operation.baseline_mw[g], load)
        found[f"demand_{name}_gwh"] = gwh(load)
        for prefix, tariff in (("", price), ("fixed_tariff_", system.fixed_tariff)):
            bill = gwh(tariff * (load - block) + system.lifeline_price * block)
            found[f"{prefix}bill_{name}_million"] = bill
    return found | {
        "network_cost_million": network,
        "lost_load_cost_million": lost_load,
        "penalties_cost_million": operation.penalty,
        "welfare_cost_million": operation.welfare_cost,
        "full_cost_fcfa_per_kwh": _ratio(cash + lost_load + operation.penalty, demand),
        "firm_capacity_mw": operation.firm_mw,
        "reserve_margin_pct": 100 * (operation.firm_mw / peak_mw - 1),
        "lost_load_hours": system.yearly(1.0 * (operation.unserved_mw > _SHED * demand_mw)),
        "surplus_million": np.maximum(revenue - cash, 0),
    }


def _peak_reduction(baseline_mw: Floats, demand_mw: Floats) -> Floats:
    """Equation 21."""
    return 100 * (1 - demand_mw.max(axis=(1, 2)) / baseline_mw.max(axis=(1, 2)))


def _at_peak(hourly: Floats, load_mw: Floats) -> Floats:
    """Each period's value in the hour of its highest load."""
    periods = len(hourly)
    return hourly.reshape(periods, -1)[np.arange(periods), load_mw.reshape(periods, -1).argmax(1)]


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole != 0)
