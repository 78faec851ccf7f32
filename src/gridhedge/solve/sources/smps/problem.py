"""An SMPS problem: one core, and each scenario's numbers made when they are asked for."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.program import MOST_SCENARIOS, Labels, Program
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.sources.smps.arrays import CoreArrays
from gridhedge.solve.sources.smps.core import Core, read_core
from gridhedge.solve.sources.smps.files import find_files
from gridhedge.solve.sources.smps.lines import Warn
from gridhedge.solve.sources.smps.randomness import Discrete, Listing, Sample, Slot
from gridhedge.solve.sources.smps.stages import Stages, read_stages
from gridhedge.solve.sources.smps.stoch import read_stoch

_NUMBERS_AT_ONCE = 2**18
_NONE_MADE = -1, np.zeros(0)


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
        self.is_uniform = _is_uniform(core, stages, slots)
        self._run = max(_NUMBERS_AT_ONCE // max(len(slots), len(self._parts)), 1)
        self._made: tuple[int, Floats] = _NONE_MADE  # the last run of scenarios, and its numbers
        self._use(self._listing() if count is None else Sample(self._parts, count, seed, skip))

    def probability(self, index: int) -> float:
        return float(self._probabilities[index])

    def program(self, index: int) -> Program:
        run, place = divmod(index, self._run)
        if self._made[0] != run:
            self._made = run, self._values(run)
        return self._arrays.program(self._made[1][place])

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
        return self._arrays.program(total)

    def whole_digest(self) -> Digest:
        digest = self._arrays.digest()
        for probabilities, values in self._runs():
            digest = of_arrays(probabilities, values.ravel(), within=digest)
        return digest

    def _use(self, scenarios: Listing | Sample) -> None:
        self._scenarios, self._probabilities = scenarios, scenarios.probabilities()
        self.names: Sequence[str] = scenarios.names()
        self._made = _NONE_MADE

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

    def _values(self, run: int) -> Floats:
        end = min((run + 1) * self._run, len(self.names))
        return self._scenarios.values(np.arange(run * self._run, end))

    def _runs(self) -> Iterator[tuple[Floats, Floats]]:
        for run, start in enumerate(range(0, len(self.names), self._run)):
            yield self._probabilities[start : start + self._run], self._values(run)


def _is_uniform(core: Core, stages: Stages, random: Sequence[Slot]) -> bool:
    """A row without a second-stage column limits the plan, so its side must not be random."""
    with_recourse = {
        row
        for (column, row), value in core.entries.items()
        if value and column in stages.second_columns
    } - {core.objective}
    return all(
        slot.row == core.objective if slot.kind == "entry" else slot.row in with_recourse
        for slot in random
    )
