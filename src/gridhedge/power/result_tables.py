"""A case's result tables, as columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power import operation as ops
from gridhedge.power.case.schema import STORAGE_ENERGY
from gridhedge.power.indicators import COST_PARTS, emissions_mt, indicators
from gridhedge.power.problem import PlanningProblem
from gridhedge.sheets.csv_text import Columns


class CaseTables:
    def __init__(self, problem: PlanningProblem, plan: Floats, hourly: bool) -> None:
        self._problem, self._plan, self._hourly = problem, plan, hourly
        self._system = problem.setting.system
        self._fixed_cost = ops.fixed_cost(problem, plan)
        base_year = ops.base_year_operation(problem.setting)
        self._base_emissions = emissions_mt(base_year).item()
        self._base_year = indicators(base_year, self._base_emissions)
        self._base_year_column = np.array(list(self._base_year.values()))
        self._weighted = np.zeros((len(self._base_year), 1 + len(self._system.years)))
        self._cost_parts = np.zeros((len(problem.names), len(COST_PARTS)))

    def cost_parts(self, sum_over_ranks: Callable[[Floats], Floats]) -> dict[str, Floats]:
        """Each scenario's discounted costs, once `of_scenario` has seen every scenario."""
        return dict(zip(COST_PARTS, sum_over_ranks(self._cost_parts).T, strict=True))

    def expected(self, sum_over_ranks: Callable[[Floats], Floats]) -> Columns:
        """The probability-weighted indicators, once `of_scenario` has seen every scenario."""
        years = [self._system.case.time.base_year, *self._system.years]
        totals = sum_over_ranks(self._weighted)
        return {"period": years} | dict(zip(self._base_year, totals, strict=True))

    def of_plan(self) -> dict[str, Columns]:
        return {"capacity": self._capacity(), "tariff": self._tariff()}

    def of_scenario(self, index: int, values: Floats, duals: Floats) -> dict[str, Columns]:
        problem = self._problem
        operation = ops.solved_operation(problem, index, values, self._fixed_cost)
        years = [problem.setting.case.time.base_year, *self._system.years]
        found = indicators(operation, self._base_emissions)
        weight = self._system.period_weight
        self._cost_parts[index] = [
            float(weight @ found[f"{part}_cost_million"]) for part in COST_PARTS
        ]
        table = np.hstack([self._base_year_column, np.array(list(found.values()))])
        self._weighted += problem.probability(index) * table
        tables: dict[str, Columns] = {
            "indicators": {
                "scenario": [problem.names[index]] * len(years),
                "probability": [problem.probability(index)] * len(years),
                "period": years,
            }
            | dict(zip(found, table, strict=True))
        }
        if self._hourly:
            tables["hourly"] = self._hours(problem.names[index], operation, duals)
        return tables

    def _capacity(self) -> Columns:
        setting, years = self._problem.setting, self._system.years
        fleet = dict(zip(setting.case.technologies, self._system.fleet_mw, strict=True))
        chosen = ops.capacities(self._problem, self._plan)
        installed, built, none = fleet | chosen, ops.builds(setting, chosen), np.zeros(len(years))
        invested = {name: mw * setting.assets[name].capital for name, mw in built.items()}
        return {
            "technology": np.repeat(list(installed), len(years)),
            "period": np.tile(years, len(installed)),
            "unit": np.repeat(
                ["MWh" if n == STORAGE_ENERGY else "MW" for n in installed], len(years)
            ),
            "installed": np.ravel(list(installed.values())),
            "built": np.ravel([built.get(name, none) for name in installed]),
            "existing_and_committed": np.ravel([fleet.get(name, none) for name in installed]),
            "investment_million": np.ravel([invested.get(name, none) for name in installed]),
        }

    def _tariff(self) -> Columns:
        base, up, down = ops.tariff_rule(self._problem, self._plan)
        periods, _, hours = self._system.shape
        return {
            "period": np.repeat(self._system.years, hours),
            "hour": np.tile(np.arange(hours), periods),
            "base_price_fcfa_per_kwh": base.ravel(),
            "up_slope_fcfa_per_kwh": up.ravel(),
            "down_slope_fcfa_per_kwh": down.ravel(),
            "lowest_price_fcfa_per_kwh": (base - down).ravel(),
            "highest_price_fcfa_per_kwh": (base + up).ravel(),
        }

    def _hours(self, scenario: str, operation: ops.Operation, duals: Floats) -> Columns:
        system, case = self._system, self._system.case
        period, day, hour = np.indices(system.shape)
        columns: dict[str, Any] = {
            "scenario": np.full(system.shape, scenario),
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
        balance = duals[self._problem.template.rows["balance"]].reshape(system.shape)
        weight = system.period_weight[period] * system.weight_days[day] / 1e3
        columns["marginal_cost_fcfa_per_kwh"] = balance / weight
        for name, mw in zip(case.groups, operation.demand_mw, strict=True):
            columns[f"demand_{name}_mw"] = mw
        return {name: array.ravel() for name, array in columns.items()}
