"""Cut a rank's scenarios into batches, which are solved together and sampled together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.runtime.shares import part_of
from gridhedge.solve.recourse.blocks import Layout
from gridhedge.solve.settings import Settings

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Batch:
    """Scenarios of one rank and one layout, which are solved together, in the order of groups."""

    members: Indices
    probability: Floats
    groups: Indices  # of each member
    layout: Layout

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def group_starts(self) -> Indices:
        """The places at which its groups start."""
        return np.flatnonzero(np.diff(self.groups, prepend=-1))


def spread(items: Indices) -> Indices:
    """Reorder by the golden-ratio sequence, so that every prefix is spread evenly."""
    return items[np.argsort((items + 0.5) * _GOLDEN % 1)]


def _scenarios_per_batch(layout: Layout, scenarios: int, settings: Settings) -> int:
    least, most = -(-settings.min_batch_size // layout.size), settings.max_batch_size // layout.size
    return max(min(max(scenarios // settings.batches, least), most), 1)


def make_batches(
    local: Indices,
    probability: Floats,
    layouts: Sequence[Layout],
    layout_of: Indices,
    scenarios: int,
    settings: Settings,
) -> tuple[Batch, ...]:
    """Return the batches of the `local` scenarios, so that every prefix is a fair sample.

    A rank that has 1 / n of the scenarios of each group lets a batch span n groups.
    """
    count = min(settings.cut_groups, scenarios)
    groups = part_of(local, scenarios, count)
    span = max(round((groups[-1] - groups[0] + 1) * scenarios / count / len(local)), 1)
    kind = groups // span * len(layouts) + layout_of
    order = np.argsort(kind, kind="stable")
    batches = []
    for alike in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        layout = layouts[layout_of[alike[0]]]
        parts = -(-len(alike) // _scenarios_per_batch(layout, scenarios, settings))
        for part in np.array_split(spread(alike), parts):
            places = part[np.argsort(groups[part], kind="stable")]
            batches.append(Batch(local[places], probability[places], groups[places], layout))
    return tuple(batches[k] for k in spread(np.arange(len(batches))))


def split_batches(batches: Sequence[Batch], stops: Sequence[int]) -> tuple[Batch, ...]:
    """Split the batches, in their order, so that none has scenarios on both sides of a stop."""
    parts, edges = [], np.array(stops)
    for batch in batches:
        run = np.searchsorted(edges, batch.members, side="right")
        for own in (run == number for number in np.unique(run)):
            parts.append(
                Batch(batch.members[own], batch.probability[own], batch.groups[own], batch.layout)
            )
    return tuple(parts)
