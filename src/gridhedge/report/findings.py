"""A study's runs, turned into the tables behind its figures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridhedge.power.case import Case
from gridhedge.power.model.switches import PRESETS
from gridhedge.report.study_runs import CHANGES, RISK_WEIGHTS, sensitivity_step
from gridhedge.store.run import Run

MODELS = [name.upper() for name in PRESETS]
COST, PRICE = "average_cost_fcfa_per_kwh", "price_fcfa_per_kwh"
SUMMARY = [
    COST,
    "subsidy_rate_pct",
    "renewable_share_pct",
    "emission_reduction_pct",
    "peak_reduction_pct",
    "storage_share_pct",
]


def weighted_hours(run: Run) -> pd.DataFrame:
    """hourly.csv, with each row's probability x days as `weight`."""
    hourly = run.table("hourly")
    probability = run.table("scenario_costs").set_index("scenario").probability
    return hourly.assign(weight=hourly.scenario.map(probability) * hourly.weight_days)


def tariff_schedule(run: Run) -> pd.DataFrame:
    """Each hour's mean price, and its range over scenarios and days."""
    hourly = weighted_hours(run)
    by_hour = hourly.assign(paid=hourly[PRICE] * hourly.weight).groupby(["period", "hour"])
    mean = by_hour.paid.sum() / by_hour.weight.sum()
    columns = {"mean": mean, "lowest": by_hour[PRICE].min(), "highest": by_hour[PRICE].max()}
    return pd.DataFrame({f"{name}_{PRICE}": c for name, c in columns.items()}).reset_index()


def energy_mix(expected: pd.DataFrame, case: Case) -> pd.DataFrame:
    generation = expected[[f"generation_{name}_gwh" for name in case.technologies]]
    shares = 100 * generation.div(generation.sum(axis=1), axis=0)
    shares.columns = [f"generation_{name}_pct" for name in case.technologies]
    return shares.assign(storage_share_pct=expected.storage_share_pct)


@dataclass(frozen=True)
class Study:
    """As in the paper, M0's indicators are its central path's and the others' are expectations."""

    case: Case
    runs: dict[str, Run]
    varied: list[str]

    @property
    def final_year(self) -> int:
        return self.case.time.periods[-1]

    def _by_model(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, keys=MODELS, names=["model"])

    @cached_property
    def expected(self) -> pd.DataFrame:
        return self._by_model([self.runs[m].table("expected").set_index("period") for m in PRESETS])

    @cached_property
    def final(self) -> pd.DataFrame:
        return self.expected.xs(self.final_year, level="period")

    @cached_property
    def mix(self) -> pd.DataFrame:
        return energy_mix(self.expected, self.case)

    @cached_property
    def schedule(self) -> pd.DataFrame:
        tables = [tariff_schedule(self.runs[model]) for model in PRESETS]
        return self._by_model([table.set_index(["period", "hour"]) for table in tables])

    @cached_property
    def peaks(self) -> pd.DataFrame:
        names = [f"peak_reduction_{group}_pct" for group in self.case.groups]
        return self.final[[*names, "peak_reduction_pct", "peak_hour_reduction_pct"]]

    @cached_property
    def stress(self) -> pd.DataFrame:
        """Each plan in each scenario: the final year's indicators, and the whole objective."""
        tables = []
        for run in (self.runs[name] for name in ("stress_m0", "m1", "m2")):
            table = run.table("indicators").set_index("scenario")
            table = table[table.period == self.final_year]
            objective = run.table("scenario_costs").set_index("scenario").objective
            shown = table[[COST, "unserved_pct", "emergency_mw", "renewable_share_pct"]]
            tables.append(shown.assign(objective_million=objective))
        return self._by_model(tables)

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
                        "error_pct": 100 * max(run.gap or 0, base.gap or 0),
                        "average_cost_change_pct": 100 * (after[COST] / before[COST] - 1),
                        "renewable_share_change_points": (after - before).renewable_share_pct,
                    }
                )
        return pd.DataFrame(rows).set_index(["input", "change_pct"])

    @cached_property
    def bills(self) -> pd.DataFrame:
        """M2's consumption, billed at its own tariff and at the fixed one."""
        m2, tables = self.expected.loc["M2"].iloc[1:], {}
        for group in self.case.groups:
            bill, fixed = m2[f"bill_{group}_million"], m2[f"fixed_tariff_bill_{group}_million"]
            energy = m2[f"demand_{group}_gwh"]
            tables[group] = pd.DataFrame(
                {
                    f"mean_{PRICE}": bill / energy,
                    f"fixed_tariff_{PRICE}": fixed / energy,
                    "bill_million": bill,
                    "fixed_tariff_bill_million": fixed,
                    "bill_change_pct": 100 * (bill / fixed - 1),
                }
            )
        return pd.concat(tables, names=["group"])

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
        first, later = self.runs["m2"], self.runs["signal_passes"]
        costs = [run.table("expected").set_index("period")[COST].iloc[1:] for run in (first, later)]
        return pd.DataFrame(
            {
                "correlation": _correlation(first),
                "correlation_after_passes": _correlation(later),
                "average_cost_change_pct": 100 * (costs[1] / costs[0] - 1),
            }
        )

    @cached_property
    def uncertainty(self) -> pd.DataFrame:
        measures = self.runs["uncertainty"].summary["uncertainty"]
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
            }
        return pd.DataFrame(rows).T.rename_axis("model")

    @cached_property
    def risk(self) -> pd.DataFrame:
        runs = {0.0: self.runs["m2"]} | {w: self.runs[f"risk_{w:g}"] for w in RISK_WEIGHTS}
        rows = [
            (w, run.summary["expected_objective"], run.summary["cvar"]) for w, run in runs.items()
        ]
        columns = ["cvar_weight", "expected_cost_million", "tail_cost_million"]
        return pd.DataFrame(rows, columns=columns).set_index("cvar_weight")


def _correlation(run: Run) -> pd.Series:
    """Weighted rank correlation by period: a few scarce hours would swamp a linear one."""
    hourly, found = weighted_hours(run), {}
    columns = ["signal", "marginal_cost_fcfa_per_kwh"]
    hourly[columns] = hourly[columns].round(3).groupby([hourly.scenario, hourly.period]).rank()
    for period, hours in hourly.groupby("period"):
        (a, both), (_, b) = np.cov(hours[columns].T, aweights=hours.weight)
        found[period] = both / np.sqrt(a * b) if min(a, b) > 1e-9 else np.nan
    return pd.Series(found).rename_axis("period")
