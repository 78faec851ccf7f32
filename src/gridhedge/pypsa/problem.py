"""A PyPSA network as a two-stage problem, with or without a risk preference.

PyPSA minimises C + (1 - omega) E[O] + omega CVaR[O], where C is the expected capital cost and O a
scenario's operating cost. C is the same in all scenarios, so with Z = (1 - omega) (C + O) that is
E[Z] + omega / (1 - omega) CVaR[Z]: the engine's objective, for costs scaled by 1 - omega.
At omega = 1 it is CVaR[C + O] alone, which is written into the scenarios' programmes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, cast

import numpy as np

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.errors import InputError
from gridhedge.pypsa.building import NetworkSource, build_part
from gridhedge.pypsa.cutting import Scenarios, cut
from gridhedge.pypsa.networks import NO_SAMPLES, scenarios_of
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import share
from gridhedge.solve.limits import check_limits
from gridhedge.solve.program import Labels, Pattern, Problem, Program, Stack, typical_cost
from gridhedge.solve.second_stage import SecondStage, second_stage
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.sources.risk import RiskAverse

_VARYING = ("cost", "lower", "upper", "data", "row_lower", "row_upper")


class NetworkProblem:
    """Each rank holds the programmes of its own scenarios alone. All ranks construct this."""

    start = reference = None
    maximise = False

    def __init__(
        self, source: NetworkSource, ranks: Ranks, omega: float | None = None, alpha: float = 0.0
    ) -> None:
        self.source, self.omega = source, omega
        names, probabilities = ranks.each(lambda: scenarios_of(source.network, source.title))
        if len(set(map(tuple, ranks.gather(names)))) > 1:
            raise InputError(f"{source.title}: the ranks have read different networks")
        ranks.limit_to(len(names), "scenarios")
        self.names, self.local = names, share(ranks.rank, len(names), ranks.size)
        self.part = ranks.each(
            lambda: build_part(source, names, probabilities, self.local, bool(omega))
        )
        for messages in ranks.gather(self.part.warnings):
            for message in messages:
                ranks.warn(message)
        ranks.each(check_limits)
        self.scenarios = cut(self.part, names, self.local, source.title, ranks)

        self._plain = _Programs(names, probabilities, self.local, self.scenarios)
        self._scale = 1 - (omega or 0.0)
        self._solved: Problem = replace(self._plain, scale=self._scale)
        if omega == 1:
            unit = ranks.on_root(lambda: typical_cost(self._plain.program(0)))
            self._solved = _TailAlone(self._plain, 1.0, alpha, unit)
        self.first_stage, self.pattern = self._solved.first_stage, self._solved.pattern
        self.probability, self.program = self._solved.probability, self._solved.program
        self.stack, self.labels = self._solved.stack, self._solved.labels
        self._mean = _mean(self.scenarios.stack, probabilities[self.local], ranks)

    def claim(self, wanted: list[int]) -> list[int]:
        return list(self.local)

    def confirm(self) -> None:
        """Do nothing, since all has been checked when the problem is made."""

    def sample(self) -> None:
        """Return nothing, since the scenarios are no sample."""

    def resampled(self, count: int, skip: int) -> NoReturn:
        raise InputError(f"{self.source.title}: {NO_SAMPLES}")

    def mean_program(self) -> Program:
        return self._mean

    def digest(self, index: int) -> Digest:
        own = self._plain.program(index)
        columns = own.cost, own.lower, own.upper, own.integer
        rows = own.matrix.data, own.matrix.indices, own.matrix.indptr, own.row_lower, own.row_upper
        return of_arrays(*columns, *rows)

    def plain_program(self, index: int) -> Program:
        """Return a scenario's programme with its own costs, whatever the risk preference."""
        return self._plain.program(index)

    def second_stage(
        self, index: int, plan: Floats, values: Floats | None = None, duals: Floats | None = None
    ) -> SecondStage:
        """Return a scenario's solution in its own costs, given what is known of the engine's."""
        if self._scale:
            duals = None if duals is None else duals / self._scale
            return second_stage(self._plain, index, plan, values, duals)
        # Outside the tail any dispatch was as good as any other, so the cheapest is found now.
        first = len(plan) - 1
        if values is not None and self._plain.program(index).integer[first:].any():
            return second_stage(self._plain, index, plan[:first], np.delete(values, [first, -1]))
        return second_stage(self._plain, index, plan[:first])


@dataclass(frozen=True)
class _Programs:
    """The local scenarios, with their costs times `scale`."""

    names: Sequence[str]
    probabilities: Floats
    local: range
    scenarios: Scenarios
    scale: float = 1.0
    start = None
    maximise = False

    @property
    def first_stage(self) -> Sequence[str]:
        return self.scenarios.first_stage

    @property
    def pattern(self) -> Pattern:
        return self.scenarios.stack.pattern

    def probability(self, index: int) -> float:
        return self.probabilities.item(index)

    def program(self, index: int) -> Program:
        return self.stack(np.array([index]), self.pattern).program(0)

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        assert indices.min() >= self.local.start, "a rank has only its own scenarios"
        stack = self.scenarios.stack[cast(Mask, indices - self.local.start)]  # any index will do
        return stack if self.scale == 1 else replace(stack, cost=self.scale * stack.cost)

    def labels(self, index: int) -> Labels:
        return self.scenarios.labels(index)

    def confirm(self) -> None:
        """Do nothing, like `NetworkProblem.confirm`."""


class _TailAlone(RiskAverse):
    """The problem of minimising CVaR without the expected cost."""

    def program(self, index: int) -> Program:
        program, threshold = super().program(index), len(self.first_stage) - 1
        cost = np.zeros_like(program.cost)
        cost[[threshold, -1]] = program.cost[[threshold, -1]]
        return replace(program, cost=cost)


def _mean(stack: Stack, probabilities: Floats, ranks: Ranks) -> Program:
    """Return the programme whose numbers are the means over all ranks' scenarios."""
    counts = probabilities > 0
    means = {
        name: ranks.sum(probabilities[counts] @ getattr(stack, name)[counts])[None]
        for name in _VARYING
    }
    return Stack(stack.pattern, offset=np.zeros(1), **means).program(0)
