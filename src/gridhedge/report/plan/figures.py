"""The figures of one plan."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Case
from gridhedge.power.case.checks import hourly_tariff
from gridhedge.power.case.schema import STORAGE_ENERGY, STORAGE_POWER
from gridhedge.report.chart import BLUE, GREY, RED, SKY, Chart, style
from gridhedge.report.plan.colours import IMPORTS, Fills, fills
from gridhedge.report.plan.tables import PRICE, PlanTables
from gridhedge.report.words import plain


def stack_by_period(axes: Axes, table: pd.DataFrame, looks: Fills) -> None:
    """A bar for each column, made of a piece for each technology in the index."""
    places, bottom = np.arange(table.shape[1]), np.zeros(table.shape[1])
    for name, values in table.iterrows():
        axes.bar(places, values, bottom=bottom, **looks[str(name)])
        bottom += values.to_numpy()
    axes.set_xticks(places, [str(year) for year in table.columns], rotation=45)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.set_ylim(0, 1.06 * np.nanmax(bottom, initial=0) or 1)
    axes.grid(axis="x", visible=False)


def builds(plan: PlanTables) -> Chart:
    def panel(column: str, label: str, unit: float, axes: Axes) -> None:
        table = plan.by_period(column).droplevel("unit")
        if column == "installed":
            table = table.drop(STORAGE_ENERGY, errors="ignore")
        stack_by_period(axes, table / unit, fills(plan.case))
        axes.set(ylabel=label)

    money = f"investment, billion {plan.case.currency}"
    panels = [partial(panel, "installed", "installed capacity, MW", 1)]
    caption = "All capacity in service."
    if plan.capacity.investment_million.any():
        panels.append(partial(panel, "investment_million", money, 1e3))
        caption = (
            "All capacity in service, and the capital that the plan spends in the years up to each "
            "period, undiscounted. Plant that is already committed is not in the second."
        )
    return Chart("plan_builds", caption, plan.capacity, panels)


def mix_panel(plan: PlanTables, title: str, axes: Axes) -> None:
    case, mix = plan.case, plan.mix
    shares = mix.drop(columns="storage_share_pct")
    shares.columns = [*case.technologies, *[""] * bool(case.links)]
    stack_by_period(axes, shares.T, fills(case) | {"": IMPORTS})
    if case.storage:
        look: Any = {"color": "white", "mec": "black", "label": "share of demand via storage"}
        axes.plot(range(len(mix)), mix.storage_share_pct, "D", **look)
    whole = "generation and imports" if case.links else "generation"
    axes.set(title=title, ylabel=f"share of {whole}, %", ylim=(0, 100))
    axes.grid(False)


def energy_mix(plan: PlanTables) -> Chart:
    caption = f"Expected generation by technology{', and imports' * bool(plan.case.links)}."
    return Chart("plan_mix", caption, plan.mix.reset_index(), [partial(mix_panel, plan, "")])


def _hour_axes(axes: Axes, title: str, label: str) -> None:
    axes.set(title=title, xlabel="hour", ylabel=label, xticks=range(0, 25, 6), xlim=(0, 24))
    axes.locator_params(axis="y", nbins=7, steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter("{x:,.10g}")


def price_axes(axes: Axes, title: str, case: Case) -> None:
    _hour_axes(axes, title, f"{case.currency}/kWh")


def closed(prices: pd.Series | list[float]) -> tuple[range, list[float]]:
    """Steps that cover the last hour too."""
    values = list(prices)
    return range(25), [*values, values[-1]]


def day_panel(plan: PlanTables, day: pd.DataFrame, looks: Fills, title: str, axes: Axes) -> None:
    case, bottom = plan.case, np.zeros(25)
    layers = [(day[f"generation_{name}_mw"], looks[name]) for name in case.technologies]
    layers += [
        (day[[f"import_{name}_mw" for name in case.links]].sum(axis=1), IMPORTS),
        (day.discharge_mw, looks[STORAGE_POWER] | {"label": "from storage"}),
        (day.unserved_mw, {"color": RED, "label": "unserved"}),
    ]
    for mw, look in layers:
        if mw.max() > 1e-4 * day.demand_mw.max():
            hours, values = closed(mw)
            flat: dict[str, Any] = look | {"linewidth": 0}
            axes.fill_between(hours, bottom, bottom + values, step="post", **flat)
            bottom += values
    axes.step(*closed(day.demand_mw), where="post", color="black", label="demand")
    _hour_axes(axes, title, "MW")
    axes.set_ylim(bottom=0)


def dispatch(plan: PlanTables) -> Chart:
    case, days = plan.case, plan.shown_days

    def panel(title: str, axes: Axes) -> None:
        day_panel(plan, days[title], fills(case), title, axes)
        taken = ["demand_mw", "charge_mw", *(f"export_{name}_mw" for name in case.links)]
        axes.set_ylim(0, 1.05 * max(d[taken].sum(axis=1).max() for d in days.values()))

    data = pd.concat(days.values()).drop(columns="weight")
    caption = (
        f"Two days of {plan.final_year}" if len(days) > 1 else f"The day of {plan.final_year}"
    ) + f", in the scenario “{plain(data.scenario.iloc[0])}”."
    if uses := ["charges storage"] * bool(case.storage) + ["is exported"] * bool(case.links):
        caption += f" Generation above demand {' or '.join(uses)}."
    return Chart("plan_dispatch", caption, data, [partial(panel, t) for t in days], share_y=True)


def load_curve(plan: PlanTables) -> Chart:
    columns = ["baseline_demand_mw", "demand_mw"]
    mean = pd.DataFrame({name: plan.mean_day(name)[plan.final_year] for name in columns})
    peak_day = plan.shown_days["peak day"].set_index("hour")[columns]
    curves = {"mean of all days and scenarios": mean, "peak day": peak_day}

    def panel(title: str, axes: Axes) -> None:
        before, after = (closed(curves[title][name]) for name in columns)
        axes.step(*before, where="post", color=GREY, label="before: at the reference price")
        axes.step(*after, where="post", color=BLUE, label="after: under the plan's tariff")
        _hour_axes(axes, title, "MW")

    caption = f"Demand in {plan.final_year}, before and after it responds. The axis omits zero."
    data = pd.concat(curves, names=["day"]).reset_index()
    return Chart(
        "plan_load_curve", caption, data, [partial(panel, t) for t in curves], share_y=True
    )


def bills(plan: PlanTables) -> Chart:
    def panel(column: str, label: str, axes: Axes) -> None:
        for place, group in enumerate(plan.case.groups):
            axes.plot(plan.bills[column][group].round(6), label=plain(group), **style(place))
        axes.set(xlabel="year", ylabel=label)
        axes.locator_params(axis="x", integer=True, nbins=6, steps=[1, 2, 5, 10])

    panels = [partial(panel, f"mean_{PRICE}", f"mean price paid, {plan.case.currency}/kWh")]
    caption = "Each group's expected price."
    if plan.changes_bills:
        panels.append(partial(panel, "bill_change_pct", "bill against the fixed tariff, %"))
        caption = "Each group's expected bill, and the same consumption billed at the fixed tariff."
    return Chart("plan_bills", caption, plan.bills.reset_index(), panels)


def tariff_ranges(plan: PlanTables) -> Chart:
    case, schedule = plan.case, plan.schedule.reset_index()

    def panel(year: int, axes: Axes) -> None:
        day = schedule[schedule.period == year]
        (hours, low), (_, high) = (closed(day[f"{end}_{PRICE}"]) for end in ("lowest", "highest"))
        label = "range over scenarios and days"
        axes.fill_between(hours, low, high, step="post", color=SKY, alpha=0.3, lw=0, label=label)
        axes.step(*closed(hourly_tariff(case)), where="post", color=GREY, label="fixed tariff")
        axes.step(*closed(day[f"mean_{PRICE}"]), where="post", color=BLUE, label="mean price")
        price_axes(axes, str(year), case)

    panels = [partial(panel, year) for year in case.time.periods]
    caption = "The hourly schedule of each period."
    return Chart("tariff_schedule", caption, schedule, panels, share_y=True, height=2.5)
