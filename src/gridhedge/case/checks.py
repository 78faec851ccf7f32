"""Rules that tie several inputs together. Each yields the faulty key and the cause."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from gridhedge.case.schema import HOURS, STORAGE_ENERGY, STORAGE_POWER, Case

Key = tuple[str | int, ...]
Faults = Iterator[tuple[Key, str]]


def hourly_tariff(case: Case) -> list[float]:
    """The fixed tariff's price in each hour of the day."""
    price = {hour: band.price_per_kwh for band in case.tariff.bands.values() for hour in band.hours}
    return [price[hour] for hour in range(HOURS)]


def reference_price(case: Case) -> float:
    """The load-weighted mean of the fixed tariff."""
    load = [sum(d.weight_days * d.load[h] for d in case.days.values()) for h in range(HOURS)]
    return sum(p * mw for p, mw in zip(hourly_tariff(case), load, strict=True)) / sum(load)


def faults(case: Case) -> Faults:
    yield from _totals(case)
    yield from _time(case)
    yield from _references(case)
    yield from _technologies(case)
    tariff_faults = list(_tariff(case))
    yield from tariff_faults or _price_response(case)


def _totals(case: Case) -> Faults:
    probability = sum(scenario.probability for scenario in case.scenarios.values())
    if abs(probability - 1) > 1e-6:
        yield ("scenarios",), f"the probabilities sum to {probability:.7g}; they must sum to 1"
    share = sum(group.share for group in case.groups.values())
    if abs(share - 1) > 1e-6:
        yield ("groups",), f"the shares sum to {share:.7g}; they must sum to 1"
    days = sum(day.weight_days for day in case.days.values())
    if not 364 <= days <= 366.001:
        yield ("days",), f"weight_days sums to {days:g} over the days; a year needs 364 to 366"


def _time(case: Case) -> Faults:
    base_year = case.time.base_year
    if any(a >= b for a, b in pairwise((base_year, *case.time.periods))):
        yield ("time", "periods"), f"the years must rise, from after the base year {base_year}"
    for name, plant in case.fleet.items():
        if plant.last_year < plant.first_year:
            yield ("fleet", name, "last_year"), f"it is before first_year, {plant.first_year}"
    in_service = [p for p in case.fleet.values() if p.first_year <= base_year <= p.last_year]
    if case.calibration and not any(plant.capacity_mw for plant in in_service):
        yield ("calibration",), f"fleet.csv has no plant in service in {base_year} to calibrate"


def _known(key: Key, name: str | None, names: Iterable[str], what: str) -> Faults:
    if name is not None and name not in names:
        yield key, f"{name!r} is not {what} ({', '.join(names) or 'there is none'})"


def _references(case: Case) -> Faults:
    profiles = next(iter(case.days.values())).profiles
    column, fuel = "a profile column of days.csv", "a fuel of fuels.csv"
    for name, day in case.days.items():
        if day.profiles.keys() != profiles.keys():
            yield ("days", name), f"every day needs the same profiles ({', '.join(profiles)})"
    yield from _known(
        ("central_scenario",), case.central_scenario, case.scenarios, "a row of scenarios.csv"
    )
    for name, tech in case.technologies.items():
        yield from _known(("technologies", name, "profile"), tech.profile, profiles, column)
        yield from _known(("technologies", name, "fuel"), tech.fuel, case.fuels, fuel)
    for name, plant in case.fleet.items():
        key = ("fleet", name, "technology")
        yield from _known(key, plant.technology, case.technologies, "a row of technologies.csv")
    for name in case.policy.fuel_share_cap:
        yield from _known(("policy", "fuel_share_cap", name), name, case.fuels, fuel)
    for name in case.sampling.profile_sd:
        yield from _known(("sampling", "profile_sd", name), name, profiles, column)
    if case.lifeline:
        group = case.lifeline.group
        yield from _known(("lifeline", "group"), group, case.groups, "a row of groups.csv")


def _technologies(case: Case) -> Faults:
    committed = {p.technology for p in case.fleet.values() if p.first_year > case.time.base_year}
    for name, tech in case.technologies.items():
        key = ("technologies", name)
        costs = (tech.capex_usd_per_kw is not None) + (tech.levelised_per_kwh is not None)
        if name in (STORAGE_POWER, STORAGE_ENERGY):
            yield key, "this name is kept for storage; choose another"
        if costs == 2:
            yield key, "give capex_usd_per_kw or levelised_per_kwh, not both"
        if costs == 0 and (tech.buildable or name in committed):
            yield key, "new plant needs capex_usd_per_kw or levelised_per_kwh"
        if (tech.fuel is None) != (tech.heat_rate_mmbtu_per_mwh == 0):
            yield key, "fuel and heat_rate_mmbtu_per_mwh go together: give both or neither"


def _tariff(case: Case) -> Faults:
    floor, cap = case.tariff.floor_per_kwh, case.tariff.cap_per_kwh
    if floor > cap:
        yield ("tariff", "floor_per_kwh"), f"the floor, {floor:g}, is above the cap, {cap:g}"
        return
    hours = [hour for band in case.tariff.bands.values() for hour in band.hours]
    if wrong := [hour for hour in range(HOURS) if hours.count(hour) != 1]:
        yield ("tariff", "bands"), f"each hour needs exactly one band, and {wrong} do not have that"


def _price_response(case: Case) -> Faults:
    """No allowed price may make a plan infeasible."""
    tariff, reference = case.tariff, reference_price(case)
    if tariff.affordability * reference < tariff.floor_per_kwh * (1 - 1e-12):
        yield (
            ("tariff", "affordability"),
            f"it limits the mean price to {tariff.affordability * reference:.4g}, "
            f"below the floor of {tariff.floor_per_kwh:g}",
        )
    highest = max(tariff.cap_per_kwh, *hourly_tariff(case))
    for name, group in case.groups.items():
        elasticity = max(group.elasticity, case.demand.common_elasticity)
        left = 1 - elasticity * (highest / reference - 1)
        if left < group.minimum_share:
            yield (
                ("groups", name, "minimum_share"),
                f"a price of {highest:g} alone cuts demand to {left:.3g} of baseline, "
                f"below this floor of {group.minimum_share:g}",
            )
