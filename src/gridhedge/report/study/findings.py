"""A study's runs, turned into the tables behind its figures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridhedge.power.case import Case
from gridhedge.power.switches import PRESETS
from gridhedge.report.plan.tables import COST, COST_PARTS, PlanTables
from gridhedge.report.study.runs import (
    CHANGES,
    NETWORK_COSTS,
    PLANS,
    READINGS,
    RISK_WEIGHTS,
    sensitivity_step,
)
from gridhedge.store.run import Run

MODELS = [name.upper() for name in PRESETS]
SUMMARY = [
    COST,
    "subsidy_rate_pct",
    "renewable_share_pct",
    "emission_reduction_pct",
    "peak_reduction_pct",
    "storage_share_pct",
]


@dataclass(frozen=True)
class Study:
    """As in the paper, M0's indicators are its central path's and the others' are expectations."""

    case: Case
    runs: dict[str, Run]
    varied: list[str]
    is_papers: bool  # whether the case is the built-in one, which the paper can be set against

    @property
    def final_year(self) -> int:
        return self.case.time.periods[-1]

    @cached_property
    def plans(self) -> dict[str, PlanTables]:
        return {name: PlanTables(run, self.case) for name, run in self.runs.items()}

    @property
    def short_of_their_gap(self) -> dict[str, Run]:
        return {n: r for n, r in self.runs.items() if r.status not in ("converged", "evaluated")}

    def last(self, name: str) -> pd.Series:
        """A run's expected indicators in the final year."""
        return self.plans[name].expected.iloc[-1]

    def _by_model(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, keys=MODELS, names=["model"])

    @cached_property
    def expected(self) -> pd.DataFrame:
        return self._by_model([self.plans[model].expected for model in PRESETS])

    @cached_property
    def final(self) -> pd.DataFrame:
        return self.expected.xs(self.final_year, level="period")

    @cached_property
    def like_for_like(self) -> pd.DataFrame:
        """The final year of every plan, both in the central scenario and in expectation."""
        central = self._stressed.xs(self.case.central_scenario, level="scenario")[SUMMARY]
        expected = [self.last(PLANS[model][2])[SUMMARY] for model in MODELS]
        both = {"central": central, "expected": pd.DataFrame(expected, MODELS)}
        return pd.concat(both, names=["basis", "model"])

    @cached_property
    def mix(self) -> pd.DataFrame:
        return self._by_model([self.plans[model].mix for model in PRESETS])

    @cached_property
    def schedule(self) -> pd.DataFrame:
        return self._by_model([self.plans[model].schedule for model in PRESETS])

    @cached_property
    def peaks(self) -> pd.DataFrame:
        names = [f"peak_reduction_{group}_pct" for group in self.case.groups]
        return self.final[[*names, "peak_reduction_pct", "peak_hour_reduction_pct"]]

    @cached_property
    def _stressed(self) -> pd.DataFrame:
        tables = [self.plans[PLANS[model][2]].indicators.set_index("scenario") for model in MODELS]
        return self._by_model([table[table.period == self.final_year] for table in tables])

    @cached_property
    def stress(self) -> pd.DataFrame:
        """Each plan in each scenario: the final year's indicators, and the whole horizon's cost."""
        final = self._stressed
        costs = [self.runs[PLANS[model][2]].table("scenario_costs") for model in MODELS]
        totals = self._by_model([table.set_index("scenario") for table in costs])
        shown = final[[COST, "unserved_pct", "emergency_mw", "renewable_share_pct"]]
        return shown.assign(
            **{f"{name}_million": totals[name] for name in ("objective", *COST_PARTS)},
            penalty_fcfa_per_kwh=final.penalties_cost_million / final.demand_gwh,
            full_cost_fcfa_per_kwh=final.full_cost_fcfa_per_kwh,
        )

    def split(self, name: str) -> dict[str, float]:
        """A run's expected cost by its parts, and in all."""
        parts = self.runs[name].summary["cost_split"]
        return {f"{part}_million": parts[part] for part in COST_PARTS} | {
            "total_million": sum(parts.values())
        }

    @cached_property
    def worth(self) -> pd.DataFrame:
        """Plans with and without each feature, all evaluated on the same scenarios."""
        rows = {
            plan: {"plans_for": scenarios, "tariff": tariff} | self.split(run)
            for plan, (scenarios, tariff, run) in PLANS.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")

    def _variants(self, runs: Mapping[Any, str], name: str) -> pd.DataFrame:
        shown = [COST, "subsidy_rate_pct", "peak_reduction_pct", "peak_hour_reduction_pct"]
        rows = {
            label: self.split(run) | self.last(run)[shown].to_dict() for label, run in runs.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)

    @cached_property
    def readings(self) -> pd.DataFrame:
        solved = {label: run for run, label in READINGS.items() if run in self.runs}
        return self._variants(solved, "reading")

    @cached_property
    def network(self) -> pd.DataFrame:
        runs = {cost: f"network_{cost}" for cost in NETWORK_COSTS}
        return self._variants(runs, "network_usd_per_kw_year")

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        base, before, rows = self.runs["m2"], self.final.loc["M2"], []
        for label in self.varied:
            for change in CHANGES:
                run = self.runs[sensitivity_step(label, change)]
                after = run.table("expected").iloc[-1]
                rows.append(
                    {
                        "input": label,
                        "change_pct": round(100 * change),
                        "total_cost_change_pct": 100 * (run.objective / base.objective - 1),
                        "error_pct": 100
                        * max(np.inf if r.gap is None else r.gap for r in (run, base)),
                        "average_cost_change_pct": 100 * (after[COST] / before[COST] - 1),
                        "renewable_share_change_points": (after - before).renewable_share_pct,
                        "cash_change_pct": 100 * (_cash(run) / _cash(base) - 1),
                    }
                )
        return pd.DataFrame(rows).set_index(["input", "change_pct"])

    @property
    def bills(self) -> pd.DataFrame:
        return self.plans["m2"].bills

    @cached_property
    def lifeline(self) -> pd.DataFrame:
        m2 = self.expected.loc["M2"]
        billed = sum(m2[f"bill_{group}_million"] for group in self.case.groups)
        cost = m2.lifeline_cost_million
        return pd.DataFrame(
            {"lifeline_cost_million": cost, "share_of_bills_pct": 100 * cost / billed}
        )

    @cached_property
    def signal(self) -> pd.DataFrame:
        """How well the signal tracks the balance's duals, before and after further passes."""
        first, later = self.plans["m2"], self.plans["signal_passes"]
        costs = [plan.expected[COST].iloc[1:] for plan in (first, later)]
        return pd.DataFrame(
            {
                "correlation": _correlation(first),
                "correlation_after_passes": _correlation(later),
                "average_cost_change_pct": 100 * (costs[1] / costs[0] - 1),
            }
        )

    @cached_property
    def uncertainty(self) -> pd.DataFrame:
        measures = self.runs["uncertainty"].summary.get("uncertainty", {})  # it needs a bound
        rows = {name: bounds or [np.nan, np.nan] for name, bounds in measures.items()}
        table = pd.DataFrame(rows, index=["least_million", "most_million"], dtype=float).T
        return table.rename_axis("measure")

    @cached_property
    def fresh_costs(self) -> pd.DataFrame:
        costs = [
            self.runs[f"fresh_{m}"].table("scenario_costs").set_index("scenario") for m in PRESETS
        ]
        return pd.DataFrame({m: c.objective for m, c in zip(MODELS, costs, strict=True)})

    @cached_property
    def fresh(self) -> pd.DataFrame:
        rows = {}
        for model in PRESETS:
            summary = self.runs[f"fresh_{model}"].summary
            sample = summary["out_of_sample"]
            rows[model.upper()] = {
                "fitted_million": self.runs[model].objective,
                "mean_million": summary["objective"],
                "interval_low_million": sample["interval"][0],
                "interval_high_million": sample["interval"][1],
                "percentile_95_million": sample["percentiles"]["95"],
            } | self.split(f"fresh_{model}")
        return pd.DataFrame(rows).T.rename_axis("model")

    @cached_property
    def risk(self) -> pd.DataFrame:
        names = {0.0: "m2"} | {weight: f"risk_{weight:g}" for weight in RISK_WEIGHTS}
        runs = {weight: self.runs[name] for weight, name in names.items()}
        rows = [
            (w, run.summary["expected_objective"], run.summary["cvar"]) for w, run in runs.items()
        ]
        columns = ["cvar_weight", "expected_cost_million", "tail_cost_million"]
        parts = pd.DataFrame([self.split(name) for name in names.values()])
        return pd.DataFrame(rows, columns=columns).join(parts).set_index("cvar_weight")


def _cash(run: Run) -> float:
    return run.summary["cost_split"]["cash"]


def _correlation(plan: PlanTables) -> pd.Series:
    """Weighted rank correlation by period: a few scarce hours would swamp a linear one."""
    hourly, found = plan.hours.copy(), {}
    columns = ["signal", "marginal_cost_fcfa_per_kwh"]
    hourly[columns] = hourly[columns].round(3).groupby([hourly.scenario, hourly.period]).rank()
    for period, hours in hourly.groupby("period"):
        (a, both), (_, b) = np.cov(hours[columns].T, aweights=hours.weight)
        found[period] = both / np.sqrt(a * b) if min(a, b) > 1e-9 else np.nan
    return pd.Series(found).rename_axis("period")
