"""Run the interior-point method on all ranks, or on rank 0 alone if the model is small.

Each of its steps takes six collectives, which on many ranks cost more than a small model's cuts.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve import work
from gridhedge.solve.multicut.interior import minimise
from gridhedge.solve.multicut.model import BlockCuts, CuttingPlaneModel, Multipliers
from gridhedge.solve.multicut.newton import CutProblem
from gridhedge.solve.program import Program

Minimum = tuple[Floats, Multipliers]  # the step from the centre, and this rank's multipliers


def is_small(model: CuttingPlaneModel) -> bool:
    """All ranks call this."""
    ranks, settings = model.workload.ranks, model.workload.settings
    if ranks.size <= 2:
        return False
    shapes = [(len(block.cuts), len(block.columns)) for block in model.blocks]
    [total] = ranks.sum(np.array([work.of_cuts_in_newton_step(shapes)], float))
    return total < settings.model_collective_work * math.log2(ranks.size / 2)


class OnAllRanks:
    """Each rank brings its own cuts to every step. For the arguments see `CutProblem`."""

    def __init__(
        self, model: CuttingPlaneModel, allowed: Program, centre: Floats, size: Floats, unit: float
    ) -> None:
        self._problem = CutProblem(model, allowed, centre, size, unit)

    def minimum(self, curvature: Floats, accuracy: float) -> Minimum | None:
        found = minimise(self._problem, curvature, accuracy)
        return None if found is None else (found.x, self._problem.multipliers(found.y))


class OnRoot:
    """Rank 0 is sent all cuts once, and sends back the multipliers of each minimum."""

    def __init__(
        self, model: CuttingPlaneModel, allowed: Program, centre: Floats, size: Floats, unit: float
    ) -> None:
        self._ranks = ranks = model.workload.ranks
        counts = np.array([model.clusters, *(len(block.cuts) for block in model.blocks)], float)
        starts = ranks.gather_arrays(counts)[: ranks.rank].sum(axis=0)
        self._clusters, *self._cuts = map(slice, starts.astype(int), (starts + counts).astype(int))
        own = [replace(b, cluster=b.cluster + self._clusters.start) for b in model.blocks]
        if parts := ranks.collect((own, model.group, model.stage_costs)):
            blocks, groups, stage_costs = zip(*parts, strict=True)
            whole = CuttingPlaneModel(
                replace(model.workload, ranks=Ranks(alone=True)),
                list(map(_joined, zip(*blocks, strict=True))),
                np.concatenate(groups),
                np.vstack(stage_costs),
            )
            self._alone = OnAllRanks(whole, allowed, centre, size, unit)

    def minimum(self, curvature: Floats, accuracy: float) -> Minimum | None:
        if (found := self._ranks.on_root(lambda: self._alone.minimum(curvature, accuracy))) is None:
            return None
        step, every = found
        of_cuts = [block[own] for block, own in zip(every.of_cuts, self._cuts, strict=True)]
        return step, Multipliers(of_cuts, every.in_tail[self._clusters])


def _joined(parts: Sequence[BlockCuts]) -> BlockCuts:
    cuts, clusters = zip(*((part.cuts, part.cluster) for part in parts), strict=True)
    return BlockCuts(parts[0].columns, np.vstack(cuts), np.concatenate(clusters))
