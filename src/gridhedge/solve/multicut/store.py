"""Every cut that a rank's scenarios have given, kept apart and not summed over a group."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.checked.proof import ROUNDING
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.passes import Listener
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.recourse.answers import Answers

# The model is solved in a time that grows with clusters x the sum of (a block's variables + 20)^2.
_MODEL_WORK, _LEAST_CLUSTERS, _MOST_CLUSTERS = 2e7, 100, 1000
_MOST_IDLE = 10  # solves of the model in which a cut may go unused
_USED_SHARE = 0.01


@dataclass
class Shelf:
    """The cuts of one block, in the order of their clusters, on just the variables that it uses."""

    columns: Indices  # of the plan
    cuts: Floats  # [cut, intercept then slopes], weighted by probability
    cluster: Indices = field(default_factory=lambda: np.zeros(0, int))
    idle: Indices = field(default_factory=lambda: np.zeros(0, int))

    @property
    def places(self) -> Indices:
        """Where its cuts' numbers lie in a table on the whole plan."""
        return np.append(0, 1 + self.columns)

    def at(self, plan: Floats) -> Floats:
        return self.cuts @ np.append(1, plan[self.columns])

    def add(self, cuts: Floats, cluster: Indices) -> None:
        self.cuts, self.cluster = np.vstack([self.cuts, cuts]), np.append(self.cluster, cluster)
        self.idle = np.append(self.idle, np.zeros(len(cuts), int))
        self.keep(np.argsort(self.cluster, kind="stable"))

    def keep(self, which: Indices | Mask) -> None:
        self.cuts, self.cluster, self.idle = self.cuts[which], self.cluster[which], self.idle[which]


@dataclass(frozen=True)
class Shares:
    """How to mix each cluster's cuts into one. Any shares give true cuts.

    None is negative, and they sum to one in each cluster and block. In the block of CVaR's excess,
    `in_tail` counts towards that sum.
    """

    of_cuts: list[Floats]  # for each shelf
    in_tail: Floats  # [cluster]


