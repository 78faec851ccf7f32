"""The paper's seven figures. For the built-in case, they show its published values too."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Case
from gridhedge.report.chart import BLUE, GREY, ORANGE, RED, SKY, Chart
from gridhedge.report.plan.colours import fills
from gridhedge.report.plan.figures import closed, mix_panel, price_axes
from gridhedge.report.plan.tables import COST, PRICE
from gridhedge.report.study.findings import MODELS, SUMMARY, Study
from gridhedge.report.study.paper import GAS, published
from gridhedge.report.words import plain

LOOK: dict[str, dict[str, Any]] = {
    "M0": {"color": GREY, "ls": "-", "label": "M0 deterministic"},
    "M1": {"color": ORANGE, "ls": "--", "zorder": 2.5, "label": "M1 stochastic"},
    "M2": {"color": BLUE, "ls": "-", "label": "M2 stochastic-behavioural"},
}
_MARKERS = {"M0": "s", "M1": "^", "M2": "o"}
_PAPER: dict[str, Any] = {
    "marker": "*",
    "ms": 10,
    "mec": "black",
    "mew": 0.7,
    "ls": "",
    "zorder": 4,
}
_OFFSETS = dict(zip(MODELS, (-0.28, 0, 0.28), strict=True))
_BASIS = "As in the paper, M0 shows its central scenario, and M1 and M2 their expectations."


def _papers(study: Study, measure: str, period: int = 2050) -> pd.Series:
    """By model. Another case has nothing to be set against."""
    return published(measure, period) if study.is_papers else pd.Series(dtype=float)


def _mark(axes: Axes, x: float, y: float, colour: str = "white") -> None:
    axes.plot(x, y, color=colour, **_PAPER)
    axes.plot([], [], color="white", label="the paper's value", **_PAPER)


def _labels(case: Case) -> dict[str, str]:
    names = ("subsidy", "renewables", "emission reduction", "peak reduction", "storage share")
    labels = (f"average cost, {case.currency}/kWh", *(f"{name}, %" for name in names))
    return dict(zip(SUMMARY, labels, strict=True))


def _price_digits(study: Study) -> int:
    return 1 if study.final[COST].max() >= 10 else 3


def energy_mix(study: Study) -> Chart:
    def panel(model: str, axes: Axes) -> None:
        basis = "central scenario" if model == "M0" else "expected"
        mix_panel(study.plans[model.lower()], f"{model}, {basis}", axes)
        if study.is_papers:
            _add_papers_mix(axes, model, study.case)

    caption = "Generation by technology."
    if study.is_papers:
        caption += " The paper's mix for 2050 counts storage, and is shown here without it."
    return Chart(
        "1_energy_mix", caption, study.mix.reset_index(), [partial(panel, m) for m in MODELS]
    )


def _add_papers_mix(axes: Axes, model: str, case: Case) -> None:
    years = [label.get_text() for label in axes.get_xticklabels()]
    generated, bottom = 1 - published("mix:storage")[model] / 100, 0.0
    for name, measure in (("solar", "solar"), ("wind", "wind"), (GAS[0], "+".join(GAS))):
        share = published(f"mix:{measure}", section="4.1")[model]
        axes.bar(len(years), share / generated, bottom=bottom, **fills(case)[name])
        bottom += share / generated
    axes.bar(len(years), 100 - bottom, bottom=bottom, color="#dddddd", label="the paper's other")
    axes.set_xticks(range(len(years) + 1), [*years, "paper"], rotation=45)


def cost_and_subsidy(study: Study) -> Chart:
    def panel(column: str, axes: Axes) -> None:
        for model in MODELS:
            axes.plot(study.expected[column][model], marker=_MARKERS[model], **LOOK[model])
        for model, value in _papers(study, column).items():
            _mark(axes, study.final_year + 1.2, value, LOOK[model]["color"])
        axes.set(ylabel=_labels(study.case)[column], xlabel="year")
        axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])

    data = study.expected[SUMMARY[:2]].reset_index()
    caption = f"{_BASIS} Average cost leaves out the network and penalties."
    return Chart("2_cost_and_subsidy", caption, data, [partial(panel, c) for c in SUMMARY[:2]])


def hourly_tariffs(study: Study) -> Chart:
    periods = study.case.time.periods
    years = sorted({periods[0], periods[(len(periods) - 1) // 2], periods[-1]})
    prices = study.schedule[f"mean_{PRICE}"]

    def panel(year: int, axes: Axes) -> None:
        for model in MODELS:
            axes.step(*closed(prices[model, year]), where="post", **LOOK[model])
        for model, value in _papers(study, "price:highest", year).items():
            _mark(axes, 21, value, LOOK[model]["color"])
        price_axes(axes, str(year), study.case)

    caption = "The price in each hour, averaged over days and scenarios."
    if study.is_papers:
        caption += " Stars are the paper's highest prices."
    panels = [partial(panel, year) for year in years]
    return Chart("3_hourly_tariffs", caption, prices.reset_index(), panels, share_y=True)


def _bars_by_model(
    axes: Axes, table: pd.DataFrame, label: str, digits: int, papers: list[pd.Series]
) -> None:
    """One row of bars for each column of a table indexed by model, and of `papers`."""
    for place, name in enumerate(table):
        for model, offset in _OFFSETS.items():
            look = {key: LOOK[model][key] for key in ("color", "label")}
            ours, theirs = table[name][model], papers[place].get(model) if papers else None
            axes.barh(place + offset, ours, 0.27, **look)
            if theirs is not None:
                _mark(axes, theirs, place + offset)
            _label_bar(axes, place + offset, f"{ours:z,.{digits}f}")
    axes.set_yticks(range(table.shape[1]), [plain(name) for name in table.columns])
    axes.set(xlabel=label, ylim=(table.shape[1] - 0.5, -0.5))
    low, high = axes.get_xlim()
    axes.set_xlim(low, high + 0.2 * (high - low))
    axes.axvline(0, color="black", lw=0.8)
    axes.grid(False)


def _label_bar(axes: Axes, place: float, text: str) -> None:
    """In a column at the right, where it cannot be taken for the label of the paper's mark."""
    where: Any = {"xycoords": axes.get_yaxis_transform(), "va": "center", "ha": "right"}
    axes.annotate(text, (1, place), fontsize=8, **where)


