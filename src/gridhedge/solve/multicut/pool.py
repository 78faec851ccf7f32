"""Keep the cuts that a rank's scenarios have given, without summing them over a group."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.multicut.ages import Ages
from gridhedge.solve.multicut.model import BlockCuts, CuttingPlaneModel, Multipliers

_BLOCK_OVERHEAD = 20  # variables, to whose work a block's fixed cost in a Newton step is equal
_USED = 0.01  # a cut with a smaller multiplier counts as idle


class CutPool:
    """Cuts by block and cluster. A cluster is one scenario, or several if there are thousands."""

    def __init__(self, workload: Workload) -> None:
        settings, batches = workload.settings, workload.batches
        work = ((workload.linked.sum(axis=1) + _BLOCK_OVERHEAD) ** 2).sum()
        wanted = min(max(settings.model_work / work, settings.min_clusters), settings.max_clusters)
        size = math.ceil(workload.count / wanted)
        self._starts = {batch: _cluster_starts(batch, size) for batch in batches}
        counts = [len(self.cluster_starts(batch)) for batch in batches]
        self._first_cluster = dict(zip(batches, np.cumsum(counts) - counts, strict=True))
        self._group = np.concatenate([batch.groups[self._starts[batch]] for batch in batches])
        self._blocks = [
            BlockCuts(columns, np.zeros((0, 1 + len(columns))), np.zeros(0, int))
            for columns in map(np.flatnonzero, workload.linked)
        ]
        self._ages, self._max_age = [Ages() for _ in self._blocks], settings.cut_max_age
        self._new: list[list[tuple[Floats, Indices]]] = [[] for _ in self._blocks]
        with_excess = sum(counts) if workload.excess_rate else 0
        self._stage_costs = np.zeros((with_excess, 1 + workload.first))
        self._priority: dict[Batch, tuple[float, float]] = {}

    def cluster_starts(self, batch: Batch) -> Indices:
        """Return the place in a batch at which each of its clusters starts."""
        return self._starts[batch]

    def clusters_of(self, *batches: Batch) -> Indices:
        own = (self._first_cluster[b] + np.arange(len(self.cluster_starts(b))) for b in batches)
        return np.concatenate(list(own))

    def model(self, workload: Workload) -> CuttingPlaneModel:
        """Return the model of all scenarios, or of a sample, whose clusters come first."""
        self._file_new_cuts()
        count = self.clusters_of(workload.batches[-1])[-1] + 1
        blocks = [b.only(slice(np.searchsorted(b.cluster, count))) for b in self._blocks]
        return CuttingPlaneModel(workload, blocks, self._group[:count], self._stage_costs[:count])

    def model_of_part(self, part: Workload) -> CuttingPlaneModel:
        """Return the model of some of this rank's batches, with their clusters numbered anew."""
        self._file_new_cuts()
        own, number = self.clusters_of(*part.batches), np.full(len(self._group), -1)
        number[own] = np.arange(len(own))
        blocks = [replace(block, cluster=number[block.cluster]) for block in self._blocks]
        stage_costs = self._stage_costs[own] if part.excess_rate else self._stage_costs
        blocks = [block.only(block.cluster >= 0) for block in blocks]
        return CuttingPlaneModel(part, blocks, self._group[own], stage_costs)

    def add(self, clusters: Indices, cuts: Floats, is_useful: Mask) -> None:
        """Add the useful ones among cuts that are [cluster, block, intercept then slopes]."""
        for number, own in enumerate(is_useful.T):
            if own.any():
                places = self._blocks[number].places
                self._new[number].append((cuts[own, number][:, places], clusters[own]))

    def add_excess(self, batch: Batch, stage_costs: Floats) -> None:
        """Start CVaR's excess for a batch that has not been in a pass, with a cut at zero."""
        if batch not in self._priority:
            clusters, weighted = self.clusters_of(batch), batch.probability[:, None] * stage_costs
            self._stage_costs[clusters] = np.add.reduceat(weighted, self.cluster_starts(batch))
            self._new[-1].append((np.zeros_like(self._stage_costs[clusters]), clusters))

    def set_priority(self, batch: Batch, rise: float, steepness: float) -> None:
        """Note by how much a batch's last cuts raised the model, and their sum of |slope x plan|.

        The rise is infinite after a batch's first cuts, and then the steepness decides.
        """
        self._priority[batch] = rise, steepness

    def priority(self, batch: Batch) -> tuple[float, float]:
        """Return a key that is larger for a batch whose next cuts should teach more."""
        return self._priority.get(batch, (np.inf, np.inf))

    def drop_idle(self, uses: Sequence[Multipliers]) -> None:
        """Age the cuts that none of these multipliers of the latest model uses, and drop the old.

        Each term keeps its youngest cuts, and the excess keeps its cut at zero.
        """
        for number, (block, ages) in enumerate(zip(self._blocks, self._ages, strict=True)):
            largest = np.max([use.of_cuts[number] for use in uses], axis=0)
            is_used = np.count_nonzero(block.cuts, axis=1) == 0
            is_used[: len(largest)] |= largest > _USED
            ages.count_solve(is_used)
            youngest = np.full(len(self._group), ages.values.max())
            np.minimum.at(youngest, block.cluster, ages.values)
            kept = (ages.values < self._max_age) | (ages.values == youngest[block.cluster])
            self._blocks[number] = block.only(kept)
            ages.keep(kept)

    def _file_new_cuts(self) -> None:
        for number, (old, new) in enumerate(zip(self._blocks, self._new, strict=True)):
            if new:
                cuts, cluster = map(np.concatenate, zip((old.cuts, old.cluster), *new, strict=True))
                order = np.argsort(cluster, kind="stable")
                self._blocks[number] = BlockCuts(old.columns, cuts, cluster).only(order)
                self._ages[number].append(len(cluster) - len(old.cluster))
                self._ages[number].keep(order)
                new.clear()


def _cluster_starts(batch: Batch, size: int) -> Indices:
    """No cluster spans two groups."""
    edges = pairwise([*batch.group_starts.tolist(), len(batch)])
    return np.concatenate([np.arange(start, end, size) for start, end in edges])
