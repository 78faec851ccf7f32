"""An SMPS problem: one core, and each scenario's numbers made when they are asked for."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.smps.arrays import CoreArrays
from gridhedge.smps.core import read_core
from gridhedge.smps.files import find_files
from gridhedge.smps.lines import Warn
from gridhedge.smps.randomness import DISCRETE, Listing, Sample
from gridhedge.smps.stages import read_stages
from gridhedge.smps.stoch import read_stoch
from gridhedge.smps.tree import make_tree
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import MOST_SCENARIOS, Labels, Pattern, Program, Stack
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.tree.tree import MOST_LEAVES, Tree

_NUMBERS_AT_ONCE = 2**18  # stored digests depend on this
_MOST_NUMBERS_CACHED = 2**23


class SmpsProblem:
    """The problem with all its scenarios, or with a sample of `count` of them."""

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
        self._random = random = read_stoch(files.stoch, core, stages, warn)
        self.maximise = maximise or bool(core.maximise)
        self._arrays = CoreArrays(core, stages, random, self.maximise)
        self.first_stage = self._arrays.first_stage
        self.pattern, self._seed = self._arrays.pattern, seed
        self.stages, self._tree = stages.count, list[Tree]()
        if self.stages > 2 and (count is not None or (random.laws != DISCRETE).any()):
            what = "continuous distributions" if count is None else "--scenarios N"
            raise InputError(
                f"{files.time} has {self.stages} stages, and sampling is not offered on trees, so "
                f"{what} cannot be taken"
            )
        self._use(self._listing() if count is None else Sample(random, count, seed, skip))

    def probability(self, index: int) -> float:
        return float(self._probabilities[index])

    def program(self, index: int) -> Program:
        return self.stack(np.array([index]), self.pattern).program(0)

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return self._arrays.stack(self._values(indices))

    def labels(self, index: int) -> Labels:
        return self._arrays.labels

    def tree(self) -> Tree:
        if not self._tree:
            self._tree.append(
                make_tree(self._files.stoch, self._arrays, self._random, self.maximise)
            )
        return self._tree[0]

    def sample(self) -> None:
        """Return nothing, since the seed and the scenarios' numbers identify a sample."""

    def confirm(self) -> None:
        """Do nothing, since every rank has read and checked all of the files."""

    def resampled(self, count: int, skip: int) -> "SmpsProblem":
        other = copy(self)
        other._use(Sample(self._random, count, self._seed, skip))
        return other

    def mean_program(self) -> Program:
        total = np.zeros(1)
        for probabilities, values in self._chunks():
            total = total + probabilities[probabilities > 0] @ values[probabilities > 0]
        return self._arrays.stack(total[None]).program(0)

    def whole_digest(self) -> Digest:
        """Return the digest of the core and of all scenarios, whichever ranks own them."""
        digest = self._arrays.digest()
        if self.stages > 2:
            sizes = np.array(list(map(len, self._arrays.variables)))
            shape = sizes, self._arrays.stage_of_row, self._random.atoms.ravel()
            digest = of_arrays(*shape, within=digest)
        for number, (probabilities, values) in enumerate(self._chunks()):
            if number:
                check_limits()
            digest = of_arrays(probabilities, values.ravel(), within=digest)
        return digest

    def _use(self, scenarios: Listing | Sample) -> None:
        self._scenarios, self._probabilities = scenarios, scenarios.probabilities()
        self.names: Sequence[str] = scenarios.names()
        shape = scenarios.count, len(self._random.rows)
        self._cache = np.empty(shape) if math.prod(shape) <= _MOST_NUMBERS_CACHED else None
        self._is_cached = np.zeros(scenarios.count, bool)

    def _values(self, indices: Indices) -> Floats:
        """Return these scenarios' random numbers, [scenario, element]."""
        if self._cache is None:
            return self._scenarios.values(indices)
        if len(new := indices[~self._is_cached[indices]]):
            self._cache[new], self._is_cached[new] = self._scenarios.values(new), True
        return self._cache[indices]

    def _listing(self) -> Listing:
        advice = "sample them with --scenarios N"
        if (self._random.laws != DISCRETE).any():
            raise InputError(f"{self._files.stoch} has continuous distributions; {advice}")
        listing = Listing(self._random)
        most, advice = (MOST_LEAVES, "") if self.stages > 2 else (MOST_SCENARIOS, f"; {advice}")
        if (count := listing.count) > most:
            shown = f"{count:,}" if count < 1e12 else f"about 1e{math.log10(count):.0f}"
            raise InputError(
                f"{self._files.stoch} has {shown} scenarios, and at most {most:,} can be "
                f"listed{advice}"
            )
        return listing

    def _chunks(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the probabilities and the random numbers of all scenarios, some at a time."""
        step = max(_NUMBERS_AT_ONCE // max(len(self._random.rows), len(self._random.laws)), 1)
        for start in range(0, len(self.names), step):
            indices = np.arange(start, min(start + step, len(self.names)))
            yield self._probabilities[indices], self._values(indices)
