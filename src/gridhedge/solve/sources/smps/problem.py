"""An SMPS problem: one core, and each scenario's numbers made when they are asked for."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.solve.program import MOST_SCENARIOS, Labels, Pattern, Program, Stack
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.sources.smps.arrays import CoreArrays
from gridhedge.solve.sources.smps.core import read_core
from gridhedge.solve.sources.smps.files import find_files
from gridhedge.solve.sources.smps.lines import Warn
from gridhedge.solve.sources.smps.randomness import Discrete, Listing, Sample
from gridhedge.solve.sources.smps.stages import read_stages
from gridhedge.solve.sources.smps.stoch import read_stoch

_NUMBERS_AT_ONCE = 2**18
_MOST_NUMBERS_KEPT = 2**23


class SmpsProblem:
    """Every scenario, or with `count` a sample of them."""

    start = reference = None

    def __init__(
        self,
        path: Path,
        stoch: Path | None = None,
        *,
        maximise: bool = False,
        count: int | None = None,
        seed: int = 0,
        skip: int = 0,
        warn: Warn = lambda _: None,
    ) -> None:
        self._files = files = find_files(path, stoch)
        core = read_core(files.core, warn)
        if maximise and core.maximise is False:
            raise InputError(f"--maximise: {files.core} says that it minimises")
        stages = read_stages(files.time, core, warn)
        self._parts, self._seed = read_stoch(files.stoch, core, stages, warn), seed
        slots = [slot for part in self._parts for slot in part.slots]
        self.maximise = maximise or bool(core.maximise)
        self._arrays = CoreArrays(core, stages, slots, self.maximise)
        self.first_stage = self._arrays.first_stage
        self.pattern, self._slots = self._arrays.pattern, len(slots)
        self._run = max(_NUMBERS_AT_ONCE // max(len(slots), len(self._parts)), 1)
        self._use(self._listing() if count is None else Sample(self._parts, count, seed, skip))

    def probability(self, index: int) -> float:
        return float(self._probabilities[index])

    def program(self, index: int) -> Program:
        return self.stack(np.array([index]), self.pattern).program(0)

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        kept = self._kept
        return self._arrays.stack(
            self._scenarios.values(indices) if kept is None else kept[indices]
        )

    def labels(self, index: int) -> Labels:
        return self._arrays.labels

    def sample(self) -> None:
        """The seed and the scenarios' numbers tell one sample from another."""

    def confirm(self) -> None:
        """Every rank has read the whole of the files."""

    def resampled(self, count: int, skip: int) -> "SmpsProblem":
        other = copy(self)
        other._use(Sample(self._parts, count, self._seed, skip))
        return other

    def mean_program(self) -> Program:
        total = np.zeros(1)
        for probabilities, values in self._runs():
            total = total + probabilities[probabilities > 0] @ values[probabilities > 0]
        return self._arrays.stack(total[None]).program(0)

    def whole_digest(self) -> Digest:
        digest = self._arrays.digest()
        for probabilities, values in self._runs():
            digest = of_arrays(probabilities, values.ravel(), within=digest)
        return digest

    def _use(self, scenarios: Listing | Sample) -> None:
        self._scenarios, self._probabilities = scenarios, scenarios.probabilities()
        self.names: Sequence[str] = scenarios.names()
        self._kept: Floats | None = None  # [scenario, slot]
        if len(self.names) * self._slots <= _MOST_NUMBERS_KEPT:
            self._kept = np.vstack([values for _, values in self._runs()])

    def _listing(self) -> Listing:
        parts = [part for part in self._parts if isinstance(part, Discrete)]
        advice = "sample them with --scenarios N"
        if len(parts) < len(self._parts):
            raise InputError(f"{self._files.stoch} has continuous distributions; {advice}")
        listing = Listing(parts)
        if (count := listing.count) > MOST_SCENARIOS:
            shown = f"{count:,}" if count < 1e12 else f"about 1e{math.log10(count):.0f}"
            raise InputError(
                f"{self._files.stoch} has {shown} scenarios, and at most {MOST_SCENARIOS:,} can "
                f"be listed; {advice}"
            )
        return listing

    def _runs(self) -> Iterator[tuple[Floats, Floats]]:
        for start in range(0, len(self.names), self._run):
            indices = np.arange(start, min(start + self._run, len(self.names)))
            values = self._scenarios.values(indices) if self._kept is None else self._kept[indices]
            yield self._probabilities[indices], values
