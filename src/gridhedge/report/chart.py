"""A figure as panels, so that it can be laid out side by side or, for a phone, stacked."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridhedge.sheets import csv_text

# Okabe and Ito's colours, then Tol's muted ones: both are safe for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#f0e442",
    "#7f7f7f",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW, GREY, "#332288", "#882255", "#999933")
MARKERS = "os^Dv"
_LEGEND_ROW_INCHES = 0.21
_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e8ec",
    "legend.frameon": False,
    "lines.markersize": 5,
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.hashsalt": "gridhedge",
}
# The metadata that would make a figure differ from one run to the next.
_STAMPS = {"svg": ("Date", "Creator"), "png": ("Software",), "pdf": ("CreationDate", "Creator")}
Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    data: pd.DataFrame  # the numbers that it shows
    panels: Sequence[Panel]
    columns: int = 3
    share_y: bool = False
    height: float = 3.3  # of a panel, in inches

    def render(self, kind: str, narrow: bool = False) -> bytes:
        columns = 1 if narrow else min(self.columns, len(self.panels))
        rows = -(-len(self.panels) // columns)
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a box shows that
            size = (4.2 if narrow else 9.2, rows * self.height * (0.85 if narrow else 1) + 0.6)
            figure = Figure(figsize=size, layout="constrained")
            spacing = {"wspace": 0.07, "hspace": 0.07}
            grid = figure.subplots(
                rows, columns, squeeze=False, sharey=self.share_y, gridspec_kw=spacing
            ).ravel()
            entries: dict[str, Any] = {}
            for axes, panel in zip(grid, self.panels, strict=False):
                panel(axes)
                handles, labels = axes.get_legend_handles_labels()
                entries |= dict(zip(labels, handles, strict=True))
            for axes in grid[len(self.panels) :]:
                axes.remove()
            if entries:
                across = max(int(size[0] * 12 // (max(map(len, entries)) + 5)), 1)
                figure.legend(entries.values(), entries, loc="outside lower center", ncols=across)
                legend_rows = -(-len(entries) // across)
                figure.set_figheight(size[1] + _LEGEND_ROW_INCHES * (legend_rows - 1))
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=130, metadata=dict.fromkeys(_STAMPS[kind]))
        return image.getvalue()

    def data_url(self, narrow: bool = False) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.render("svg", narrow)).decode()

    def files(self, kinds: Sequence[str] = ("svg", "png")) -> dict[str, bytes]:
        images = {f"{self.name}.{kind}": self.render(kind) for kind in kinds}
        return images | {f"{self.name}.csv": csv_text.table(dict(self.data.items())).encode()}


def style(position: int) -> dict[str, Any]:
    """A colour and a marker, so that series differ without colour too."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": MARKERS[position % len(MARKERS)]}


def plain_log(axes: Axes, which: str) -> None:
    """A logarithmic axis labelled 1, 2, 5, 10 rather than in powers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    rounded = LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5))
    axis.set_major_locator(rounded if high > 4 * low else MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
