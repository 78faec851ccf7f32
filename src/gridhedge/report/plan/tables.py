"""One run of a case, turned into the tables behind its figures."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from gridhedge.power.case import Case
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.region import ONLY_ZONE
from gridhedge.store.run import Run

COST, PRICE = "average_cost_fcfa_per_kwh", "price_fcfa_per_kwh"
COST_PARTS = {
    "cash": "cash",
    "lost_load": "lost load",
    "penalties": "penalties",
    "welfare": "welfare terms",
}


def node_probabilities(run: Run) -> pd.Series:
    return run.table("policy").groupby("node", sort=False).probability.first()


def over_nodes(run: Run, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return a table of decisions as their expectation over the tree, if the run has one."""
    if "node" not in table:
        return table
    probability = table.node.map(node_probabilities(run)).astype(float)
    weighted = table.drop(columns=["node", *keys]).mul(probability, axis=0)
    return weighted.groupby([table[key] for key in keys], sort=False).sum().reset_index()


@dataclass(frozen=True)
class PlanTables:
    """The tables of one zone, whose inputs are `case`."""

    run: Run
    case: Case
    zone: str = ONLY_ZONE

    def _table(self, name: str) -> pd.DataFrame:
        table = self.run.table(name)
        if self.zone == ONLY_ZONE:
            return table
        return table[table.zone == self.zone].drop(columns="zone").reset_index(drop=True)

    @property
    def final_year(self) -> int:
        return self.case.time.periods[-1]

    @cached_property
    def expected(self) -> pd.DataFrame:
        """By period, from the base year."""
        return self._table("expected").set_index("period")

    @cached_property
    def indicators(self) -> pd.DataFrame:
        return self._table("indicators")

    @cached_property
    def capacity(self) -> pd.DataFrame:
        return over_nodes(self.run, self._table("capacity"), ["technology", "period", "unit"])

    def by_period(self, column: str) -> pd.DataFrame:
        """A column of capacity.csv, with a row for each technology in which it is not all zero."""
        table = self.capacity.pivot_table(column, ["technology", "unit"], "period", sort=False)
        table = table.reindex(columns=self.case.time.periods)  # a zone may have no plant
        sizes = table.abs().max(axis=1)
        return table[sizes > 1e-5 * sizes.max()]

    def traded_gwh(self, way: str) -> pd.Series:
        """Return the expected imports or exports by period, as `way` is import or export."""
        return self.expected[[f"{way}_{name}_gwh" for name in self.case.links]].sum(axis=1)

    @cached_property
    def mix(self) -> pd.DataFrame:
        supply = self.expected[[f"generation_{name}_gwh" for name in self.case.technologies]]
        supply.columns = [f"generation_{name}_pct" for name in self.case.technologies]
        if self.case.links:
            supply = supply.assign(imports_pct=self.traded_gwh("import"))
        shares = 100 * supply.div(supply.sum(axis=1), axis=0)
        return shares.assign(storage_share_pct=self.expected.storage_share_pct)

    @cached_property
    def bills(self) -> pd.DataFrame:
        """The plan's consumption, billed at its own tariff and at the fixed one."""
        planned, tables = self.expected.iloc[1:], {}
        for group in self.case.groups:
            bill = planned[f"bill_{group}_million"]
            fixed = planned[f"fixed_tariff_bill_{group}_million"]
            energy = planned[f"demand_{group}_gwh"]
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

    @property
    def changes_bills(self) -> bool:
        """Whether some bill differs from the fixed tariff's by enough to show."""
        return bool(self.bills.bill_change_pct.abs().max() >= 0.05)

    @cached_property
    def target(self) -> pd.DataFrame:
        """The renewable target by period, the chance of missing it, and the lowest share."""
        periods = self.case.time.periods
        target = pd.Series(100 * by_year(self.case.policy.renewable_target, periods), periods)
        rows = self.indicators[self.indicators.period.isin(periods)]
        is_missed = rows.renewable_share_pct < rows.period.map(target) - 0.05
        columns = {
            "target_pct": target,
            "expected_pct": self.expected.renewable_share_pct.iloc[1:],
            "lowest_pct": rows.groupby("period").renewable_share_pct.min(),
            "chance_missed_pct": 100 * (rows.probability * is_missed).groupby(rows.period).sum(),
        }
        return pd.DataFrame(columns).rename_axis("period")

    @property
    def has_hours(self) -> bool:
        return (self.run.folder / "hourly.csv").exists()

    @cached_property
    def hours(self) -> pd.DataFrame:
        """hourly.csv, with each row's probability x days as `weight`."""
        hourly = self._table("hourly")
        probability = self.run.table("scenario_costs").set_index("scenario").probability
        return hourly.assign(weight=hourly.scenario.map(probability) * hourly.weight_days)

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """Each hour's mean price, and its range over scenarios and days."""
        by_hour = self.hours.groupby(["period", "hour"])[PRICE]
        columns = {"mean": self.mean_day(PRICE), "lowest": by_hour.min(), "highest": by_hour.max()}
        return pd.DataFrame({f"{name}_{PRICE}": c for name, c in columns.items()})

    def mean_day(self, column: str) -> pd.Series:
        """By period and hour, over scenarios and days."""
        hours, keys = self.hours, [self.hours.period, self.hours.hour]
        return (hours[column] * hours.weight).groupby(keys).sum() / hours.weight.groupby(keys).sum()

    @cached_property
    def shown_days(self) -> dict[str, pd.DataFrame]:
        """The final year's days of highest and of lowest load, in the central or first scenario."""
        hours = self.hours[self.hours.period == self.final_year]
        is_central = hours.scenario == self.case.central_scenario
        hours = hours[is_central if is_central.any() else hours.scenario == hours.scenario.iloc[0]]
        peaks = hours.groupby("day", sort=False).baseline_demand_mw.max()
        days = {peaks.idxmin(): "day of lowest load", peaks.idxmax(): "peak day"}
        return {title: hours[hours.day == day] for day, title in reversed(days.items())}