def peak_reduction(study: Study) -> Chart:
    names = [*study.case.groups, "whole system", "system, in the\nold peak hour"]

    def panel(axes: Axes) -> None:
        papers = [_papers(study, measure) for measure in study.peaks]
        label = f"peak reduction in {study.final_year}, %"
        _bars_by_model(axes, study.peaks.set_axis(names, axis=1), label, 1, papers)

    caption = (
        "The fall in each peak from demand at the reference price. A negative value means a new, "
        "higher peak in the cheap hours."
    )
    data, height = study.peaks.reset_index(), 1 + 0.55 * len(names)
    return Chart("4_peak_reduction", caption, data, [panel], height=height)


def stress_test(study: Study) -> Chart:
    scenarios, per_kwh = list(study.case.scenarios), f"{study.case.currency}/kWh"

    def panel(column: str, label: str, digits: int, axes: Axes) -> None:
        table = study.stress[column].unstack("scenario")[scenarios]
        papers = [_papers(study, f"stress:{name}") for name in scenarios] if column == COST else []
        _bars_by_model(axes, table, label, digits, papers)
        axes.set_xlim(0, max(axes.get_xlim()[1], 0.05))

    panels = [
        partial(panel, COST, _labels(study.case)[COST], _price_digits(study)),
        partial(panel, "penalty_fcfa_per_kwh", f"penalties, {per_kwh}", _price_digits(study)),
    ]
    caption = (
        f"Each plan held fixed and run in every scenario, in {study.final_year}. Average cost "
        "includes lost load and rented plant. Penalties, for missing a target, come on top."
    )
    if study.stress.unserved_pct.max() >= 0.005:
        panels.append(partial(panel, "unserved_pct", "unserved, % of demand", 2))
    else:
        caption += " No plan sheds load."
    height = 1 + 0.55 * len(scenarios)
    return Chart("5_stress_test", caption, study.stress.reset_index(), panels, height=height)