class CutStore(Listener):
    """A cluster is one scenario, or some of one batch where there are thousands.

    The model of expected cost is the first stage's cost, plus a term for each cluster and block:
    the largest of its cuts. It covers `workload`, which may be a sample and may grow.

    Under CVaR the last block is the excess. Its term is also at least zero, and at least
    rate x (the cluster's other terms + its first-stage cost - the threshold).
    """

    def __init__(self, workload: Workload) -> None:
        work = ((workload.linked.sum(axis=1) + 20) ** 2).sum()
        wanted = np.clip(_MODEL_WORK / work, _LEAST_CLUSTERS, _MOST_CLUSTERS)
        self.workload, self._size = workload, math.ceil(workload.count / wanted)
        self._number_clusters()
        used = [np.flatnonzero(linked) for linked in workload.linked]
        self._shelves = [Shelf(columns, np.zeros((0, 1 + len(columns)))) for columns in used]
        self._new: list[list[tuple[Floats, Indices]]] = [[] for _ in used]
        self._stage_costs = np.zeros(
            (self._ends[-1] if workload.excess_rate else 0, 1 + workload.first)
        )
        self._plan = np.zeros(workload.first)  # of the pass under way
        self._terms = np.zeros((workload.blocks, 0))  # at that plan
        # How much a batch's next cuts may teach: by how much its last ones raised the model. That
        # is infinite after its first, and then their steepness counts, the sum of |slope x plan|.
        self.promise: dict[Batch, tuple[float, float]] = {}

    @property
    def clusters(self) -> int:
        return int(self._ends[len(self.workload.batches) - 1])

    @property
    def stage_costs(self) -> Floats:
        """Under CVaR: each cluster's weighted first-stage cost less the threshold, as a cut."""
        return self._stage_costs[: self.clusters]

    @property
    def shelves(self) -> list[Shelf]:
        for shelf, new in zip(self._shelves, self._new, strict=True):
            if new:
                shelf.add(*map(np.concatenate, zip(*new, strict=True)))
                new.clear()
        return self._shelves

    def clusters_of(self, batch: Batch) -> Indices:
        return self._first_cluster[batch] + np.arange(-(-len(batch) // self._size))

    def with_cuts(
        self, workload: Workload, shelves: list[Shelf], stage_costs: Floats
    ) -> "CutStore":
        """Another store, with the clusters of that workload's batches numbered from zero."""
        other = copy(self)
        other.workload, other._shelves, other._stage_costs = workload, shelves, stage_costs
        other._new = [[] for _ in shelves]
        if workload.batches is not self.workload.batches:
            other._number_clusters()
        return other

    def add(self, batch: Batch, table: Floats) -> None:
        """Cuts that came from no pass, for a batch of one scenario and a problem without excess."""
        cluster = self.clusters_of(batch)
        for block, shelf in enumerate(self._shelves):
            if np.isfinite(table[block, 0]):
                self._new[block].append((table[None, block, shelf.places], cluster))

    def terms_at(self, plan: Floats) -> Floats:
        """[block, cluster]. Minus infinity where there is no cut."""
        return self._with_excess(self._largest([shelf.at(plan) for shelf in self.shelves]), plan)

    def excess_at(self, terms: Floats, plan: Floats) -> Floats:
        """[cluster]: what its other terms imply of its excess."""
        own = terms[:-1].sum(axis=0) + self.stage_costs @ np.append(1, plan)
        return self.workload.excess_rate * own

    def cost(self, plan: Floats) -> float:
        """The model's value, which the plan's expected cost is not below. All ranks call this."""
        return self._cost(plan, self.terms_at(plan))

    def cost_so_far(self) -> float:
        """As `cost`, for the plan of the pass under way."""
        return self._cost(self._plan, self._with_excess(self._terms, self._plan))

    def rounds(self, plan: Floats, batches: Sequence[Batch]) -> Iterable[Sequence[Batch]]:
        self._plan, self._terms = plan, self.terms_at(plan)
        return [batches]

    def hear(self, batch: Batch, answers: Answers, tables: Floats) -> None:
        starts = np.arange(0, len(batch), self._size)
        tables, clusters = np.add.reduceat(tables, starts), self.clusters_of(batch)
        new, old = tables @ np.append(1, self._plan), self._terms[:, clusters].T
        with np.errstate(invalid="ignore"):
            useful = new - 1e-12 * np.abs(new) > old
            if self.workload.excess_rate:
                useful[:, -1] &= np.diff(starts, append=len(batch)) > 1  # else the others imply it
                if batch not in self.promise:
                    weighted = batch.probability[:, None] * answers.stage_cost
                    self._stage_costs[clusters] = np.add.reduceat(weighted, starts)
                    self._new[-1].append((np.zeros_like(tables[:, -1]), clusters))
            steepness = np.abs(tables[:, :, 1:].sum(axis=1)).sum(axis=0) @ np.abs(self._plan)
            self.promise[batch] = float((new - old)[new > old].sum()), float(steepness)
        self._terms[:, clusters] = np.maximum(new, old).T
        for block, shelf in enumerate(self._shelves):
            if (own := useful[:, block]).any():
                self._new[block].append((tables[own, block][:, shelf.places], clusters[own]))

    def shares(self, weights: list[Floats], in_tail: Floats) -> Shares:
        """In proportion to these weights, of which each term must have a positive one."""
        pairs = list(zip(self.shelves, weights, strict=True))
        totals = np.array([np.bincount(shelf.cluster, own, self.clusters) for shelf, own in pairs])
        totals[-1] += in_tail
        assert (totals > 0).all()
        of_cuts = [
            own / total[shelf.cluster] for (shelf, own), total in zip(pairs, totals, strict=True)
        ]
        return Shares(of_cuts, in_tail / totals[-1])

    def shares_at(self, plan: Floats) -> Shares:
        """Those that give cuts as high as the model at this plan, which must be finite there."""
        values = [shelf.at(plan) for shelf in self.shelves]
        terms = self._largest(values)
        weights = [
            (own == term[shelf.cluster]).astype(float)
            for shelf, own, term in zip(self._shelves, values, terms, strict=True)
        ]
        in_tail = np.zeros(self.clusters)
        if self.workload.excess_rate:
            in_tail[self.excess_at(terms, plan) > terms[-1]] = 1
            weights[-1] *= 1 - in_tail[self._shelves[-1].cluster]
        return self.shares(weights, in_tail)

    def mixed(self, shares: Shares, near: Floats) -> Floats:
        """The master's cuts, as [group, block, intercept then slopes]. All ranks call this.

        `near` is a plan, which sizes the allowance for rounding.
        """
        workload, rate = self.workload, self.workload.excess_rate
        tables = np.zeros((workload.groups, workload.blocks, 1 + workload.first))
        sizes = np.append(1, np.abs(near))

        def add(block: int, places: Indices, cuts: Floats, cluster: Indices, share: Floats) -> None:
            entries = share, (self._group[cluster], np.arange(len(share)))
            mix = sparse.csr_array(entries, (workload.groups, len(share)))
            tables[:, block, places] += mix @ cuts
            tables[:, block, 0] -= ROUNDING / 100 * (mix @ (np.abs(cuts) @ sizes[places]))

        for block, (shelf, share) in enumerate(zip(self.shelves, shares.of_cuts, strict=True)):
            add(block, shelf.places, shelf.cuts, shelf.cluster, share)
            if rate and shelf is not self._shelves[-1]:
                in_tail = shares.in_tail[shelf.cluster]
                add(-1, shelf.places, shelf.cuts, shelf.cluster, rate * in_tail * share)
        if rate:
            every = np.arange(self.clusters)
            add(-1, np.arange(len(sizes)), self.stage_costs, every, rate * shares.in_tail)
        return workload.ranks.sum(tables) / workload.weight

    def summed_cuts(self, plan: Floats) -> Floats:
        """[block, intercept then slopes]: as high as the model at this plan."""
        return self.mixed(self.shares_at(plan), plan).sum(axis=0)

    def drop_idle(self, uses: Sequence[Shares]) -> None:
        """Those cuts that have long had next to no share. The excess keeps its cut at zero."""
        for block, shelf in enumerate(self.shelves):
            is_used = np.max([use.of_cuts[block] for use in uses], axis=0) > _USED_SHARE
            shelf.idle = np.where(is_used | ~shelf.cuts.any(axis=1), 0, shelf.idle + 1)
            least = np.full(self.clusters, shelf.idle.max())
            np.minimum.at(least, shelf.cluster, shelf.idle)
            shelf.keep((shelf.idle < _MOST_IDLE) | (shelf.idle == least[shelf.cluster]))

    def _number_clusters(self) -> None:
        batches = self.workload.batches
        counts = [-(-len(batch) // self._size) for batch in batches]
        self._ends = np.cumsum(counts)
        self._first_cluster = dict(zip(batches, self._ends - counts, strict=True))
        self._group = np.repeat([batch.group for batch in batches], counts)

    def _largest(self, values: list[Floats]) -> Floats:
        terms = np.full((len(values), self.clusters), -np.inf)
        for term, shelf, own in zip(terms, self._shelves, values, strict=True):
            np.maximum.at(term, shelf.cluster, own)
        return terms

    def _with_excess(self, terms: Floats, plan: Floats) -> Floats:
        if self.workload.excess_rate:
            terms[-1] = np.maximum(terms[-1], self.excess_at(terms, plan))
        return terms

    def _cost(self, plan: Floats, terms: Floats) -> float:
        workload = self.workload
        own = terms.sum() / workload.weight
        if workload.ranks.is_root:  # so that all ranks get the very same number
            own += workload.stage.offset + workload.stage.cost @ plan
        return float(workload.ranks.sum(np.array([own]))[0])
