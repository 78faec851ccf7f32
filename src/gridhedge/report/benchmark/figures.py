"""A benchmark's figures. Each function returns a chart, which may have no panel."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.report.benchmark.names import name, of_ranks
from gridhedge.report.benchmark.summaries import SIZE, SOLVER
from gridhedge.report.chart import COLOURS, GREY, Chart, plain_log

Styles = Mapping[str, dict[str, Any]]  # by method
_IDEAL: dict[str, Any] = {"color": GREY, "ls": "--", "lw": 1, "label": "ideal"}
_LOW = 2.7  # inches, for figures of many panels


def _title(problem: str, count: int) -> str:
    return f"{problem}\n{count:,} scenarios"


def time_and_memory(medians: pd.DataFrame, styles: Styles) -> Chart:
    solved = medians[medians.time < np.inf]

    def panel(own: pd.DataFrame, column: str, label: str, axes: Axes) -> None:
        for (method, ranks), line in own.groupby(SOLVER):
            most = ranks == own.ranks[own.method == method].max()
            look: Any = {"label": name(method)} if most else {"ls": ":", "mfc": "white"}
            axes.plot(line.scenarios, line[column], **styles[method], **look)
            if column == "time":
                axes.vlines(line.scenarios, line.least, line.most, styles[method]["color"], lw=1)
        axes.set(title=own.problem.iloc[0], xlabel="scenarios", ylabel=label)
        plain_log(axes, "x")
        plain_log(axes, "y")

    panels = [
        partial(panel, own, column, label)
        for _, own in solved.groupby("problem")
        for column, label in (("time", "time, s"), ("peak_memory_mb", "memory, MB"))
        if own[column].count()
    ]
    caption = (
        "Filled marks: each method on its most ranks. Hollow marks: on fewer. Bars: the range over "
        "seeds and repeats."
    )
    return Chart("scaling", caption, solved, panels, columns=2)


def gaps(cells: pd.DataFrame, styles: Styles) -> Chart:
    has_gaps = [isinstance(steps, list) and any(g for _, g in steps) for steps in cells.history]
    traced = cells[has_gaps].sort_values("ranks", ascending=False, kind="stable")
    steps = pd.DataFrame(
        [
            (cell.problem, cell.scenarios, cell.method, cell.ranks, cell.seed, seconds, gap)
            for cell in traced.drop_duplicates([*SIZE, "method"]).itertuples()
            for seconds, gap in cell.history
            if gap
        ],
        columns=[*SIZE, *SOLVER, "seed", "seconds", "gap"],
    )

    def panel(title: str, own: pd.DataFrame, axes: Axes) -> None:
        for method, line in own.groupby("method"):
            look: Any = styles[method] | {"ms": 3 if len(line) > 1 else 6}
            axes.step(line.seconds, 100 * line.gap, where="post", label=name(method), **look)
        axes.set(title=title, xlabel="time, s", ylabel="gap, %")
        plain_log(axes, "x")
        plain_log(axes, "y")

    panels = [partial(panel, _title(*size), own) for size, own in steps.groupby(SIZE)]
    caption = (
        "The proven gap as each method goes, on its most ranks and its first seed, from its first "
        "finite bound. Time excludes imports."
    )
    return Chart("gaps", caption, steps, panels, height=_LOW)


def phases(seconds: pd.DataFrame) -> Chart:
    parts = list(seconds.columns.drop([*SIZE, *SOLVER]))

    def panel(title: str, own: pd.DataFrame, axes: Axes) -> None:
        places, ends = np.arange(len(own)), own[parts].cumsum(axis=1)
        for number, part in enumerate(parts):
            look: Any = {"color": COLOURS[number % len(COLOURS)], "label": part.replace("_", " ")}
            look["hatch"] = "//" * (number // len(COLOURS))
            if own[part].any():
                axes.barh(places, own[part], left=ends[part] - own[part], **look)
        axes.set_yticks(places, [f"{row.method[:24]}, {row.ranks}" for row in own.itertuples()])
        axes.set(title=title, xlabel="time, s", xlim=(0, None))
        axes.invert_yaxis()

    panels = [partial(panel, _title(*size), own) for size, own in seconds.groupby(SIZE)]
    caption = "Rank 0's mean time in each phase, by method and ranks."
    return Chart("phases", caption, seconds, panels, columns=2, height=_LOW)


def speed_up(rows: pd.DataFrame, styles: Styles) -> Chart:
    """A line starts from the ideal at its fewest ranks."""

    def panel(title: str, own: pd.DataFrame, axes: Axes) -> None:
        ranks = sorted(set(own.ranks))
        axes.plot(ranks, ranks, **_IDEAL)
        for method, line in own.groupby("method"):
            start, look = line.ranks_fewest, styles[method]
            axes.plot(line.ranks, start * line.speed_up, label=name(method), **look)
            axes.plot(line.ranks, start * line.path_speed_up, ls=":", mfc="white", **look)
        axes.set(title=title, ylabel="speed-up")
        _by_ranks(axes, ranks)
        plain_log(axes, "y")

    panels = [partial(panel, _title(*size), own) for size, own in rows.groupby(SIZE)]
    caption = "Filled marks: in time, start-up included. Hollow marks: in the critical path."
    return Chart("speed_up", caption, rows, panels, height=_LOW)


def weak_efficiency(rows: pd.DataFrame, styles: Styles) -> Chart:
    def panel(title: str, own: pd.DataFrame, axes: Axes) -> None:
        axes.axhline(1, **_IDEAL)
        for method, line in own.groupby("method"):
            axes.plot(line.ranks, line.efficiency, label=name(method), **styles[method])
        axes.set(title=f"{title} a rank", ylabel="efficiency")
        axes.set_ylim(0, 1.1 * own.efficiency.max())
        _by_ranks(axes, sorted(set(own.ranks)))

    panels = [partial(panel, _title(*key), own) for key, own in rows.groupby(["problem", "each"])]
    caption = "The time on the fewest ranks over that on more, as scenarios grow with the ranks."
    return Chart("weak_scaling", caption, rows, panels, height=_LOW)


def _by_ranks(axes: Axes, ranks: list[int]) -> None:
    plain_log(axes, "x")
    axes.set_xticks(ranks)
    axes.set(xlabel="ranks")


def profile(compared: pd.DataFrame, styles: Styles) -> Chart:
    def panel(ranks: int, own: pd.DataFrame, axes: Axes) -> None:
        end, count = 1.3 * max([1.6, *own.ratio[own.ratio < np.inf]]), 0
        for method, line in own.groupby("method"):
            ratios, count = np.unique([1, *line.ratio[line.ratio < np.inf], end]), len(line)
            shares = [100 * (line.ratio <= ratio).mean() for ratio in ratios]
            look: Any = styles[method] | {"markevery": slice(-1), "label": name(method)}
            axes.step(ratios, shares, where="post", **look)
        axes.set(title=f"{of_ranks(ranks)}, {count} instance{'s' * (count > 1)}", ylim=(-3, 103))
        axes.set(xlabel="time over the fastest method's", ylabel="instances solved, %")
        plain_log(axes, "x")

    panels = [partial(panel, ranks, own) for ranks, own in compared.groupby("ranks")]
    caption = (
        "Performance profiles (Dolan and Moré 2002), over the instances that every method ran on "
        "so many ranks. An unsolved instance stays in the total, so its method ends under 100 %."
    )
    return Chart("profile", caption, compared, panels, share_y=True)
