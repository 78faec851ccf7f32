"""What a planner can see of a scenario in each period, and how much each quantity matters."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.forecast import mean_mw
from gridhedge.power.scenarios.draws import Scenario, undisturbed
from gridhedge.power.scenarios.system import System

_DEMAND = "demand"
# Demand scales all costs. Any other kind of change bears on a part of them, taken as a third.
_WEIGHT_BESIDE_DEMAND = 1 / 3


class Observer:
    """Gives what can be seen of a scenario in each period, over what it would be undisturbed."""

    def __init__(self, systems: Mapping[str, System]) -> None:
        self._systems = list(systems.values())
        self.quantities: list[tuple[str, str]] = []
        usual, weights = [], []
        total_gwh = sum(system.case.demand.base_year_gwh for system in self._systems)
        for zone, system in systems.items():
            size = system.case.demand.base_year_gwh / total_gwh
            for kind in _observed(system, undisturbed(system)):
                stakes = np.array([_stake(system, own.technologies) for own in kind])
                for own, share in zip(kind, stakes / stakes.sum(), strict=True):
                    self.quantities.append((zone, own.name))
                    usual.append(own.values)
                    weight = 1 if own.name == _DEMAND else _WEIGHT_BESIDE_DEMAND
                    weights.append(weight * (size * share) ** 0.5)
        self._usual, self.weights = np.array(usual), np.array(weights)

    def __call__(self, scenario: Sequence[Scenario]) -> Floats:  # [quantity, t]
        kinds = (k for pair in zip(self._systems, scenario, strict=True) for k in _observed(*pair))
        seen = np.array([own.values for kind in kinds for own in kind])
        return np.divide(seen, self._usual, out=np.ones(seen.shape), where=self._usual != 0)


class _Quantity(NamedTuple):
    name: str
    values: Floats  # [t]
    technologies: Sequence[str] = ()  # on which it bears, unless it bears on the whole zone


def _observed(system: System, scenario: Scenario) -> Iterator[list[_Quantity]]:
    """Yield each kind of uncertain quantity, less the fuels and profiles that no plant uses."""
    case, techs = system.case, system.case.technologies
    load = system.yearly(system.neutral_mw.sum(axis=0) * (1 + scenario.heat_share))
    yield [_Quantity(_DEMAND, scenario.demand_level * load)]
    yield [
        _Quantity(f"the price of {fuel}", price, burners)
        for fuel, price in zip(case.fuels, scenario.fuel_usd_per_mmbtu, strict=True)
        if (burners := [name for name in techs if techs[name].fuel == fuel])
    ]
    yield [
        _Quantity(f"{profile} output", mwh, users)
        for profile, mwh in zip(system.profile_names, system.yearly(scenario.profiles), strict=True)
        if (users := [name for name in techs if techs[name].profile == profile])
    ]
    yield [_Quantity("the availability of thermal plant", scenario.thermal_level)]
    budgets = dict(zip(case.energy_budgets, scenario.budget_gwh, strict=True))
    budgets |= zip(system.scaling_budgets, scenario.budget_gwh_per_mw, strict=True)
    dams: dict[str, Floats] = {}
    for name, budget in case.energy_budgets.items():
        dams[budget.technology] = budgets[name] + dams.get(budget.technology, 0)
    yield [_Quantity(f"the energy of {name}", gwh, [name]) for name, gwh in dams.items()]
    for label, levels in (("capacity", scenario.link_level), ("price", scenario.link_price_level)):
        links = zip(case.links, levels, strict=True)
        yield [_Quantity(f"the {label} of link {name}", level) for name, level in links]


def _stake(system: System, technologies: Sequence[str]) -> float:
    """Return how much of a zone's last period these plants could serve, from 0.01 to 1."""
    case = system.case
    if not technologies or any(case.technologies[name].buildable for name in technologies):
        return 1.0
    fleet_mw = sum(system.fleet_of(name)[-1] for name in technologies)
    return float(np.clip(fleet_mw / mean_mw(case, system.years)[-1], 0.01, 1))
