"""A study's figures that the paper has not."""

from matplotlib.axes import Axes

from gridhedge.report.chart import BLUE, GREY, SKY, Chart
from gridhedge.report.study.findings import Study
from gridhedge.report.study.runs import RISK_ALPHA


def network_cost(study: Study) -> Chart:
    table, own = study.network, study.case.reliability.network_usd_per_kw_year

    def panel(axes: Axes) -> None:
        axes.plot(table.peak_hour_reduction_pct, "s--", color=SKY, label="in the old peak hour")
        axes.plot(table.peak_reduction_pct, "o-", color=BLUE, label="highest of any hour")
        for cost, value in table.peak_reduction_pct.items():
            axes.annotate(f"{value:z.1f}", (cost, value), (4, -13), textcoords="offset points")
        axes.axhline(0, color="black", lw=0.8)
        axes.axvline(own, color=GREY, ls=":", label="this case")
        axes.set(xlabel="network cost, USD/kW-year", ylabel="fall in demand, %")
        axes.margins(x=0.08, y=0.15)

    caption = f"M2 solved again at each network cost: its peak reduction in {study.final_year}."
    return Chart("network_cost", caption, table.reset_index(), [panel])


def risk_frontier(study: Study) -> Chart:
    def panel(axes: Axes) -> None:
        risk = study.risk[["expected_cost_million", "tail_cost_million"]] / 1e3
        unit = f"billion {study.case.currency}"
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
