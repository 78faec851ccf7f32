"""The spread of a plan's objective over the scenarios."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.report.chart import BLUE, Chart

_MOST_POINTS = 2000


def cost_distribution(
    costs: pd.DataFrame,
    currency: str | None,
    looks: dict[str, Any] | None = None,
    probability: pd.Series | None = None,
) -> Chart:
    """A curve for each column. Scenarios are equally likely unless `probability` is given.

    A case has a currency, and its costs are in millions.
    """
    chance = np.full(len(costs), 1 / len(costs)) if probability is None else probability.to_numpy()
    label, unit = (f"total cost, billion {currency}", 1e3) if currency else ("objective", 1)

    def panel(axes: Axes) -> None:
        shown = np.unique(np.linspace(0, len(costs) - 1, _MOST_POINTS).astype(int))
        for name in costs:
            order = np.argsort(costs[name].to_numpy())
            cost, below = costs[name].to_numpy()[order][shown], np.cumsum(chance[order])[shown]
            look = (looks or {}).get(name, {"color": BLUE})
            axes.step(
                np.append(cost[0], cost) / unit, 100 * np.append(0, below), where="post", **look
            )
        axes.set(xlabel=label, ylabel="chance of that or less, %")
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.locator_params(axis="x", nbins=4)

    caption = f"The plan's objective in each of {len(costs):,} scenarios."
    if currency:
        caption = (
            f"Total discounted cost in each of {len(costs):,} scenarios: cash, lost load, "
            "penalties and welfare terms."
        )
    return Chart("out_of_sample", caption, costs.reset_index(), [panel])
