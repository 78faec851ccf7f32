"""The stored cuts in other forms: of some batches, of a mean of plans, and as one programme.

A store that is made here holds the cuts so far, and can hear no more.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.cuts import CutModel
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.multicut.store import CutStore, Shares
from gridhedge.solve.program import Program


def of_part(store: CutStore, part: Workload) -> CutStore:
    """Of some of this rank's batches, in the order that they have there."""
    own = np.concatenate([store.clusters_of(batch) for batch in part.batches])
    place = np.full(store.clusters, -1)
    place[own] = np.arange(len(own))
    shelves = [replace(shelf, cluster=place[shelf.cluster]) for shelf in store.shelves]
    for shelf in shelves:
        shelf.keep(shelf.cluster >= 0)
    stage_costs = store.stage_costs[own] if part.excess_rate else store.stage_costs
    return store.with_cuts(part, shelves, stage_costs)


def of_means(store: CutStore, plans: Floats) -> CutStore:
    """The model of a weighted mean of these plans. Its own first stage is their shares."""
    count, stage, one = len(plans), store.workload.stage, np.ones(1)
    workload = copy(store.workload)
    workload.first = count
    workload.stage = Program(
        cost=plans @ stage.cost,
        offset=stage.offset,
        lower=np.zeros(count),
        upper=np.full(count, np.inf),
        matrix=sparse.csr_array(np.ones((1, count))),
        row_lower=one,
        row_upper=one,
        integer=np.zeros(count, bool),
    )

    def on_shares(cuts: Floats, columns: Indices | slice) -> Floats:
        return np.column_stack([cuts[:, 0], cuts[:, 1:] @ plans[:, columns].T])

    shelves = [
        replace(shelf, columns=np.arange(count), cuts=on_shares(shelf.cuts, shelf.columns))
        for shelf in store.shelves
    ]
    return store.with_cuts(workload, shelves, on_shares(store.stage_costs, slice(None)))


def as_cut_model(store: CutStore, allowed: Program) -> CutModel:
    """For a store of one rank, without CVaR's excess. Its cuts become dense on the way."""
    workload, tables, terms = store.workload, [], []
    for block, shelf in enumerate(store.shelves):
        tables.append(np.zeros((len(shelf.cuts), 1 + workload.first)))
        tables[-1][:, shelf.places] = shelf.cuts / workload.weight
        terms.append(block * store.clusters + shelf.cluster)
    model = CutModel(allowed, workload.blocks * store.clusters)
    model.extend(np.vstack(tables), np.concatenate(terms))
    return model


def slopes(store: CutStore, shares: Shares, runs: Sequence[Sequence[Batch]]) -> Floats:
    """[run, variable]: of the mixed cuts of each run of batches, given that one of them occurs."""
    rate = store.workload.excess_rate
    total = np.zeros((store.clusters, store.workload.first))
    for shelf, share in zip(store.shelves, shares.of_cuts, strict=True):
        if shelf is not store.shelves[-1]:
            share = share * (1 + rate * shares.in_tail[shelf.cluster])
        np.add.at(
            total, (shelf.cluster[:, None], shelf.columns), share[:, None] * shelf.cuts[:, 1:]
        )
    if rate:
        total += rate * shares.in_tail[:, None] * store.stage_costs[:, 1:]
    sums = [sum(total[store.clusters_of(batch)].sum(axis=0) for batch in run) for run in runs]
    probability = [sum(batch.probability.sum() for batch in run) or 1.0 for run in runs]
    return np.array(sums) / np.array(probability)[:, None]
