"""A plan that adapts: what to build now, what can wait, on what it depends, and what that saves."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import AnyCase
from gridhedge.power.scenarios.observed import Observer
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.power.scenarios.tree import ROOT, PlanTree
from gridhedge.report.chart import Chart, style
from gridhedge.report.page import Part, Section, Table
from gridhedge.report.plan.sentences import amounts, asset_name
from gridhedge.report.plan.tables import node_probabilities
from gridhedge.report.words import in_words, money, plain
from gridhedge.store.run import Run

_NOTICED = 0.015  # a smaller relative change is not put into words
_LEAST_TELLING = 0.2  # nor one that counts for less in the rule, beside the one that counts most
_MOST_QUANTITIES, _MOST_ASSETS, _MOST_BRANCHES_IN_LEAD, _MOST_NODES = 3, 6, 5, 40
_LINE_STYLES = ("-", "--", ":", "-.")


class Adaptation:
    def __init__(self, run: Run, case: AnyCase, tree: PlanTree) -> None:
        self._run, self._case, self._tree = run, case, tree
        self._first_year, self._probability = min(tree.asked), node_probabilities(run)

    def lead(self) -> list[str]:
        branches = self._tree.children[ROOT]
        shown = branches if 1 < len(branches) <= _MOST_BRANCHES_IN_LEAD else []
        return [self._now(), self._later(), *map(self._branch, shown), self._worth()]

    def section(self) -> Section:
        rule = (
            "Each branch has its own builds and tariff. A future takes the branch whose typical "
            "conditions are nearest to what it has shown by the branching year. Changes are from "
            "the case's forecast."
        )
        parts: list[Part] = [rule, self._nodes(), self._builds()]
        if not self._spread.empty:
            parts.append(self._paths())
        if (waiting := self._waiting) is not None:
            names = ["sample", "scenarios", "with the tree", "without", "saving", "from", "to"]
            table = waiting.reset_index().set_axis(names, axis=1)
            table[names[2:]] /= 1e3
            caption = (
                f"What waiting saves, in billion {self._case.currency}. The range is proven for "
                "the fitted scenarios, and a 95 % interval for the fresh ones."
            )
            parts.append(Table(caption, table, ",.1f" if table.without.max() >= 100 else ".3g"))
        return Section("What can wait", parts)

    @cached_property
    def _capacity(self) -> pd.DataFrame:
        """Plant summed over the zones, and each line: by asset, unit, node and period."""
        table = self._run.table("capacity")
        if (self._run.folder / "line_capacity.csv").exists():
            lines = self._run.table("line_capacity")
            lines = lines.rename(columns={"added_mw": "installed", "built_mw": "built"})
            table = pd.concat([table, lines.assign(technology="line " + lines.line, unit="MW")])
        columns = ["installed", "built", "investment_million"]
        return table.groupby(["technology", "unit", "node", "period"], sort=False)[columns].sum()

    @cached_property
    def _built(self) -> pd.DataFrame:
        """What each node builds over its periods, of each asset that some node builds."""
        built = self._capacity.built.groupby(["technology", "unit", "node"], sort=False).sum()
        built = built.unstack(sort=False)[list(self._tree.children)]
        return built[built.max(axis=1) > 1e-5 * built.max(axis=None)]

    @cached_property
    def _spread(self) -> pd.DataFrame:
        """The least and the most that a path builds after the root, where those differ."""
        paths = [self._built[self._tree.path(leaf)[1:]].sum(axis=1) for leaf in self._tree.leaves]
        later = pd.concat(paths, axis=1)
        spread = pd.DataFrame({"least": later.min(axis=1), "most": later.max(axis=1)})
        spread["width"] = spread.most - spread.least
        spread = spread[spread.width > 1e-3 * later.max(axis=None)]
        return spread.nlargest(_MOST_ASSETS, "width")

    @cached_property
    def _waiting(self) -> pd.DataFrame | None:
        has_table = (self._run.folder / "waiting.csv").exists()
        return self._run.table("waiting").set_index("sample") if has_table else None

    def _now(self) -> str:
        if not (listed := amounts(self._built[ROOT], self._built)):
            return f"Build nothing up to {self._first_year}, whatever happens."
        invested = self._capacity.investment_million.xs(ROOT, level="node").sum()
        cost = money(invested, self._case.currency)
        return f"Build now, whatever happens: {listed} by {self._first_year}, for {cost}."

    def _later(self) -> str:
        text = f"All later builds and tariffs can wait until {self._first_year}. "
        if self._spread.empty:
            return text + "The builds come out the same on every path."
        ranges = [
            f"{least:,.0f} to {most:,.0f} {unit} of {asset_name(name)}"
            for (name, unit), least, most, _ in self._spread.itertuples()
        ]
        return text + f"Depending on what happens, the plan then builds {in_words(ranges)}."

    def _branch(self, node: str) -> str:
        year, chance = self._tree.branches[node].year, 100 * self._probability[node]
        listed = amounts(self._built[node], self._built) or "nothing"
        return (
            f"If in {year} {self._conditions(node)} (branch {node}, chance {chance:.0f} %), build "
            f"{listed} by {self._periods(node)[-1]}."
        )

    def _worth(self) -> str:
        if (waiting := self._waiting) is None:
            return "What waiting is worth is found by `gridhedge solve --report`, once at its gap."
        fitted, fresh, currency = waiting.loc["fitted"], waiting.loc["fresh"], self._case.currency
        low, high = fresh.least_saving_million, fresh.most_saving_million
        text = (
            f"On {fresh.scenarios:,.0f} fresh scenarios, waiting "
            f"{'saves' if fresh.saving_million >= 0 else 'loses'} "
            f"{money(abs(fresh.saving_million), currency)} against a plan that fixes everything at "
            f"the start. With 95 % confidence the saving is {money(low, currency)} to "
            f"{money(high, currency)}"
        )
        text += ", so it may be none. " if low <= 0 <= high else ". "
        text += "On the scenarios that both plans were fitted to, it saves "
        return text + f"{money(fitted.saving_million, currency)}."

    def _periods(self, node: str) -> list[int]:
        return sorted(set(self._capacity.xs(node, level="node").index.get_level_values("period")))

    @cached_property
    def _changes(self) -> tuple[pd.DataFrame, pd.Series]:
        """Each branch's typical change in its year, over all zones, and each quantity's weight."""
        stake = Observer(ScenarioSet(self._case).systems).weights ** 2
        names = [name for _, name in self._tree.quantities]
        last = {node: np.array(own.centre)[:, -1] - 1 for node, own in self._tree.branches.items()}
        total = pd.Series(stake, names).groupby(level=0, sort=False).sum()
        summed = pd.DataFrame(last, names).mul(stake, axis=0).groupby(level=0, sort=False).sum()
        return summed.div(total, axis=0), total**0.5

    def _conditions(self, node: str) -> str:
        """Return in words where a branch lies, in the quantities that tell it from its sisters."""
        (changes, weights), parent = self._changes, self._tree.branches[node].parent
        sisters = changes[self._tree.children[parent]]
        width = sisters.max(axis=1) - sisters.min(axis=1)
        telling = (width * weights)[(width >= _NOTICED) & (changes[node].abs() >= _NOTICED)]
        telling = telling[telling >= _LEAST_TELLING * telling.max()]
        by_size: dict[int, list[str]] = {}
        for name in telling.nlargest(_MOST_QUANTITIES).index:
            by_size.setdefault(round(100 * changes[node][name]), []).append(plain(name))
        clauses = [
            f"{in_words(names)} {'are' if names[1:] else 'is'} about {abs(size)} % "
            + ("higher" if size > 0 else "lower")
            for size, names in by_size.items()
        ]
        return in_words(clauses) if clauses else "things are about as forecast"

    def _nodes(self) -> Table:
        rows = [
            {
                "branch": node,
                "chance, %": 100 * self._probability[node],
                "decides for": in_words(self._periods(node)),
                "taken if": f"in {own.year} {self._conditions(node)}",
            }
            for node, own in sorted(self._tree.branches.items())[:_MOST_NODES]
        ]
        caption = "The branches." if len(self._tree.branches) <= _MOST_NODES else "Some branches."
        return Table(caption, pd.DataFrame(rows), ".0f")

    def _builds(self) -> Table:
        built = self._built[[ROOT, *sorted(self._tree.branches)[:_MOST_NODES]]]
        built.index = [f"{asset_name(name)}, {unit}" for name, unit in built.index]
        digits = 0 if built.empty or built.max(axis=None) >= 100 else 1
        caption = "What each node builds in its periods. capacity.csv has each period."
        return Table(caption, built.reset_index(names=""), f",.{digits}f")

    def _paths(self) -> Chart:
        tree = self._tree

        def panel(name: str, unit: str, axes: Axes) -> None:
            installed = self._capacity.installed.xs((name, unit), level=("technology", "unit"))
            for place, branch in enumerate(tree.children[ROOT]):
                leaves = [leaf for leaf in self._tree.leaves if tree.path(leaf)[1] == branch]
                for number, leaf in enumerate(leaves):
                    path = pd.concat([installed[node] for node in tree.path(leaf)])
                    label = f"branch {leaf}" if len(self._tree.leaves) <= 12 else None
                    dashes = _LINE_STYLES[number % len(_LINE_STYLES)]
                    axes.plot(path, linestyle=dashes, label=label, **style(place))
            axes.plot(installed[ROOT], "o-", color="black", label="decided now")
            axes.set(title=asset_name(name), ylabel=unit, ylim=(0, None))
            axes.yaxis.set_major_formatter("{x:,.10g}")
            axes.locator_params(axis="x", integer=True, nbins=4, steps=[1, 2, 5, 10])

        caption = "Capacity along each path, for the assets whose builds differ most."
        panels = [partial(panel, *asset) for asset in self._spread.index]
        return Chart("plan_paths", caption, self._capacity.reset_index(), panels, height=2.7)
