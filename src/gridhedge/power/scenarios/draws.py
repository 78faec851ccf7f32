"""The named scenarios and the sampler (equations 16 to 20)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.schema import NamedScenario
from gridhedge.power.scenarios.system import System

_KNOWN_DRAWS = (0.8194331461304598, -0.19461851213092146, 3.0225152031118454, 0.27429267659299217)


@dataclass(frozen=True)
class Scenario:
    """Equation 17: all that is uncertain. Entries are numbers, or Pyomo parameters for them."""

    demand_level: Floats  # [t], times the baseline
    heat_share: Floats  # [t, d, h]
    profiles: Floats  # [p, t, d, h]
    fuel_usd_per_mmbtu: Floats  # [f, t]
    thermal_level: Floats  # [t], times the availability of plant that burns fuel
    budget_gwh: Floats  # [b, t], if the plan builds nothing
    budget_gwh_per_mw: Floats  # [b, t], for `System.scaling_budgets` only
    link_level: Floats  # [l, t], times both limits
    link_price_level: Floats  # [l, t]


def named_scenario(system: System, name: str) -> Scenario:
    return _deviate(system, system.case.scenarios[name])


def undisturbed(system: System) -> Scenario:
    return _deviate(system, NamedScenario(probability=1))


def sampled_scenario(
    zones: Sequence[System], seed: int, index: int, correlation: float = 1.0
) -> list[Scenario]:
    """Return for each zone a named scenario, drawn by probability, with noise on top.

    All zones share the named scenario, and the noise in each fuel's price. Their noise in demand
    and weather is sqrt(correlation) x a common draw + sqrt(1 - correlation) x their own.
    """
    rng, named = np.random.default_rng([seed, index]), zones[0].case.scenarios
    cumulative = np.cumsum([scenario.probability for scenario in named.values()])
    drawn = list(named)[int(np.searchsorted(cumulative[:-1], rng.random(), side="right"))]
    common = _Noise.of(zones, rng)
    noises = [common] * len(zones)
    if correlation < 1:
        noises = [common.mixed(_Noise.of(zones, rng), correlation) for _ in zones]
    return [_disturbed(system, drawn, noise) for system, noise in zip(zones, noises, strict=True)]


@dataclass(frozen=True)
class _Noise:
    """Standard normal draws."""

    demand: Floats  # [t]
    fuels: dict[str, Floats]  # [t]
    profiles: dict[str, Floats]  # [t, d, 1]
    temperature: Floats  # [t, d, 1]

    @staticmethod
    def of(zones: Sequence[System], rng: np.random.Generator) -> "_Noise":
        periods, days, _ = zones[0].shape
        fuels = dict.fromkeys(name for system in zones for name in system.case.fuels)
        profiles = dict.fromkeys(name for system in zones for name in system.profile_names)
        return _Noise(
            demand=rng.standard_normal(periods),
            fuels={name: rng.standard_normal(periods) for name in fuels},
            profiles={name: rng.standard_normal((periods, days, 1)) for name in profiles},
            temperature=rng.standard_normal((periods, days, 1)),
        )

    def mixed(self, own: "_Noise", correlation: float) -> "_Noise":
        def mix(common: Floats, other: Floats) -> Floats:
            return correlation**0.5 * common + (1 - correlation) ** 0.5 * other

        return replace(
            self,
            demand=mix(self.demand, own.demand),
            profiles={name: mix(z, own.profiles[name]) for name, z in self.profiles.items()},
            temperature=mix(self.temperature, own.temperature),
        )


def _disturbed(system: System, named: str, noise: _Noise) -> Scenario:
    """Return a named scenario with random walks of demand and fuel prices, and daily weather."""
    case, sampling, (periods, days, _) = system.case, system.case.sampling, system.shape

    def walk(yearly_sd: float, steps: Floats) -> Floats:
        sd = yearly_sd * np.sqrt(np.diff([case.time.base_year, *system.years]))
        return _mean_one(sd, steps).cumprod(axis=-1)

    of_fuels = np.reshape([noise.fuels[name] for name in case.fuels], (-1, periods))
    of_days = np.reshape([noise.profiles[p] for p in system.profile_names], (-1, periods, days, 1))
    sd = np.array([sampling.profile_sd.get(name, 0.0) for name in system.profile_names])
    weather = _mean_one(sd.reshape(-1, 1, 1, 1), of_days)
    warming_c = sampling.temperature_sd_c * noise.temperature
    scenario = _deviate(system, case.scenarios[named], weather, warming_c)
    return replace(
        scenario,
        demand_level=scenario.demand_level * walk(sampling.demand_sd, noise.demand),
        fuel_usd_per_mmbtu=scenario.fuel_usd_per_mmbtu * walk(sampling.fuel_price_sd, of_fuels),
    )


def draws_are_known() -> bool:
    """Whether NumPy still gives the draws of its versions to date, which it does not promise."""
    rng = np.random.default_rng([20, 25])
    # So many normal draws reach their method's rare branches, a change in which shifts the rest.
    found = [rng.random(), rng.standard_normal(20_000)[-1], rng.normal(0, 2), rng.random()]
    return bool(np.allclose(found, _KNOWN_DRAWS, rtol=1e-12, atol=0))


def _mean_one(sd: Floats, normal: Floats) -> Floats:
    """Lognormal factors that leave the mean alone."""
    return np.exp(sd * normal - sd**2 / 2)


def _deviate(
    system: System, named: NamedScenario, weather: Any = 1.0, warming_c: Any = 0.0
) -> Scenario:
    def level(change: Mapping[int, float]) -> Floats:
        return 1 + by_year(change, system.years)

    def levels(changes: Mapping[str, Mapping[int, float]], names: Iterable[str]) -> Floats:
        return 1 + system.each_year(map(changes.get, names))

    case, budgets = system.case, system.case.energy_budgets.values()
    fuel = level(named.fuel_price_change) * levels(named.price_change, case.fuels)
    scaling = system.scaling_budgets.values()
    energy = levels(named.energy_change, (budget.technology for budget in budgets))
    new_energy = levels(named.energy_change, (budget.technology for budget in scaling))
    warming = by_year(named.temperature_change_c, system.years)[:, None, None] + warming_c
    profiles = system.profiles[:, None] * level(named.renewable_change)[:, None, None] * weather
    profiles = profiles * levels(named.profile_change, system.profile_names)[:, :, None, None]
    return Scenario(
        demand_level=level(named.demand_change),
        heat_share=system.heat_share(system.temperature_c + warming),
        profiles=np.minimum(profiles, 1),
        fuel_usd_per_mmbtu=system.fuel_usd_per_mmbtu * fuel,
        thermal_level=np.full(len(system.years), 1 + named.thermal_availability_change),
        budget_gwh=system.fleet_budget_gwh * energy,
        budget_gwh_per_mw=system.each_year(budget.gwh_per_mw for budget in scaling) * new_energy,
        link_level=levels(named.link_change, case.links),
        link_price_level=levels(named.link_price_change, case.links),
    )


def baseline_mw(system: System, scenario: Scenario) -> Floats:  # [g, t, d, h]
    """Demand at the reference price, heat included."""
    return system.neutral_mw * scenario.demand_level[:, None, None] * (1 + scenario.heat_share)


def capacity_factor(system: System, scenario: Scenario) -> Floats:  # [k, t, d, h]
    factors = []
    for tech in system.case.technologies.values():
        factor = np.full(system.shape, tech.availability)
        if tech.fuel:
            factor = np.broadcast_to(
                tech.availability * scenario.thermal_level[:, None, None], system.shape
            )
        if tech.profile:
            factor = factor * scenario.profiles[system.profile_names.index(tech.profile)]
        factors.append(factor)
    return np.array(factors).reshape(-1, *system.shape)


def energy_budgets_gwh(
    system: System, scenario: Scenario, capacity_mw: Mapping[str, Floats]
) -> dict[str, Floats]:  # [t]
    """Return each budget: the fleet's, plus `gwh_per_mw` for each MW installed beyond the fleet.

    The capacities, by technology, may be numbers or the model's variables.
    """
    gwh = dict(zip(system.case.energy_budgets, scenario.budget_gwh, strict=True))
    scaling = zip(system.scaling_budgets.items(), scenario.budget_gwh_per_mw, strict=True)
    for (name, budget), per_mw in scaling:
        built_mw = capacity_mw[budget.technology] - system.fleet_of(budget.technology)
        gwh[name] = gwh[name] + per_mw * built_mw
    return gwh


def running_cost_per_kwh(system: System, scenario: Scenario) -> Floats:  # [k, t]
    """Operation, carbon and fuel."""
    fuels, costs = list(system.case.fuels), []
    for tech, tco2 in zip(system.case.technologies.values(), system.tco2_per_mwh, strict=True):
        cost = system.per_kwh(tech.variable_usd_per_mwh + tco2 * system.carbon_usd_per_t)
        if tech.fuel:
            price = scenario.fuel_usd_per_mmbtu[fuels.index(tech.fuel)]
            cost = cost + system.per_kwh(tech.heat_rate_mmbtu_per_mwh) * price
        costs.append(cost)
    return np.array(costs).reshape(-1, len(system.years))


def untaken_fuel_cost(system: System, scenario: Scenario, generation_mw: Floats) -> Floats:  # [t]
    """Millions a year, for fuel that is paid for and not burnt."""
    burnt = system.heat_rates @ system.yearly(generation_mw)
    untaken = np.maximum(system.take_or_pay_mmbtu - burnt, 0)
    return system.per_kwh(scenario.fuel_usd_per_mmbtu * untaken).sum(axis=0) / 1e3
