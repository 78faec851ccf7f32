"""The benchmark's page."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.report.chart import GREY, Chart, plain_log, style
from gridhedge.report.page import Page, Section, Table

_NAMES = {
    "ef": "extensive form",
    "ph": "progressive hedging",
    "lshaped": "L-shaped",
    "textbook-ph": "textbook PH, started warm",
    "plain-ph": "plain PH",
    "stock-ph": "stock mpi-sppy PH",
    "stock-lshaped": "stock mpi-sppy L-shaped",
    "scip-benders": "SCIP's Benders",
    "pypsa-hipo": "PyPSA with HiPO",
    "default": "the default method",
    "earlier": "the earlier gridhedge",
}
Styles = Mapping[str, dict[str, Any]]  # by method


def benchmark_page(cells: pd.DataFrame, settings: Mapping[str, Any], crossed: Sequence[str]) -> str:
    done = cells[cells.status == "converged"]
    medians = done.groupby(["method", "scenarios", "ranks"], as_index=False)[
        ["seconds", "peak_memory_mb"]
    ].median()
    best = medians.loc[medians.groupby(["method", "scenarios"]).seconds.idxmin()]
    styles = _styles(cells)
    sections = [
        *_scaling(medians, styles),
        *_convergence(cells, styles),
        *_speed_up(medians, styles),
    ]
    shown = cells[["method", "scenarios", "ranks", "repeat", "status", "seconds"]].assign(
        **{"memory, MB": cells.peak_memory_mb, "objective": cells.objective},
        **{"gap, %": 100 * cells.gap, "iterations": cells.iterations, "passes": cells.passes},
    )
    formats = {"seconds": ",.1f", "memory, MB": ",.0f", "objective": ",.9g", "gap, %": ".3g"}
    formats |= {"iterations": ",.0f", "passes": ",.1f"}
    caption = "A cell that did not reach the gap has no time."
    sections.append(Section("Every cell", [Table(caption, shown, formats)]))
    versions = {", ".join(f"{k} {v}" for k, v in found.items()) for found in cells.versions}
    notes = [
        "Each cell is a fresh process, timed from start to exit. Memory is the peak, summed over "
        "ranks. Figures show the median of the repeats. The extensive form uses open solvers; no "
        "commercial barrier solver was measured. Stock mpi-sppy needs three processes at least. "
        "SCIP and stock L-shaped read the scenarios as SMPS, and gridhedge evaluates their plans."
    ]
    if "pypsa-hipo" in set(cells.method):
        notes.append(
            "PyPSA runs HiPO to its default tolerance, without crossover, and gridhedge evaluates "
            "its plan. Its bound is its objective, which is not verified."
        )
    sections.append(Section("Machine", [*sorted(set(cells.hardware)), *sorted(versions), *notes]))
    case = settings["case"]
    if smps := settings.get("smps"):
        problem = Path(smps["stoch"] or smps["path"]).name
    elif network := settings.get("pypsa"):
        problem = Path(network).name
    else:
        problem = f"{case['name']}, {settings['model'].upper()}" if case else settings["module"]
    return Page(
        "Decomposition against the extensive form",
        f"{problem}; seed {settings['seed']}; all run to a gap of {100 * settings['gap']:g} %",
        list(_findings(cells, best)),
        sections,
        [f"Bounds cross, so one of them is false: {text}." for text in crossed],
    ).html()


def _findings(cells: pd.DataFrame, best: pd.DataFrame) -> Iterator[str]:
    times = best.pivot(index="scenarios", columns="method", values="seconds")
    for method in [name for name in times if name != "ef" and "ef" in times]:
        ratio = (times.ef / times[method]).dropna()
        if ratio.empty:
            continue
        count, wins = ratio.index[-1], ratio.index[ratio < 1]
        text = (
            f"At {count} scenarios, {_name(method)} takes {times[method][count]:.1f} s and the "
            f"extensive form {times.ef[count]:.1f} s, a ratio of {ratio[count]:.1f}. "
        )
        if wins.empty:
            yield text + f"It is the faster at every size measured, from {ratio.index[0]} up."
        elif wins[-1] == count:
            yield text + "The extensive form is the faster there."
        else:
            after = ratio.index[ratio.index > wins[-1]][0]
            yield text + f"They cross over between {wins[-1]} and {after} scenarios."
    yield from _settings(times)
    if len(best):
        top = best[best.scenarios == best.scenarios.max()].sort_values("seconds").iloc[0]
        memory = "" if np.isnan(top.peak_memory_mb) else f" and {top.peak_memory_mb:,.0f} MB"
        yield (
            f"The largest problem solved has {top.scenarios:,} scenarios: {_name(top.method)} "
            f"takes {top.seconds:,.1f} s{memory}."
        )
    for cell in (
        cells[cells.status != "converged"].drop_duplicates(["method", "scenarios"]).itertuples()
    ):
        left = "" if np.isnan(cell.gap) else f", with a gap of {100 * cell.gap:.3g} % left"
        yield (
            f"At {cell.scenarios} scenarios, {_name(cell.method)} ended as "
            f"“{cell.status.replace('_', ' ')}” after {cell.elapsed_seconds:,.0f} s{left}."
        )


def _name(method: str) -> str:
    """Settings may follow the method."""
    name, _, settings = method.partition(" ")
    return f"{_NAMES[name]} with {settings}" if settings else _NAMES[name]


def _styles(cells: pd.DataFrame) -> Styles:
    """A method without settings looks the same on every page. The others take what is left."""
    methods = sorted(set(cells.method))
    places = {method: list(_NAMES).index(method) for method in methods if method in _NAMES}
    free = (place for place in itertools.count() if place not in places.values())
    return {method: style(places[method] if method in _NAMES else next(free)) for method in methods}


def _settings(times: pd.DataFrame) -> Iterator[str]:
    """`times` are [scenarios, method]."""
    for name in _NAMES:
        own = times[[method for method in times if method.partition(" ")[0] == name]]
        if len(own := own[own.count(axis=1) > 1]):
            ranked = own.iloc[-1].dropna().sort_values()
            listed = "; ".join(
                f"{str(method).partition(' ')[2] or 'none'}, {seconds:,.1f} s"
                for method, seconds in ranked.items()
            )
            yield f"Settings of {_NAMES[name]} at {own.index[-1]} scenarios: {listed}."


def _scaling(medians: pd.DataFrame, styles: Styles) -> Iterator[Section]:
    def panel(column: str, label: str, axes: Axes) -> None:
        for (method, ranks), line in medians.groupby(["method", "ranks"]):
            most = ranks == medians.ranks[medians.method == method].max()
            look: Any = {"label": _name(method)} if most else {"ls": ":", "mfc": "white"}
            axes.plot(line.scenarios, line[column], **styles[method], **look)
        axes.set(xlabel="scenarios", ylabel=label)
        plain_log(axes, "x")
        plain_log(axes, "y")

    if len(medians):
        caption = "Filled marks: each method on its most ranks. Hollow marks: on fewer."
        labels = {"seconds": "time, s", "peak_memory_mb": "memory, MB"}
        panels = [partial(panel, *pair) for pair in labels.items() if medians[pair[0]].count()]
        yield Section("Time and memory", [Chart("scaling", caption, medians, panels)])


def _convergence(cells: pd.DataFrame, styles: Styles) -> Iterator[Section]:
    traced = cells[
        cells.history.map(lambda steps: isinstance(steps, list) and any(g for _, g in steps))
    ]
    traced = traced.sort_values("ranks").drop_duplicates(["method", "scenarios"], keep="last")

    def panel(count: int, axes: Axes) -> None:
        for cell in traced[traced.scenarios == count].sort_values("method").itertuples():
            seconds, gap = np.array([step for step in cell.history if step[1]]).T
            look: Any = styles[cell.method] | {"ms": 3 if len(gap) > 1 else 6}
            axes.step(seconds, 100 * gap, where="post", label=_name(cell.method), **look)
        axes.set(title=f"{count:,} scenarios", xlabel="time, s", ylabel="gap, %")
        plain_log(axes, "x")
        plain_log(axes, "y")

    if len(traced):
        panels = [partial(panel, count) for count in sorted(set(traced.scenarios))]
        caption = (
            "The proven gap as each solve goes, from its first finite bound. Time excludes imports."
        )
        yield Section("Gap against time", [Chart("gaps", caption, traced, panels, height=2.7)])


def _speed_up(medians: pd.DataFrame, styles: Styles) -> Iterator[Section]:
    serial = medians[medians.ranks == 1].drop(columns="ranks")
    both = medians.merge(serial, on=["method", "scenarios"], suffixes=("", "_serial"))
    both = both.assign(speed_up=both.seconds_serial / both.seconds)
    both = both[both.groupby(["method", "scenarios"]).ranks.transform("max") > 1]

    def panel(count: int, axes: Axes) -> None:
        ranks = sorted(set(both.ranks))
        axes.plot(ranks, ranks, color=GREY, ls="--", lw=1, label="ideal")
        for method, line in both[both.scenarios == count].groupby("method"):
            axes.plot(line.ranks, line.speed_up, label=_name(method), **styles[method])
        axes.set(title=f"{count:,} scenarios", xlabel="ranks", ylabel="speed-up", xticks=ranks)

    if len(both):
        panels = [partial(panel, count) for count in sorted(set(both.scenarios))]
        caption = "Time on one rank over time on several, start-up included."
        yield Section("Speed-up", [Chart("speed_up", caption, both, panels, height=2.7)])
