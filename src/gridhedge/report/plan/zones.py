"""A region's plan, zone by zone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Region
from gridhedge.power.case.schema import STORAGE_ENERGY
from gridhedge.report.chart import Chart
from gridhedge.report.page import Part, Section, Table
from gridhedge.report.plan import figures
from gridhedge.report.plan.colours import IMPORTS, fills
from gridhedge.report.plan.sentences import amounts, asset_name
from gridhedge.report.plan.tables import COST, PRICE, PlanTables
from gridhedge.report.words import in_words, money, plain
from gridhedge.store.run import Run

_PANEL_INCHES = 2.7


class Zones:
    def __init__(self, run: Run, region: Region) -> None:
        self._run, self._region, self._fills = run, region, fills(region)
        self._plans = {zone: PlanTables(run, case, zone) for zone, case in region.cases.items()}
        self._final_year = region.time.periods[-1]

    def building(self) -> str:
        """Return a sentence on the plant that the whole region builds."""
        capacity = pd.concat([plan.capacity for plan in self._plans.values()])
        built = capacity.groupby(["technology", "unit"], sort=False).built.sum()
        if not (listed := amounts(built, built.to_frame())):
            return "Build no plant beyond what exists or is committed."
        cost = money(capacity.investment_million.sum(), self._region.currency)
        return f"By {self._final_year}, build {listed}, for {cost}, with replacements."

    def reliability(self) -> str:
        shedding, renting = [], []
        for zone, plan in self._plans.items():
            planned = plan.expected.iloc[1:]
            if (hours := planned.lost_load_hours).max() >= 0.05:
                shedding.append(f"{plain(zone)} ({hours.max():,.1f} hours in {hours.idxmax()})")
            if (mw := planned.emergency_mw).max() >= 0.005 * planned.peak_mw.max():
                renting.append(f"{plain(zone)} ({mw.max():,.0f} MW in {mw.idxmax()})")
        text = "No zone expects to shed load."
        if shedding:
            text = f"Load is expected to be shed in {in_words(shedding)}."
        if not renting:
            return f"{text} Every zone keeps its reserve with its own firm capacity."
        return f"{text} The reserve needs rented plant in {in_words(renting)}."

    def sections(self) -> list[Section]:
        currency = self._region.currency
        costs: list[Part] = [
            self._by_year(COST, f"Average cost of supply, with trade, in {currency}/kWh."),
            self._by_year(f"mean_{PRICE}", f"Mean price, in {currency}/kWh."),
            self._by_year("subsidy_million", f"Subsidy a year, in billion {currency}."),
            self._by_year("surplus_million", f"Revenue above cash cost, in billion {currency}."),
        ]
        reserve: list[Part] = [
            self._by_year("reserve_margin_pct", "Firm capacity above the peak, in %."),
            self._by_year("emergency_mw", "Plant rented for the reserve, in MW."),
            self._by_year("lost_load_hours", "Hours a year in which load is shed."),
        ]
        renewables = self._by_year(
            "renewable_share_pct", "Renewables, in % of a zone's generation and imports."
        )
        sections = [
            Section("What to build", [self._installed(), self._builds()]),
            Section("Energy mix", [self._energy(), renewables]),
            Section("Costs, prices and subsidies", costs),
            Section("Reserve and lost load", reserve),
        ]
        if all(plan.has_hours for plan in self._plans.values()):
            sections.append(Section("A day", [self._peak_days()]))
        return sections

    def _chart(
        self, name: str, caption: str, table: str, panel: Callable[[str, Axes], None]
    ) -> Chart:
        panels = [partial(panel, zone) for zone in self._plans]
        return Chart(name, caption, self._run.table(table), panels, height=_PANEL_INCHES)

    def _installed(self) -> Chart:
        def panel(zone: str, axes: Axes) -> None:
            table = self._plans[zone].by_period("installed").droplevel("unit")
            figures.stack_by_period(axes, table.drop(STORAGE_ENERGY, errors="ignore"), self._fills)
            axes.set(title=plain(zone), ylabel="MW")

        caption = "Capacity in service. Each zone has its own scale."
        return self._chart("zones_capacity", caption, "capacity", panel)

    def _energy(self) -> Chart:
        looks = self._fills | {"": IMPORTS | {"label": "net imports"}}

        def panel(zone: str, axes: Axes) -> None:
            plan = self._plans[zone]
            planned, names = plan.expected.iloc[1:], list(plan.case.technologies)
            gwh = planned[[f"generation_{name}_gwh" for name in names]].set_axis(names, axis=1)
            gwh[""] = (plan.traded_gwh("import") - plan.traded_gwh("export")).clip(lower=0)
            used = gwh.T[gwh.max() > 1e-4 * planned.demand_gwh.max()]
            figures.stack_by_period(axes, used, looks)
            look: Any = {"color": "white", "mec": "black", "label": "demand"}
            axes.plot(range(len(planned)), planned.demand_gwh, "D", **look)
            axes.set(title=plain(zone), ylabel="GWh a year")

        caption = "Expected supply. What lies above demand is exported, or lost in storage."
        return self._chart("zones_energy", caption, "expected", panel)

    def _peak_days(self) -> Chart:
        def panel(zone: str, axes: Axes) -> None:
            plan = self._plans[zone]
            figures.day_panel(plan, plan.shown_days["peak day"], self._fills, plain(zone), axes)

        scenario = next(iter(self._plans.values())).shown_days["peak day"].scenario.iloc[0]
        caption = (
            f"Each zone's peak day of {self._final_year}, in the scenario “{plain(scenario)}”. "
            "Supply above demand is exported or stored."
        )
        return self._chart("zones_day", caption, "expected", panel)

    def _builds(self) -> Table:
        built = pd.concat({plain(z): plan.by_period("built") for z, plan in self._plans.items()})
        labels = [(zone, f"{asset_name(name)}, {unit}") for zone, name, unit in built.index]
        built.index = pd.MultiIndex.from_tuples(labels, names=["zone", "plant"])
        digits = 0 if built.empty or built.max(axis=None) >= 100 else 1
        mean = ", on average over the branches" * (self._run.summary["stages"] > 2)
        return Table(
            f"New plant, in service by each year{mean}.", built.reset_index(), f",.{digits}f"
        )

    def _by_year(self, column: str, caption: str) -> Part:
        """Return a table of an expected indicator, or a sentence if it is zero throughout."""
        rows = {plain(zone): plan.expected[column].iloc[1:] for zone, plan in self._plans.items()}
        table = pd.DataFrame(rows).T / (1e3 if column.endswith("_million") else 1)
        if not (table.abs() > 1e-6).any(axis=None):
            return f"{caption.removesuffix('.')}: none, in any zone or period."
        largest = table.abs().max(axis=None)
        digits = 0 if largest >= 200 else 1 if largest >= 2 else 3
        return Table(caption, table.reset_index(names="zone"), f",.{digits}f")
