"""The tables that have rows for each scenario of a case, and their expectations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.region import ONLY_ZONE
from gridhedge.power.costs.calibration import fleet_cost_millions
from gridhedge.power.model.build import zone_prefix
from gridhedge.power.problem import PlanningProblem
from gridhedge.power.results.indicators import COST_PARTS, emissions_mt, indicators
from gridhedge.power.results.lines import Flows, line_cost
from gridhedge.power.results.operation import Operation, base_year_operation, solved_operation
from gridhedge.power.results.plan_tables import labelled, stacked
from gridhedge.sheets.csv_text import Columns

SumOverRanks = Callable[[Floats], Floats]


class CaseTables:
    def __init__(self, problem: PlanningProblem, plan: Floats, hourly: bool) -> None:
        self.problem, self._hourly = problem, hourly
        self._zones = {zone: _ZoneTotals(problem, plan, zone) for zone in problem.setting.zones}
        self._cost_parts = np.zeros((len(problem.names), len(COST_PARTS)))
        self._leaves = np.zeros(len(problem.names))

    def of_scenario(self, index: int, values: Floats, duals: Floats) -> dict[str, Columns]:
        problem, leaf, drawn = self.problem, self.problem.leaf(index), self.problem.drawn(index)
        region, solution = problem.setting, problem.on_path(leaf, values)
        flows = Flows(region, {zone: scenario for zone, (scenario, _) in drawn.items()}, solution)
        name, probability = problem.names[index], problem.probability(index)
        self._leaves[index] = problem.columns.leaves.index(leaf)
        parts: dict[str, list[Columns]] = {}

        def add(table: str, zone: str, columns: Columns, **keys: Any) -> None:
            first = {key: [value] * len(columns["period"]) for key, value in keys.items()}
            own = labelled(first | dict(columns), problem.plan_tree, leaf, zone)
            parts.setdefault(table, []).append(own)

        for zone, totals in self._zones.items():
            setting, fixed = region.zones[zone], totals.fixed_cost[leaf]
            operation = solved_operation(
                setting, *drawn[zone], solution.of_zone(zone), flows.at(zone), fixed
            )
            found = totals.add(operation, probability)
            self._cost_parts[index] += [
                region.system.period_weight @ found[f"{part}_cost_million"][1:]
                for part in COST_PARTS
            ]
            add("indicators", zone, found, scenario=name, probability=probability)
            if self._hourly:
                balance = duals[problem.template.rows[f"{zone_prefix(zone)}balance"]]
                add("hourly", zone, _hours(operation, balance), scenario=name)
        for line in region.lines:
            add("flows", ONLY_ZONE, flows.columns(line), scenario=name)
        return {table: stacked(own) for table, own in parts.items()}

    def by_scenario(self, total: SumOverRanks) -> Columns:
        """Return each scenario's discounted costs and any leaf, once `of_scenario` has seen all."""
        columns: dict[str, Any] = dict(zip(COST_PARTS, total(self._cost_parts).T, strict=True))
        if self.problem.plan_tree is not None:
            columns["node"] = [self.problem.columns.leaves[int(k)] for k in total(self._leaves)]
        return columns

    def expected(self, total: SumOverRanks) -> Columns:
        """Return the probability-weighted indicators, once `of_scenario` has seen all scenarios."""
        zones = self._zones.items()
        return stacked([labelled(own.expected(total), None, "", zone) for zone, own in zones])


class _ZoneTotals:
    """A zone's indicators, from the base year on, and their sum over the scenarios so far."""

    def __init__(self, problem: PlanningProblem, plan: Floats, zone: str) -> None:
        setting = problem.setting.zones[zone]
        system, base_year = setting.system, base_year_operation(setting)
        self._years = [setting.case.time.base_year, *system.years]
        self._base_emissions = emissions_mt(base_year).item()
        self._base_year = indicators(base_year, self._base_emissions)
        self._base_year_column = np.array(list(self._base_year.values()))
        self._weighted = np.zeros((len(self._base_year), len(self._years)))
        self.fixed_cost: dict[str, Floats] = {}  # by leaf
        for leaf in problem.columns.leaves:
            own = problem.on_path(leaf, plan)
            cost = fleet_cost_millions(system, setting.fitted)
            for name, mw in own.of_zone(zone).capacity_of(setting.assets).items():
                cost += setting.assets[name].yearly_cost(system.years, mw)
            self.fixed_cost[leaf] = cost + line_cost(problem.setting, own, zone)

    def add(self, operation: Operation, probability: float) -> Columns:
        """Count a scenario, and return its indicators."""
        found = indicators(operation, self._base_emissions)
        table = np.hstack([self._base_year_column, np.array(list(found.values()))])
        self._weighted += probability * table
        return self._columns(table)

    def expected(self, total: SumOverRanks) -> Columns:
        return self._columns(total(self._weighted))

    def _columns(self, table: Floats) -> Columns:
        return {"period": self._years} | dict(zip(self._base_year, table, strict=True))


def _hours(operation: Operation, balance_duals: Floats) -> Columns:
    system, case = operation.system, operation.system.case
    period, day, hour = np.indices(system.shape)
    columns: dict[str, Any] = {
        "period": np.array(system.years)[period],
        "day": np.array(list(case.days))[day],
        "hour": hour,
        "weight_days": system.weight_days[day],
        "price_fcfa_per_kwh": operation.price,
        "baseline_demand_mw": operation.baseline_mw.sum(axis=0),
        "demand_mw": operation.demand_mw.sum(axis=0),
    }
    for name, mw in zip(case.technologies, operation.generation_mw, strict=True):
        columns[f"generation_{name}_mw"] = mw
    for k, name in enumerate(case.links):
        columns[f"import_{name}_mw"] = operation.import_mw[k]
        columns[f"export_{name}_mw"] = operation.export_mw[k]
    for name in ("charge_mw", "discharge_mw", "state_of_charge_mwh", "unserved_mw", "signal"):
        columns[name] = getattr(operation, name)
    weight = system.period_weight[period] * system.weight_days[day] / 1e3
    columns["marginal_cost_fcfa_per_kwh"] = balance_duals.reshape(system.shape) / weight
    for name, mw in zip(case.groups, operation.demand_mw, strict=True):
        columns[f"demand_{name}_mw"] = mw
    return {name: array.ravel() for name, array in columns.items()}
