"""Decide which rank owns which scenarios."""

from typing import Protocol, runtime_checkable

from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import dealt, share
from gridhedge.solve.program import Problem
from gridhedge.solve.sources.risk import RiskAverse


@runtime_checkable
class Distributed(Protocol):
    """A problem of which each rank builds, and keeps, only its own scenarios."""

    def claim(self, wanted: list[int]) -> list[int]:
        """Return this rank's scenarios: those wanted, unless the ranks have built theirs."""


def own_scenarios(problem: Problem, ranks: Ranks, bundles: int | None = None) -> list[int]:
    """Return this rank's scenarios in order, and leave out any rank that would have none.

    They are dealt, so that hard ones that lie together fall to different ranks. But the `bundles`
    that a user asks for hold consecutive scenarios, as in mpi-sppy. All ranks call this.
    """
    count = len(problem.names)
    ranks.limit_to(count, "scenarios")
    ranks.limit_to(bundles or count, "bundles")
    wanted = list((share if bundles else dealt)(ranks.rank, count, ranks.size))
    source = problem.risk_neutral if isinstance(problem, RiskAverse) else problem
    return source.claim(wanted) if isinstance(source, Distributed) else wanted
