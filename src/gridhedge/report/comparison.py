"""Runs side by side: one row for each, and a page on how their costs and plans differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case.schema import CONSTANT_YEAR
from gridhedge.report.chart import COLOURS, Chart
from gridhedge.report.page import Page, Part, Section, Table
from gridhedge.report.plan.sentences import asset_name
from gridhedge.report.plan.tables import COST_PARTS, over_nodes
from gridhedge.report.words import money, plain
from gridhedge.solve.methods.evidence import mean_interval
from gridhedge.store.plan import Plan
from gridhedge.store.run import Run
from gridhedge.store.spec import differences

_OF_SUMMARY = (
    *("status", "method", "model", "scenarios", "seed", "sense", "objective_unit", "objective"),
    *("lower_bound", "upper_bound", "gap", "iterations", "ranks", "seconds", "peak_memory_mb"),
)
_INDICATORS = {
    "average_cost_fcfa_per_kwh": "average cost a kWh",
    "mean_price_fcfa_per_kwh": "mean price a kWh",
    "subsidy_rate_pct": "subsidy, %",
    "renewable_share_pct": "renewables, %",
    "unserved_pct": "unserved, %",
}
_DIFFERENCES = ["difference", "least_difference", "most_difference", "paired_low", "paired_high"]
_BOUNDS = ("lower_bound", "upper_bound")
_MOST_CHANGES, _MOST_VARIABLES = 12, 30


@dataclass(frozen=True)
class Entry:
    label: str
    run: Run
    plan: Plan

    def table(self, name: str) -> pd.DataFrame | None:
        return self.run.table(name) if (self.run.folder / f"{name}.csv").exists() else None

    def measures_like(self, other: "Entry") -> bool:
        """Return whether the two objectives have one unit and sense."""
        keys = ("objective_unit", "sense")
        return all(self.run.summary.get(key) == other.run.summary.get(key) for key in keys)

    def amount(self, value: float) -> str:
        case = self.plan.spec.case
        return f"{value:z,.6g}" if case is None else money(value, case.currency)


def labels_of(folders: Sequence[Path]) -> list[str]:
    """Return the shortest ends of the paths that tell them apart."""
    paths = [folder.resolve().parts for folder in folders]
    longest = max(map(len, paths))
    depth = next(
        n for n in range(1, longest + 1) if len({p[-n:] for p in paths}) == len(set(paths))
    )
    return [Path(*parts[-depth:]).as_posix() for parts in paths]


def comparison_table(entries: Sequence[Entry]) -> pd.DataFrame:
    """Return compare.csv. Differences are from the first run, where the objectives are alike."""
    rows = []
    for entry in entries:
        summary, first = entry.run.summary, entries[0]
        row: dict[str, Any] = {"run": entry.label} | {key: summary.get(key) for key in _OF_SUMMARY}
        row |= {f"{part}_million": cost for part, cost in summary.get("cost_split", {}).items()}
        if entry.measures_like(first):
            row["difference"] = entry.run.objective - first.run.objective
        if entry.measures_like(first) and entry is not first:
            row["least_difference"], row["most_difference"] = _between_optima(entry, first)
            row["paired_low"], row["paired_high"] = _paired(entry, first)
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.reindex(
        columns=[*table.columns.difference(_DIFFERENCES, sort=False), *_DIFFERENCES]
    )


def comparison_page(entries: Sequence[Entry], table: pd.DataFrame) -> Page:
    first, rows = entries[0], [row for _, row in table.iterrows()]
    findings = [_verdict(entry, first, row) for entry, row in zip(entries, rows, strict=True)][1:]
    alarms = [
        f"{entry.label} has not reached its gap ({plain(entry.run.status)})."
        for entry in entries
        if entry.run.status not in ("converged", "evaluated")
    ]
    sections = [
        Section("The runs", [_overview(table)]),
        Section("What differs in the inputs", [_changes(entry, first) for entry in entries[1:]]),
    ]
    if all(entry.table("capacity") is not None for entry in entries):
        sections.append(Section("What is built", list(_builds(entries))))
        sections.append(Section("Indicators", [_indicators(entries)]))
    else:
        sections.append(Section("The plans", [_variables(entries)]))
    subtitle = f"Differences are from {first.label}. compare.csv has the figures."
    return Page(f"{len(entries)} runs compared", subtitle, findings, sections, alarms)


def _between_optima(entry: Entry, first: Entry) -> tuple[float, float]:
    """Return the least and the most by which one optimum exceeds the other, as the bounds prove."""
    (low, high), (first_low, first_high) = (
        [np.nan if (b := own.run.summary.get(key)) is None else b for key in _BOUNDS]
        for own in (entry, first)
    )
    return low - first_high, high - first_low


def _paired(entry: Entry, first: Entry) -> tuple[float, float]:
    """Return a 95 % interval on the mean difference, if both plans met the same fresh sample."""
    specs = [own.plan.spec for own in (entry, first)]
    are_fresh = all("out_of_sample" in own.run.summary for own in (entry, first))
    if not are_fresh or len({(spec.seed, spec.skip, spec.scenarios) for spec in specs}) > 1:
        return np.nan, np.nan
    ours, theirs = (own.run.table("scenario_costs") for own in (entry, first))
    if not ours.scenario.equals(theirs.scenario):
        return np.nan, np.nan
    return mean_interval((ours.objective - theirs.objective).to_numpy())


def _verdict(entry: Entry, first: Entry, row: pd.Series) -> str:
    if not entry.measures_like(first):
        return f"The objective of {entry.label} has another unit or sense than {first.label}'s."
    amount, difference = entry.amount, row.difference
    text = (
        f"The objective of {entry.label} is {amount(abs(difference))} "
        f"{'higher' if difference >= 0 else 'lower'} than that of {first.label}"
    )
    base = abs(first.run.objective)
    text += f", or {100 * abs(difference) / base:.3g} %. " if base else ". "
    if not np.isnan(row.paired_low):
        low, high = row.paired_low, row.paired_high
        text += f"On their fresh scenarios the difference is {amount(low)} to {amount(high)}"
        return (
            text + ", with 95 % confidence" + (", so it may be none." if low <= 0 <= high else ".")
        )
    low, high = row.least_difference, row.most_difference
    if low > 0 or high < 0:
        least = amount(low if low > 0 else -high)
        return text + f"The bounds prove that the optima differ that way, by at least {least}."
    if np.isnan(low) or np.isnan(high):
        return text + "Without both runs' bounds, nothing is proven of the optima."
    return text + "That is within the gaps, so the optima may be equal; a smaller --gap may tell."


def _overview(table: pd.DataFrame) -> Table:
    def cell(key: str, value: Any) -> str:
        if pd.isna(value):
            return ""
        if key == "gap":
            return f"{100 * value:.3g} %"
        digits = 1 if key in ("seconds", "peak_memory_mb") else 9
        return (
            value if isinstance(value, str) else f"{value:z,.{digits}{'g' if digits > 1 else 'f'}}"
        )

    shown = table.set_index("run").dropna(axis=1, how="all")
    names = {f"{part}_million": label for part, label in COST_PARTS.items()}
    rows = [
        [names.get(key, plain(key)), *(cell(key, value) for value in shown[key])]
        for key in shown
        if key not in _DIFFERENCES[1:]
    ]
    return Table("", pd.DataFrame(rows, columns=["", *shown.index]), "g")


def _changes(entry: Entry, first: Entry) -> str:
    def inputs(own: Entry) -> dict[str, Any]:
        spec = own.plan.spec
        source = spec.module or spec.pypsa or (spec.smps and spec.smps.path) or spec.built_by
        kept = spec.reduction and len(spec.reduction.kept)
        values: dict[str, Any] = spec.identity() | {
            "tree": spec.tree and spec.tree.text,
            "reduction": kept,
        }
        case, values["--scenarios"] = values.pop("case"), values.pop("scenarios")
        return values | (case or {}) | {"source": source and Path(source).name}

    if (entry.plan.spec.case is None) != (first.plan.spec.case is None):
        return f"{entry.label} is of another kind of problem than {first.label}."
    found = differences(inputs(entry), inputs(first))
    changed = [text.replace(f".{CONSTANT_YEAR} was ", " was ") for text in found]
    if not changed and None not in (data := {entry.plan.data, first.plan.data}) and len(data) > 1:
        changed = ["the scenarios' data differ"]
    if not changed:
        return f"{entry.label} has the same inputs as {first.label}."
    more = f"; and {len(changed) - _MOST_CHANGES:,} more" * (len(changed) > _MOST_CHANGES)
    return f"In {entry.label}, {'; '.join(changed[:_MOST_CHANGES])}{more}."


def _builds(entries: Sequence[Entry]) -> Iterator[Part]:
    """Yield all that each plan builds over its periods, and by zone where it has zones."""
    by_zone = pd.concat({entry.label: _built(entry) for entry in entries}, axis=1).fillna(0.0)
    by_zone = by_zone[by_zone.max(axis=1) > 1e-5 * by_zone.max(axis=None)]
    if by_zone.empty:
        yield "No plan builds anything."
        return
    built = by_zone.groupby(["asset", "unit"], sort=False).sum()

    def panel(unit: str, axes: Axes) -> None:
        own, height = built.xs(unit, level="unit"), 0.8 / len(entries)
        for number, label in enumerate(own):
            places, colour = np.arange(len(own)) + number * height, COLOURS[number % len(COLOURS)]
            axes.barh(places, own[label], height, color=colour, label=label)
        axes.set_yticks(np.arange(len(own)) + 0.4 - height / 2, own.index)
        axes.set(xlabel=f"built, {unit}")
        axes.yaxis.set_inverted(True)
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.grid(axis="y", visible=False)

    caption = "All that each plan builds, with replacements. On a tree it is the expectation."
    if "MW" in built.index.get_level_values("unit"):
        height = 1 + 0.16 * len(entries) * len(built)
        yield Chart("builds", caption, built.reset_index(), [partial(panel, "MW")], height=height)
    table = by_zone.reset_index()
    digits = 0 if by_zone.max(axis=None) >= 100 else 1
    yield Table(caption, table if table.zone.any() else table.drop(columns="zone"), f",.{digits}f")


def _built(entry: Entry) -> pd.Series:
    """Return a plan's builds of plant and lines, by zone, asset and unit."""
    plant = entry.run.table("capacity")
    parts = [plant.assign(asset=plant.technology.map(asset_name), zone=plant.get("zone", ""))]
    if (lines := entry.table("line_capacity")) is not None:
        parts.append(
            lines.assign(asset="line " + lines.line, zone="", unit="MW", built=lines.built_mw)
        )
    table, keys = pd.concat(parts), ["zone", "asset", "unit"]
    table = over_nodes(
        entry.run, table.filter(["node", *keys, "built"]).reset_index(drop=True), keys
    )
    return table.groupby(keys, sort=False).built.sum()


def _indicators(entries: Sequence[Entry]) -> Table:
    columns = {}
    for entry in entries:
        table = entry.run.table("expected")
        last = table[table.period == table.period.max()].assign(zone=table.get("zone", ""))
        shown = last.set_index(["period", "zone"])[list(_INDICATORS)].rename(columns=_INDICATORS)
        columns[entry.label] = shown.rename_axis(columns="indicator").stack()
    table = pd.concat(columns, axis=1).reset_index()
    table = table if table.zone.any() else table.drop(columns="zone")
    return Table("Expected values in each run's last period.", table, ",.4g")


def _variables(entries: Sequence[Entry]) -> Table:
    plans = pd.DataFrame({entry.label: entry.plan.variables for entry in entries})
    caption = "The first stage."
    if len(plans) > _MOST_VARIABLES:
        filled = plans.fillna(0)
        width = filled.max(axis=1) - filled.min(axis=1)
        caption = f"The {_MOST_VARIABLES} of {len(plans):,} first-stage variables that differ most."
        plans = plans.loc[width.nlargest(_MOST_VARIABLES).index]
    return Table(caption, plans.reset_index(names="variable"), ".6g")