def sensitivity(study: Study) -> Chart:
    def panel(column: str, measure: str, label: str, axes: Axes) -> None:
        table = study.sensitivity[column].unstack().loc[study.varied]
        reach = max(table.abs().max(axis=None), 0.01)
        for change, offset, colour in zip(table, (-0.2, 0.2), (SKY, RED), strict=True):
            for place, (name, ours) in enumerate(table[change].items()):
                axes.barh(place + offset, ours, 0.38, color=colour, label=f"input {change:+d} %")
                if (theirs := _papers(study, f"{measure}:{name}:{change}").get("M2")) is not None:
                    _mark(axes, theirs, place + offset)
                    reach = max(reach, abs(theirs))
                _label_bar(axes, place + offset, f"{ours:+z.2f}")
        axes.set_yticks(range(len(table)), [name.replace(".", ".\n") for name in study.varied])
        axes.set(xlabel=label, xlim=(-1.1 * reach, 1.65 * reach), ylim=(len(table) - 0.5, -0.5))
        axes.axvline(0, color="black", lw=0.8)
        axes.grid(False)

    renewables = f"renewables in {study.final_year}, points"
    panels = [
        partial(panel, "total_cost_change_pct", "cost_change", "change in total cost, %"),
        partial(panel, "renewable_share_change_points", "renewable_change", renewables),
    ]
    caption = (
        "M2 solved again with one input moved. Storage is held at 10 % off its optimum. Total cost "
        "includes penalties and welfare terms."
    )
    height = 1 + 0.55 * len(study.varied)
    return Chart("6_sensitivity", caption, study.sensitivity.reset_index(), panels, height=height)


def summary(study: Study) -> Chart:
    def panel(column: str, axes: Axes) -> None:
        digits = _price_digits(study) if column == COST else 1
        papers = _papers(study, "mix:storage" if column == "storage_share_pct" else column)
        for place, model in enumerate(MODELS):
            for basis, offset in (("central", -0.21), ("expected", 0.21)):
                ours = study.like_for_like[column].fillna(0)[basis, model]
                opacity = 0.45 if basis == "central" else 1.0
                axes.bar(place + offset, ours, 0.4, color=LOOK[model]["color"], alpha=opacity)
                axes.bar(place, 0, color="black", alpha=0.7 * opacity, label=basis)
                top = max(ours, 0)
                if model in papers and (basis == "central") == (model == "M0"):
                    _mark(axes, place + offset, papers[model])
                    top = max(top, papers[model]) if papers[model] < 1.3 * ours else top
                where: Any = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
                axes.annotate(f"{ours:z.{digits}f}", (place + offset, top), (0, 6), **where)
        axes.set(title=_labels(study.case)[column], yticks=[], xticks=range(3), xticklabels=MODELS)
        axes.margins(y=0.25)
        axes.axhline(0, color="black", lw=0.8)
        axes.spines[["left", "bottom"]].set_visible(False)
        axes.grid(False)

    caption = (
        f"The main indicators in {study.final_year}: each plan in the central scenario, and its "
        "expectation over all scenarios."
    )
    both = study.like_for_like.unstack("basis")
    both.columns = [f"{basis}_{name}" for name, basis in both.columns]
    data = study.final[SUMMARY].join(both).reset_index()
    return Chart("7_summary", caption, data, [partial(panel, c) for c in SUMMARY], height=2.1)
