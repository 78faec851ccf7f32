"""The figure of how well representative days fit the hours that they stand for."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.days.command import Fit
from gridhedge.report.chart import BLUE, GREY, Chart


def draw_fit(fit: Fit) -> None:
    curves = fit.curves

    def panel(name: str, axes: Axes) -> None:
        axes.plot(curves[name][0], color=GREY, lw=3, label="the file")
        axes.plot(curves[name][1], color=BLUE, label=f"{fit.days} representative days")
        unit = {"load": "the file's unit", "temperature_c": "deg C"}.get(name, "capacity factor")
        axes.set(title=name.removesuffix("_c"), xlabel="hours a year at or above", ylabel=unit)

    data = pd.DataFrame(
        {
            f"{name}_{kind}": c
            for name, pair in curves.items()
            for kind, c in zip(("real", "kept"), pair, strict=True)
        }
    )
    panels = [partial(panel, name) for name in curves]
    chart = Chart("duration_curves", "Duration curves.", data, panels, columns=2, height=2.6)
    chart.save(fit.folder)
