"""A tree's decisions, stage by stage."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.report.chart import BLUE, ORANGE, Chart

_MOST_STAGES, _MOST_VARIABLES, _MOST_DOTS = 9, 6, 400


def decisions_by_stage(policy: pd.DataFrame) -> Chart:
    """A panel for each stage of policy.csv, with a dot for each value that its nodes choose."""
    shown = []
    for _, stage in list(policy.groupby("stage"))[:_MOST_STAGES]:
        values = stage.groupby("variable").value
        interest = pd.DataFrame({"spread": values.max() - values.min(), "size": values.max().abs()})
        chosen = interest.nlargest(_MOST_VARIABLES, ["spread", "size"]).index
        own = stage[stage.variable.isin(chosen)]
        shown.append(own.groupby(["stage", "variable", "value"], as_index=False).probability.sum())
    caption = (
        "The decisions that differ most among the nodes of each stage. A dot's area is the "
        "probability of that value, and the bar is the mean. policy.csv has every node."
    )
    return Chart("policy", caption, pd.concat(shown), [partial(_panel, own) for own in shown])


def _panel(stage: pd.DataFrame, axes: Axes) -> None:
    groups = list(stage.groupby("variable"))
    for place, (_, own) in enumerate(groups):
        dots = own.nlargest(_MOST_DOTS, "probability")
        area = 6 + 160 * dots.probability
        axes.scatter(dots.value, np.full(len(dots), place), area, BLUE, alpha=0.5, linewidths=0)
        axes.plot(own.value @ own.probability, place, "|", color=ORANGE, markersize=16, mew=2)
    axes.set_yticks(range(len(groups)), [str(name) for name, _ in groups])
    axes.set(title=f"stage {stage.stage.iloc[0]}", ylim=(len(groups) - 0.5, -0.5))
    axes.margins(x=0.1)
    axes.locator_params(axis="x", nbins=4)
