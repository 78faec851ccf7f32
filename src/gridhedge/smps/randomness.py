"""The joint distribution of a problem's random numbers, and its scenarios: all, or a sample."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.smps.names import Names
from gridhedge.solve.sources.digest import scrambled

DISCRETE, NORMAL, UNIFORM = range(3)


@dataclass(frozen=True)
class Changes:
    """How each outcome differs from its parent, or from the core, as in a sparse matrix's rows."""

    elements: Indices
    values: Floats
    starts: Indices  # [outcome + 1]
    parents: Indices  # [outcome], -1 for the core

    def apply(self, chosen: Indices, table: Floats) -> None:
        """Write the outcomes `chosen` [scenario, factor] into `table` [scenario, element]."""
        offsets = np.repeat(np.arange(len(table)) * table.shape[1], chosen.shape[1])
        generations = [(offsets, outcomes := chosen.ravel())]
        while (has_parent := (parents := self.parents[outcomes]) >= 0).any():
            offsets, outcomes = offsets[has_parent], parents[has_parent]
            generations.append((offsets, outcomes))
        offsets, outcomes = map(np.concatenate, zip(*reversed(generations), strict=True))
        starts = self.starts[outcomes].astype(np.int64)
        sizes = self.starts[outcomes + 1] - starts
        places = np.arange(sizes.sum()) + np.repeat(starts - (sizes.cumsum() - sizes), sizes)
        # `put` writes in order, so a child overwrites its ancestors.
        table.put(np.repeat(offsets, sizes) + self.elements[places], self.values[places])


@dataclass(frozen=True)
class Distribution:
    """Independent factors, each of which takes one of its outcomes in a scenario.

    An element is a random number of the core. A factor is one distribution of INDEP, one block, or
    all of SCENARIOS. A continuous factor has one outcome, and adds scale x a standard draw to it.
    """

    rows: Indices  # [element], as are the next five
    columns: Indices
    core_values: Floats
    scales: Floats
    factor_of: Indices
    stage_of: Indices
    laws: Indices  # [factor]
    starts: Indices  # [factor + 1], into the next two
    outcomes: Indices
    probabilities: Floats
    changes: Changes
    scenario_names: Names
    atoms: Indices  # [stage, place in `outcomes`] for over two stages: see `timing.find_atoms`

    def values(self, choices: Indices) -> Floats:
        """Return [scenario, element] for these places in `outcomes`, [scenario, factor]."""
        table = np.tile(self.core_values, (len(choices), 1))
        self.changes.apply(self.outcomes[choices], table)
        return table

    def draw(self, uniform: Floats) -> Floats:
        """Return [scenario, element] by inverting each factor's distribution at these numbers."""
        low, high = self.starts[:-1], self.starts[1:] - 1
        for _ in range(int((high - low).max()).bit_length()):  # bisection, in all factors at once
            middle = (low + high) // 2
            is_above = self._cumulative[middle] <= uniform
            low, high = np.where(is_above, middle + 1, low), np.where(is_above, high, middle)
        table = self.values(np.broadcast_to(low, uniform.shape))
        for law in (NORMAL, UNIFORM):
            if (own := self.laws[self.factor_of] == law).any():
                from scipy.special import ndtri

                standard = uniform[:, self.factor_of[own]]
                table[:, own] += self.scales[own] * (ndtri(standard) if law == NORMAL else standard)
        return table

    @cached_property
    def _cumulative(self) -> Floats:
        """Each factor's distribution function, made infinite from its last possible outcome on."""
        cumulative = np.full(len(self.probabilities), np.inf)
        for start, end in pairwise(self.starts):
            last = end - 1 - (self.probabilities[start:end][::-1] > 0).argmax()
            self.probabilities[start:last].cumsum(out=cumulative[start:last])
        return cumulative


class Listing:
    """Every combination of the factors' outcomes. The last factor changes fastest."""

    def __init__(self, distribution: Distribution) -> None:
        self._distribution, self._sizes = distribution, np.diff(distribution.starts)
        self.count = math.prod(self._sizes.tolist())

    def values(self, numbers: Indices) -> Floats:  # [scenario, element]
        choices = numbers[:, None] // (self.count // self._sizes.cumprod()) % self._sizes
        return self._distribution.values(self._distribution.starts[:-1] + choices)

    def probabilities(self) -> Floats:
        product = np.ones(1)
        for start, end in pairwise(self._distribution.starts):
            product = np.outer(product, self._distribution.probabilities[start:end]).ravel()
        return product

    def names(self) -> list[str]:
        if len(self._sizes) == 1 and self._distribution.scenario_names:
            return list(self._distribution.scenario_names)
        return [f"scen{number}" for number in range(self.count)]


class Sample:
    """Scenarios `skip` onward. Scenario k depends on the seed and k alone, on any machine.

    NumPy's own streams may change with its version, so none is used.
    """

    def __init__(self, distribution: Distribution, count: int, seed: int, skip: int) -> None:
        self._distribution, self.count, self._skip = distribution, count, skip
        self._streams = scrambled(np.arange(len(distribution.laws), dtype=np.uint64))
        self._state = np.zeros(1, np.uint64)
        for shift in range(0, max(seed.bit_length(), 1), 64):
            self._state = scrambled(self._state ^ np.uint64((seed >> shift) % 2**64))

    def values(self, numbers: Indices) -> Floats:  # [scenario, element]
        own = scrambled(self._state + (numbers + self._skip).astype(np.uint64))
        bits = scrambled(own[:, None] + self._streams)
        return self._distribution.draw(((bits >> np.uint64(12)) + 0.5) / 2**52)

    def probabilities(self) -> Floats:
        return np.full(self.count, 1 / self.count)

    def names(self) -> list[str]:
        return [f"scen{self._skip + number}" for number in range(self.count)]
