"""Which scenarios a problem has, with their names and probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from gridhedge.power.case.region import AnyCase, Region, zones_of
from gridhedge.power.scenarios.draws import Scenario, named_scenario, sampled_scenario
from gridhedge.power.scenarios.system import System


@dataclass(frozen=True)
class ScenarioSet:
    """The case's named scenarios, its central one alone, or `count` sampled ones."""

    case: AnyCase
    count: int | None = None
    seed: int = 0
    central_only: bool = False
    skip: int = 0  # sampled scenarios passed over, to draw ones that a plan has not seen
    kept: Mapping[int, float] | None = None  # after a reduction: positions and new probabilities

    @cached_property
    def _members(self) -> list[tuple[str, float]]:
        if self.count is not None:
            members = [(f"scen{self.skip + k}", 1 / self.count) for k in range(self.count)]
        elif self.central_only:
            members = [(self.case.central_scenario, 1.0)]
        else:
            total = sum(scenario.probability for scenario in self.case.scenarios.values())
            members = [(name, s.probability / total) for name, s in self.case.scenarios.items()]
        return [(members[k][0], p) for k, p in self.kept.items()] if self.kept else members

    @cached_property
    def names(self) -> list[str]:
        return [name for name, _ in self._members]

    def probability(self, index: int) -> float:
        return self._members[index][1]

    @cached_property
    def systems(self) -> dict[str, System]:
        return {zone: System(own, own.time.periods) for zone, own in zones_of(self.case).items()}

    def scenario(self, index: int) -> list[Scenario]:
        """Return a scenario's data in each zone."""
        name = self.names[index]
        if self.count is None:
            return [named_scenario(system, name) for system in self.systems.values()]
        return self.sampled(int(name.removeprefix("scen")))

    def sampled(self, number: int) -> list[Scenario]:
        """Return the seed's scenario of this number in each zone, whether or not it is a member."""
        correlation = self.case.zone_correlation if isinstance(self.case, Region) else 1.0
        return sampled_scenario(list(self.systems.values()), self.seed, number, correlation)
