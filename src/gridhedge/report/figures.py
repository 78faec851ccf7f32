"""The figures of a study and of a single run."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Case
from gridhedge.power.case.checks import hourly_tariff
from gridhedge.report.chart import BLUE, GREY, ORANGE, RED, SKY, Chart
from gridhedge.report.findings import COST, MODELS, PRICE, SUMMARY, Study
from gridhedge.report.study_runs import RISK_ALPHA

_LOOK: dict[str, dict] = {
    "M0": {"color": GREY, "marker": "s", "label": "M0 deterministic"},
    "M1": {"color": ORANGE, "marker": "^", "label": "M1 stochastic"},
    "M2": {"color": BLUE, "marker": "o", "label": "M2 stochastic-behavioural"},
}
# Tol's muted scheme, kept apart from the configurations' colours.
_TECHNOLOGY_COLOURS = (
    "#ddcc77",
    "#88ccee",
    "#332288",
    "#117733",
    "#333333",
    "#882255",
    "#cc6677",
    "#aa4499",
    "#44aa99",
    "#999933",
)


def plain(name: str) -> str:
    return name.replace("_", " ")


def indicator_labels(case: Case) -> dict[str, str]:
    names = ("subsidy", "renewables", "emission reduction", "peak reduction", "storage share")
    labels = (f"average cost, {case.currency}/kWh", *(f"{name}, %" for name in names))
    return dict(zip(SUMMARY, labels, strict=True))


def _price_digits(study: Study) -> int:
    return 1 if study.final[COST].max() >= 10 else 3


def mix_chart(mixes: Mapping[str, pd.DataFrame], data: pd.DataFrame, case: Case) -> Chart:
    def panel(title: str, axes: Axes) -> None:
        mix = mixes[title]
        places, bottom = np.arange(len(mix)), np.zeros(len(mix))
        for k, name in enumerate(case.technologies):
            rounds, colour = divmod(k, len(_TECHNOLOGY_COLOURS))
            share, fill = mix[f"generation_{name}_pct"], _TECHNOLOGY_COLOURS[colour]
            axes.bar(
                places, share, bottom=bottom, color=fill, hatch="//" * rounds, label=plain(name)
            )
            bottom += share.to_numpy()
        if case.storage:
            label = "via storage"
            axes.plot(places, mix.storage_share_pct, "D", color="white", mec="black", label=label)
        axes.set_xticks(places, [str(year) for year in mix.index], rotation=45)
        axes.set(title=title, ylabel="share of generation, %", ylim=(0, 100))
        axes.grid(False)

    panels = [partial(panel, title) for title in mixes]
    stored = " Diamonds show the share of demand that passes through storage." * bool(case.storage)
    caption = f"Generation by technology.{stored}"
    return Chart("1_energy_mix", caption, data, panels)


def energy_mix(study: Study) -> Chart:
    mixes = {_LOOK[model]["label"]: study.mix.loc[model] for model in MODELS}
    return mix_chart(mixes, study.mix.reset_index(), study.case)


def cost_and_subsidy(study: Study) -> Chart:
    def panel(column: str, axes: Axes) -> None:
        for model in MODELS:
            axes.plot(study.expected[column][model], **_LOOK[model])
        axes.set(ylabel=indicator_labels(study.case)[column], xlabel="year")
        axes.locator_params(axis="x", integer=True)

    caption = "M0 shows its central path. M1 and M2 show expectations over all scenarios."
    data = study.expected[SUMMARY[:2]].reset_index()
    return Chart("2_cost_and_subsidy", caption, data, [partial(panel, c) for c in SUMMARY[:2]])


def _hours(axes: Axes, title: str, case: Case) -> None:
    axes.set(title=title, xlabel="hour", ylabel=f"{case.currency}/kWh", xticks=range(0, 25, 6))
    axes.set_xlim(0, 24)
    axes.locator_params(axis="y", nbins=7, steps=[1, 2, 5, 10])


def _closed(prices: pd.Series | list[float]) -> tuple[range, list[float]]:
    """Steps that cover the last hour too."""
    values = list(prices)
    return range(25), [*values, values[-1]]


def hourly_tariffs(study: Study) -> Chart:
    periods = study.case.time.periods
    years = sorted({periods[0], periods[(len(periods) - 1) // 2], periods[-1]})
    prices = study.schedule[f"mean_{PRICE}"]

    def panel(year: int, axes: Axes) -> None:
        for model in MODELS:
            look: Any = _LOOK[model] | {"marker": "", "ls": "--" if model == "M1" else "-"}
            axes.step(
                *_closed(prices[model, year]), where="post", zorder=2 + (model == "M1"), **look
            )
        _hours(axes, str(year), study.case)

    caption = "The price in each hour, averaged over days and scenarios."
    panels = [partial(panel, year) for year in years]
    return Chart("3_hourly_tariffs", caption, prices.reset_index(), panels, share_y=True)


def _bars_by_model(axes: Axes, table: pd.DataFrame, label: str, digits: int = 1) -> None:
    """One row of bars for each column of a table indexed by model."""
    places = np.arange(table.shape[1])
    for offset, model in zip((-0.28, 0, 0.28), MODELS, strict=True):
        look = {key: _LOOK[model][key] for key in ("color", "label")}
        bars = axes.barh(places + offset, table.loc[model], 0.27, **look)
        axes.bar_label(bars, fmt=f"{{:z.{digits}f}}", fontsize=8, padding=2)
    axes.set_yticks(places, [plain(name) for name in table.columns])
    axes.set(xlabel=label, ylim=(len(places) - 0.5, -0.5))
    axes.margins(x=0.15)
    axes.axvline(0, color="black", lw=0.8)
    axes.grid(axis="y", visible=False)


def peak_reduction(study: Study) -> Chart:
    names = [*study.case.groups, "whole system", "system, in the\nold peak hour"]

    def panel(axes: Axes) -> None:
        table = study.peaks.set_axis(names, axis=1)
        _bars_by_model(axes, table, f"peak reduction in {study.final_year}, %")

    caption = (
        "The fall in each peak from demand at the reference price. A negative value means a new, "
        "higher peak in the cheap hours."
    )
    data, height = study.peaks.reset_index(), 1 + 0.55 * len(names)
    return Chart("4_peak_reduction", caption, data, [panel], height=height)


def stress_test(study: Study) -> Chart:
    scenarios = list(study.case.scenarios)

    def panel(column: str, label: str, digits: int, axes: Axes) -> None:
        table = study.stress[column].unstack("scenario")[scenarios]
        _bars_by_model(axes, table, label, digits)
        axes.set_xlim(0, 1.2 * max(table.max(axis=None), 0.05))

    panels = [
        partial(panel, COST, indicator_labels(study.case)[COST], _price_digits(study)),
        partial(panel, "unserved_pct", "unserved energy, % of demand", 2),
    ]
    caption = (
        f"Each plan held fixed and run in every scenario, in {study.final_year}. "
        "Cost includes unserved energy and rented emergency plant."
    )
    height = 1 + 0.55 * len(scenarios)
    return Chart("5_stress_test", caption, study.stress.reset_index(), panels, height=height)


def sensitivity(study: Study) -> Chart:
    def panel(column: str, label: str, axes: Axes) -> None:
        places = np.arange(len(study.varied))
        table = study.sensitivity[column].unstack().loc[study.varied]
        for change, offset, colour in zip(table, (-0.2, 0.2), (SKY, RED), strict=True):
            name = f"input {change:+d} %"
            bars = axes.barh(places + offset, table[change], 0.38, color=colour, label=name)
            axes.bar_label(bars, fmt="{:+z.2f}", fontsize=8, padding=2)
        axes.set_yticks(places, [name.replace(".", ".\n") for name in study.varied])
        reach = 1.45 * max(table.abs().max(axis=None), 0.01)
        axes.set(xlabel=label, xlim=(-reach, reach), ylim=(len(places) - 0.5, -0.5))
        axes.axvline(0, color="black", lw=0.8)
        axes.grid(axis="y", visible=False)

    panels = [
        partial(panel, "total_cost_change_pct", "change in total cost, %"),
        partial(
            panel, "renewable_share_change_points", f"renewables in {study.final_year}, points"
        ),
    ]
    caption = "M2 solved again with one input moved. Storage is held at 10 % off its optimum."
    height = 1 + 0.55 * len(study.varied)
    return Chart("6_sensitivity", caption, study.sensitivity.reset_index(), panels, height=height)


def summary(study: Study) -> Chart:
    def panel(column: str, axes: Axes) -> None:
        colours = [_LOOK[model]["color"] for model in MODELS]
        bars = axes.bar(MODELS, study.final[column].fillna(0), color=colours, width=0.6)
        axes.bar_label(
            bars, fmt=f"{{:z.{_price_digits(study) if column == COST else 1}f}}", padding=2
        )
        axes.set(title=indicator_labels(study.case)[column], yticks=[])
        axes.margins(y=0.2)
        axes.axhline(0, color="black", lw=0.8)
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.grid(False)

    caption = f"The main indicators in {study.final_year}."
    data = study.final[SUMMARY].reset_index()
    return Chart("7_summary", caption, data, [partial(panel, c) for c in SUMMARY], height=1.9)


def tariff_ranges(schedule: pd.DataFrame, case: Case) -> Chart:
    def panel(year: int, axes: Axes) -> None:
        day = schedule[schedule.period == year]
        (hours, low), (_, high) = (_closed(day[f"{end}_{PRICE}"]) for end in ("lowest", "highest"))
        label = "range over scenarios and days"
        axes.fill_between(hours, low, high, step="post", color=SKY, alpha=0.3, lw=0, label=label)
        axes.step(*_closed(hourly_tariff(case)), where="post", color=GREY, label="fixed tariff")
        axes.step(*_closed(day[f"mean_{PRICE}"]), where="post", color=BLUE, label="mean price")
        _hours(axes, str(year), case)

    panels = [partial(panel, year) for year in case.time.periods]
    caption = "The hourly schedule of each period."
    return Chart("tariff_schedule", caption, schedule, panels, share_y=True, height=2.5)


def cost_distribution(costs: pd.DataFrame, currency: str) -> Chart:
    def panel(axes: Axes) -> None:
        for name, cost in costs.items():
            look: Any = _LOOK.get(name, {"color": BLUE}) | {
                "marker": "",
                "ls": "--" if name == "M1" else "-",
            }
            share = 100 * np.arange(1, len(cost) + 1) / len(cost)
            axes.step(np.sort(cost) / 1e3, share, where="post", zorder=2 + (name == "M1"), **look)
        axes.set(xlabel=f"total cost, billion {currency}", ylabel="scenarios that cost less, %")
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.locator_params(axis="x", nbins=5)

    caption = f"Total discounted cost in each of {len(costs):,} sampled scenarios."
    return Chart("out_of_sample", caption, costs.reset_index(), [panel])


def risk_frontier(study: Study) -> Chart:
    def panel(axes: Axes) -> None:
        risk, unit = study.risk / 1e3, f"billion {study.case.currency}"
        axes.plot(risk.expected_cost_million, risk.tail_cost_million, color=BLUE, marker="o")
        for k, (weight, point) in enumerate(risk.iterrows()):
            offset = (-10, -16) if k == len(risk) - 1 else (6, 6)
            axes.annotate(f"weight {weight:g}", tuple(point), offset, textcoords="offset points")
        axes.set(xlabel=f"expected cost, {unit}", ylabel=f"tail cost, {unit}")
        axes.margins(0.2)
        axes.locator_params(axis="x", nbins=5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,.10g}")

    caption = (
        "M2 solved with more and more weight on its tail cost: the mean over the dearest "
        f"{100 * (1 - RISK_ALPHA):.0f} % of outcomes (CVaR)."
    )
    return Chart("risk", caption, study.risk.reset_index(), [panel])
