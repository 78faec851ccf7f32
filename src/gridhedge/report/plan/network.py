"""A region's lines: what is built, what flows, and what each zone gains from trade."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Region
from gridhedge.report.chart import BLUE, GREY, ORANGE, RED, Chart
from gridhedge.report.page import Part, Section, Table
from gridhedge.report.plan.tables import COST_PARTS, over_nodes
from gridhedge.report.words import in_words, money, plain, rounded
from gridhedge.store.run import Run

_THICKEST = 9  # points, for the line that carries most
_LEAST_MW = 0.05


class Network:
    def __init__(self, run: Run, region: Region) -> None:
        self._run, self._region, self._periods = run, region, region.time.periods

    def lead(self) -> list[str]:
        return [self._building(), *self._gaining()]

    def sections(self) -> list[Section]:
        sections = [Section("The network", [self._map(), self._additions(), self._use()])]
        if self._gains is not None:
            sections.append(Section("Gains from trade", self._gains_in_full(self._gains)))
        return sections

    @cached_property
    def _capacity(self) -> pd.DataFrame:
        """line_capacity.csv by line and period, as expected over any tree."""
        keys = ["line", "period", "from_zone", "to_zone"]
        return over_nodes(self._run, self._run.table("line_capacity"), keys).set_index(keys[:2])

    @cached_property
    def _flows(self) -> pd.DataFrame:
        """The expectation of flows.csv, by line and period."""
        flows = self._run.table("flows")
        probability = self._run.table("scenario_costs").set_index("scenario").probability
        columns = ["gwh", "forward_gwh", "reverse_gwh", "loss_gwh", "limit_mw", "congested_hours"]
        weighted = flows[columns].mul(flows.scenario.map(probability), axis=0)
        return weighted.groupby([flows.line, flows.period], sort=False).sum()

    @cached_property
    def _gains(self) -> pd.DataFrame | None:
        """By zone: the fall in each part of cost, and in all parts but lost load."""
        if not (self._run.folder / "trade_gains.csv").exists():
            return None
        table = self._run.table("trade_gains").set_index("zone")
        gains = pd.DataFrame(
            {p: table[f"{p}_alone_million"] - table[f"{p}_with_trade_million"] for p in COST_PARTS}
        )
        return gains.assign(
            gain=gains.drop(columns="lost_load").sum(axis=1),
            cash_alone=table.cash_alone_million,
            least=table.least_total_gain_million,
            most=table.most_total_gain_million,
        )

    def _building(self) -> str:
        candidates = [name for name, line in self._region.lines.items() if line.buildable]
        if not candidates:
            return "The case has no line that the plan may build."
        added = self._capacity.added_mw.unstack(sort=False).loc[candidates]
        is_built = added.max(axis=1) >= _LEAST_MW
        built = [
            f"{name} ({rounded(mw.max())} MW, starting in {mw[mw >= _LEAST_MW].index[0]})"
            for name, mw in added[is_built].iterrows()
        ]
        text = (
            f"Of the lines, build or widen {in_words(built)}"
            if built
            else "Build none of the candidate lines"
        )
        text += ", on average over the branches." if built and self._is_tree else "."
        if built and not is_built.all():
            text += f" Add nothing to {in_words(added.index[~is_built])}."
        return text

    @property
    def _is_tree(self) -> bool:
        return self._run.summary["stages"] > 2

    def _gaining(self) -> list[str]:
        if (gains := self._gains) is None:
            return [
                "The gains from trade are found by `gridhedge solve --report`, once at its gap."
            ]
        amount = partial(money, currency=self._region.currency)
        total, lost_load = gains.gain.sum(), gains.lost_load.sum()
        ranked = gains.gain.sort_values(ascending=False)
        each = [
            f"{plain(str(zone))} {'gains' if gain >= 0 else 'loses'} {amount(abs(gain))}"
            for zone, gain in ranked.items()
        ]
        text = (
            f"Against each zone planning alone, trade saves {amount(total)} before lost load, "
            f"or {100 * total / gains.cash_alone.sum():.1f} % of their cash cost: {in_words(each)}."
        )
        if abs(lost_load) < 1e-5 * gains.cash_alone.sum():
            return [f"{text} It makes no difference to lost load."]
        change = "avoids" if lost_load > 0 else "adds"
        return [f"{text} Apart from that, it {change} lost load worth {amount(abs(lost_load))}."]

    def _gains_in_full(self, gains: pd.DataFrame) -> list[Part]:
        currency, billions = self._region.currency, gains / 1e3

        def panel(column: str, title: str, axes: Axes) -> None:
            own = billions[column]
            bars = axes.barh(list(map(plain, own.index)), own, color=np.where(own < 0, RED, BLUE))
            axes.bar_label(bars, fmt=f"{{:z{digits}}}", padding=2, fontsize=8.5)
            axes.set(title=title, xlabel=f"billion {currency}")
            axes.yaxis.set_inverted(True)
            axes.margins(x=0.18)
            axes.xaxis.set_major_formatter("{x:,.10g}")
            axes.locator_params(axis="x", nbins=5)
            axes.grid(axis="y", visible=False)

        digits = ",.0f" if billions.gain.abs().max() >= 100 else ",.2f"
        panels = [partial(panel, "gain", "gain or loss, without lost load")]
        if billions.lost_load.abs().max() > 1e-5 * billions.cash_alone.sum():
            panels.append(partial(panel, "lost_load", "lost load avoided"))
        caption = "The fall in each zone's expected, discounted cost, from a region without lines."
        height = 1.2 + 0.3 * len(gains)
        chart = Chart("trade_gains", caption, gains.reset_index(), panels, height=height)
        names = {part: COST_PARTS[part] for part in ("cash", "penalties", "welfare")}
        names |= {"gain": "gain", "lost_load": "lost load avoided"}
        table = billions[list(names)].rename(columns=names, index=plain)
        table.loc["all zones"] = table.sum()
        note = (
            "Without lines, each zone makes its own best plan. The two solves' gaps put the total, "
            f"with lost load, between {money(gains.least.iloc[0], currency)} and "
            f"{money(gains.most.iloc[0], currency)}. Its split is not proven, and follows two "
            "rules: a zone pays the trade price for what arrives, and half of what is added to its "
            "lines."
        )
        return [chart, Table(f"Gains in billion {currency}.", table.reset_index(), digits), note]

    def _places(self) -> dict[str, tuple[float, float]]:
        """Return each zone's place: on the map if all have one, or else on a circle."""
        zones = self._region.cases
        given = {
            zone: (own.longitude, own.latitude)
            for zone, own in zones.items()
            if own.longitude is not None and own.latitude is not None
        }
        if len(set(given.values())) == len(zones):
            return given
        angles = 2 * np.pi * np.arange(len(zones)) / len(zones)
        return {zone: (-np.cos(a), np.sin(a)) for zone, a in zip(zones, angles, strict=True)}

    def _map(self) -> Chart:
        places, most = self._places(), self._flows.gwh.max() or 1.0

        def panel(year: int, axes: Axes) -> None:
            for name, line in self._region.lines.items():
                ends = np.array([places[line.from_zone], places[line.to_zone]])
                flow, is_added = self._flows.loc[name, year], self._capacity.added_mw[name, year]
                if flow.limit_mw < _LEAST_MW:
                    axes.plot(*ends.T, ":", color=GREY, lw=1, label="not in service")
                    continue
                look = (ORANGE, "built or widened") if is_added >= _LEAST_MW else (BLUE, "existing")
                axes.plot(*ends.T, color=look[0], lw=0.8 + _THICKEST * flow.gwh / most)
                axes.plot([], [], color=look[0], lw=3, label=look[1])
                net = flow.forward_gwh - flow.reverse_gwh
                _label_flow(axes, ends if net >= 0 else ends[::-1], abs(net))
            box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "#55606b"}
            for zone, place in places.items():
                axes.text(*place, plain(zone), ha="center", va="center", size=8.5, bbox=box)
            axes.update_datalim(list(places.values()))
            axes.margins(0.13, 0.08)
            axes.set(title=str(year))
            axes.set_axis_off()

        caption = (
            "Expected flows. A line's width is the energy that it carries in both directions, and "
            "its arrow and number are the net flow in GWh a year."
        )
        years = dict.fromkeys([self._periods[0], self._periods[-1]])
        panels = [partial(panel, year) for year in years]
        return Chart("network", caption, self._flows.reset_index(), panels, height=4.8)

    def _additions(self) -> Table:
        lines, capacity = self._region.lines, self._capacity
        first = capacity.xs(self._periods[0], level="period")
        table = pd.DataFrame(
            {
                "there, MW": first.forward_mw - first.added_mw,
                "back, MW": first.reverse_mw - first.added_mw,
            }
        ).join(capacity.added_mw.unstack(sort=False).add_prefix("added by "))
        table.loc[[not line.buildable for line in lines.values()], table.columns[2:]] = np.nan
        invested = capacity.investment_million.groupby("line", sort=False).sum()
        table[f"billion {self._region.currency}"] = invested / 1e3
        table.insert(0, "ends", [plain(f"{x.from_zone} to {x.to_zone}") for x in lines.values()])
        caption = (
            f"Each line's own capacity in {self._periods[0]}, what the plan adds to it, and the "
            "investment. An empty cell means that it may add nothing."
        )
        formats = dict.fromkeys(table.columns, ",.0f") | {table.columns[-1]: ",.1f"}
        return Table(caption, table.reset_index(), formats)

    def _use(self) -> Table:
        flows = self._flows.xs(self._periods[-1], level="period")
        columns = {
            "there, GWh": flows.forward_gwh,
            "back, GWh": flows.reverse_gwh,
            "lost, GWh": flows.loss_gwh,
            "hours at its limit": flows.congested_hours,
        }
        caption = f"Expected use in {self._periods[-1]}. flows.csv has every scenario and period."
        return Table(caption, pd.DataFrame(columns).reset_index(), ",.0f")


def _label_flow(axes: Axes, ends: np.ndarray, gwh: float) -> None:
    """Put the net flow on the middle of a line, with an arrow from its first end to its second."""
    start, step = ends[0], ends[1] - ends[0]
    arrow = {"arrowstyle": "-|>", "color": "black", "lw": 0, "mutation_scale": 15}
    axes.annotate("", start + 0.76 * step, start + 0.6 * step, arrowprops=arrow)
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.9}
    x, y = start + 0.45 * step
    axes.text(x, y, rounded(gwh), ha="center", va="center", size=8, bbox=box)
