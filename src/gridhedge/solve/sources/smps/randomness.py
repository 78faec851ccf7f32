"""Independent random parts of a problem, and the numbers that they give each scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.sources.digest import scrambled


class Slot(NamedTuple):
    """One number of the core. A cost is an entry of the objective's row."""

    kind: Literal["entry", "rhs", "range", "lower", "upper"]
    column: str = ""
    row: str = ""


@dataclass(frozen=True)
class Discrete:
    slots: list[Slot]
    outcomes: Floats  # [outcome, slot]
    probabilities: Floats
    names: Sequence[str] = ()  # of the outcomes, if they are scenarios

    def drawn(self, uniform: Floats) -> Floats:
        chosen = np.searchsorted(np.cumsum(self.probabilities), uniform, side="right")
        return self.outcomes[np.minimum(chosen, np.flatnonzero(self.probabilities)[-1])]


@dataclass(frozen=True)
class Continuous:
    """shift + scale x a standard normal draw, or x one that is uniform from 0 to 1."""

    slots: list[Slot]
    is_normal: bool
    shift: Floats  # [slot]
    scale: Floats

    def drawn(self, uniform: Floats) -> Floats:
        from scipy.special import ndtri

        return self.shift + self.scale * (ndtri(uniform) if self.is_normal else uniform)[:, None]


Part = Discrete | Continuous


class Listing:
    """Every combination of the parts' outcomes. The last part changes fastest."""

    def __init__(self, parts: Sequence[Discrete]) -> None:
        self._parts = parts
        self.count = math.prod(len(part.outcomes) for part in parts)

    def _choices(self, numbers: Indices) -> list[Indices]:
        choices = []
        for part in reversed(self._parts):
            numbers, choice = np.divmod(numbers, len(part.outcomes))
            choices.append(choice)
        return choices[::-1]

    def values(self, numbers: Indices) -> Floats:  # [scenario, slot]
        pairs = zip(self._parts, self._choices(numbers), strict=True)
        return np.hstack([part.outcomes[choice] for part, choice in pairs])

    def probabilities(self) -> Floats:
        product = np.ones(1)
        for part in self._parts:
            product = np.outer(product, part.probabilities).ravel()
        return product

    def names(self) -> Sequence[str]:
        if len(self._parts) == 1 and self._parts[0].names:
            return self._parts[0].names
        return [f"scen{number}" for number in range(self.count)]


class Sample:
    """Scenarios `skip` onward. Scenario k depends on the seed and k alone, on any machine.

    NumPy's own streams may change with its version, so none is used.
    """

    def __init__(self, parts: Sequence[Part], count: int, seed: int, skip: int) -> None:
        self._parts, self.count, self._skip = parts, count, skip
        self._state = np.zeros(1, np.uint64)
        for shift in range(0, max(seed.bit_length(), 1), 64):
            self._state = scrambled(self._state ^ np.uint64((seed >> shift) % 2**64))

    def values(self, numbers: Indices) -> Floats:  # [scenario, slot]
        own = scrambled(self._state + (numbers + self._skip).astype(np.uint64))
        bits = scrambled(own + scrambled(np.arange(len(self._parts), dtype=np.uint64))[:, None])
        uniform = ((bits >> np.uint64(12)) + 0.5) / 2**52
        return np.hstack([part.drawn(u) for part, u in zip(self._parts, uniform, strict=True)])

    def probabilities(self) -> Floats:
        return np.full(self.count, 1 / self.count)

    def names(self) -> Sequence[str]:
        return [f"scen{self._skip + number}" for number in range(self.count)]
