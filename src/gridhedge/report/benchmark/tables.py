"""A benchmark's tables, which its page and its LaTeX file both show."""

import numpy as np
import pandas as pd

from gridhedge.report.benchmark import summaries
from gridhedge.report.benchmark.names import name, of_ranks
from gridhedge.report.page import Table

_SOLVERS_ACROSS = 4  # in one table, so that it fits a page
_WHOLE = ",.0f"


def sizes(cells: pd.DataFrame) -> Table:
    shown = summaries.sizes(cells).rename(
        columns={"first_stage_variables": "first stage", "integer_columns": "integers"}
    )
    caption = "The problems: the variables of the first stage, and the size of the extensive form."
    return Table(caption, shown, _WHOLE)


def times(medians: pd.DataFrame) -> list[Table]:
    """Return the problems against the solvers, a few of those at a time."""
    caption = (
        "Seconds to the gap: the median over seeds and repeats, and their range. Where most runs "
        "fell short, the gap that they left or their status is in brackets."
    )
    texts = medians.assign(text=[_time_text(row) for row in medians.itertuples()])
    wide = texts.pivot(index=summaries.SIZE, columns=summaries.SOLVER, values="text")
    wide = wide.sort_index(axis=1)
    wide.columns = [f"{method}, {of_ranks(ranks)}" for method, ranks in wide.columns]
    starts = range(0, wide.shape[1], _SOLVERS_ACROSS)
    parts = (wide.iloc[:, start : start + _SOLVERS_ACROSS].dropna(how="all") for start in starts)
    return [Table(caption, part.fillna("").reset_index(), _WHOLE) for part in parts]


def _time_text(row: pd.Series) -> str:
    solved = f", {row.solved} of {row.runs} solved" if 0 < row.solved < row.runs else ""
    if row.time == np.inf:
        left = f"{100 * row.gap:.3g} %" if row.gap < 10 else row.why.replace("_", " ")
        return f"[{left}]{solved}"
    spread = f" ({row.least:,.1f}\N{EN DASH}{row.most:,.1f})" if row.solved > 1 else ""
    return f"{row.time:,.1f}{spread}{solved}"


def resources(medians: pd.DataFrame) -> Table:
    columns = {"time": "seconds", "deviation": "deviation", "cpu_seconds": "CPU, s"}
    columns |= {"peak_memory_mb": "memory, MB", "passes": "passes"}
    caption = (
        "The medians of the solved runs, and the standard deviation of their seconds. CPU time and "
        "memory are summed over the ranks."
    )
    shown = _shown(medians[medians.time < np.inf], [*summaries.SIZE, *summaries.SOLVER], columns)
    formats = {"seconds": ",.1f", "deviation": ".2f", "CPU, s": ",.1f", "passes": ",.1f"}
    return Table(caption, shown, formats | {"memory, MB": _WHOLE})


def shifted_means(compared: pd.DataFrame) -> Table:
    caption = (
        f"Geometric means of the seconds, shifted by {summaries.SHIFT_SECONDS:g} s, over the "
        "instances that every method ran on so many ranks. An unsolved one counts as its time "
        "limit, so a method's true mean may be far greater."
    )
    columns = {"mean": "mean, s", "scaled": "over the best"}
    shown = summaries.shifted_means(compared).rename(columns=columns)
    return Table(caption, shown.assign(method=shown.method.map(name)), ",.2f")


def crossovers(found: pd.DataFrame) -> Table:
    caption = (
        "The scenarios at which each method overtakes the extensive form, each on its best ranks. "
        "The crossover is interpolated in logarithms."
    )
    columns = {"loses_at": "last slower at", "wins_from": "faster from", "estimate": "crossover"}
    return Table(caption, _shown(found, ["problem", "method"], columns), _WHOLE)


def strong_scaling(rows: pd.DataFrame) -> Table:
    caption = (
        "Strong scaling, against the fewest ranks and with start-up included. The critical path "
        "is the time that a core for each rank and a perfect network would give."
    )
    columns = {"time": "seconds", "speed_up": "speed-up", "efficiency": "efficiency"}
    columns |= {"critical_path_seconds": "path, s", "imbalance": "imbalance", "sent": "sent, MB"}
    rows = rows.assign(sent=rows.bytes_sent / 1e6)
    return Table(caption, _shown(rows, [*summaries.SIZE, *summaries.SOLVER], columns), ",.2f")


def weak_scaling(rows: pd.DataFrame) -> Table:
    caption = "Weak scaling. The efficiency is the time on the fewest ranks over that on these."
    columns = {"each": "scenarios a rank", "time": "seconds", "efficiency": "efficiency"}
    return Table(caption, _shown(rows, ["problem", *summaries.SOLVER], columns), ",.2f")


def every_cell(cells: pd.DataFrame) -> Table:
    keys = [*summaries.INSTANCE, *summaries.SOLVER, "repeat", "status", "seconds"]
    columns = {"cpu_seconds": "CPU, s", "peak_memory_mb": "memory, MB", "objective": "objective"}
    columns |= {"percent": "gap, %", "iterations": "iterations", "passes": "passes"}
    shown = _shown(cells.assign(percent=100 * cells.gap), keys, columns)
    formats = {"seconds": ",.1f", "CPU, s": ",.1f", "memory, MB": _WHOLE, "objective": ",.9g"}
    formats |= {"gap, %": ".3g", "iterations": _WHOLE, "passes": ",.1f"}
    return Table("A cell that did not reach the gap has no time.", shown, formats)


def _shown(rows: pd.DataFrame, keys: list[str], columns: dict[str, str]) -> pd.DataFrame:
    return rows[[*keys, *columns]].rename(columns=columns)
