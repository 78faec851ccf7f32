"""Draw the README's picture from the tables of docs/benchmarks.md."""

import json
import re
from pathlib import Path

from fill import Row, read_table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridhedge.report.chart import BLUE, GREEN, ORANGE, plain_log

LOOKS = {
    "extensive form": {"color": ORANGE, "marker": "s"},
    "progressive hedging": {"color": GREEN, "marker": "^"},
    "L-shaped": {"color": BLUE, "marker": "o"},
}


def figures(page: str) -> dict[str, list[Row]]:
    """Return the rows of the two tables, less the columns that are not drawn."""
    drawn = {"problem", "scenarios", *LOOKS}
    return {
        name: [{k: v for k, v in row.items() if k in drawn} for row in read_table(page, name)]
        for name in ("built_in", "standard")
    }


def number(cell: str) -> float:
    """Return a cell's seconds, or else its first number."""
    found = re.search(r"[\d,.]+(?= s\b)", cell) or re.search(r"\d[\d,.]*", cell)
    return float(found[0].replace(",", ""))


def draw_scaling(axes: Axes, rows: list[Row]) -> None:
    for method, look in LOOKS.items():
        points = [(number(row["scenarios"]), number(row[method])) for row in rows if row[method]]
        axes.plot(*zip(*points, strict=True), label=method, **look)
    axes.set(title="Senegal's power plan", xlabel="scenarios", ylabel="seconds")
    plain_log(axes, "x")
    plain_log(axes, "y")
    axes.legend(frameon=False, loc="upper left")


def draw_bars(axes: Axes, rows: list[Row]) -> None:
    for shift, method in ((-0.19, "extensive form"), (0.19, "L-shaped")):
        cells, places = [row[method] for row in rows], [k + shift for k in range(len(rows))]
        bars = axes.barh(places, list(map(number, cells)), 0.36, color=LOOKS[method]["color"])
        labels = [re.sub("over|.* at", "stopped at", cell) for cell in cells]
        axes.bar_label(bars, labels, padding=3, fontsize=9)
    names = [f"{row['problem']}, {number(row['scenarios']):,.0f}" for row in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.set(title="Standard problems, with their scenarios", xlabel="seconds")
    axes.margins(x=0.45)
    axes.invert_yaxis()


def draw(page: str, path: Path) -> None:
    tables, figure = figures(page), Figure(figsize=(9.2, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    draw_scaling(left, tables["built_in"])
    draw_bars(right, tables["standard"])
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    # The picture carries its figures, so that a test can tell when it is stale.
    metadata = {"Software": None, "Description": json.dumps(tables)}
    figure.savefig(path, dpi=130, metadata=metadata)
