"""Rules that tie several inputs together. Each yields the faulty key and the cause."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import pairwise

from gridhedge.power.case.schema import HOURS, STORAGE_ENERGY, STORAGE_POWER, Case
from gridhedge.sheets.text import fold, suggestion

Key = tuple[str | int, ...]
Faults = Iterator[tuple[Key, str]]
MOST_DAYS_IN_ALL = 10_000  # periods x days
_LONGEST_NAME = 100


def hourly_tariff(case: Case) -> list[float]:
    """The fixed tariff's price in each hour of the day."""
    price = {hour: band.price_per_kwh for band in case.tariff.bands.values() for hour in band.hours}
    return [price[hour] for hour in range(HOURS)]


def reference_price(case: Case) -> float:
    """The load-weighted mean of the fixed tariff."""
    load = [sum(d.weight_days * d.load[h] for d in case.days.values()) for h in range(HOURS)]
    return sum(p * mw for p, mw in zip(hourly_tariff(case), load, strict=True)) / sum(load)


def faults(case: Case) -> Faults:
    """The case may lack attributes that failed the schema. A rule that needs one is skipped."""
    rules: list[Callable[[Case], Faults]] = [
        _probabilities,
        _shares,
        _day_weights,
        _periods,
        _size,
        _calibration,
        _central,
        _profiles,
        _caps,
        _lifeline,
        _emergency,
        _floor,
        _bands,
        _price_response,
    ]
    for table in ("technologies", "fuels", "fleet", "groups", "scenarios", "days"):
        rules += [partial(_name, table, name) for name in getattr(case, table, ())]
    for rule in (_fuel, _profile, _costs):
        rules += [partial(rule, name) for name in getattr(case, "technologies", ())]
    for rule in (_plant_technology, _plant_years):
        rules += [partial(rule, name) for name in getattr(case, "fleet", ())]
    for check in rules:
        with contextlib.suppress(AttributeError):
            yield from check(case)


def _probabilities(case: Case) -> Faults:
    total = sum(scenario.probability for scenario in case.scenarios.values())
    if abs(total - 1) > 1e-6:
        yield ("scenarios",), f"the probabilities sum to {total:.7g}; they must sum to 1"


def _shares(case: Case) -> Faults:
    if abs((total := sum(group.share for group in case.groups.values())) - 1) > 1e-6:
        yield ("groups",), f"the shares sum to {total:.7g}; they must sum to 1"


def _day_weights(case: Case) -> Faults:
    if not 364 <= (days := sum(day.weight_days for day in case.days.values())) <= 366.001:
        yield ("days",), f"weight_days sums to {days:g} over the days; a year needs 364 to 366"


def _periods(case: Case) -> Faults:
    base_year = case.time.base_year
    if any(a >= b for a, b in pairwise((base_year, *case.time.periods))):
        yield ("time", "periods"), f"the years must rise, from after the base year {base_year}"


def _size(case: Case) -> Faults:
    if (days := len(case.time.periods) * len(case.days)) > MOST_DAYS_IN_ALL:
        yield ("days",), f"periods x days is {days:,}, past the limit of {MOST_DAYS_IN_ALL:,}"


def _calibration(case: Case) -> Faults:
    year = case.time.base_year
    in_service = [p for p in case.fleet.values() if p.first_year <= year <= p.last_year]
    if case.calibration and not any(plant.capacity_mw for plant in in_service):
        yield ("calibration",), f"fleet.csv has no plant in service in {year} to calibrate"


def _name(table: str, name: str, case: Case) -> Faults:
    if not 0 < len(name) <= _LONGEST_NAME or re.search("[\0-\x1f\x7f-\x9f]", name):
        yield (table, name), f"a name is one line of 1 to {_LONGEST_NAME} visible characters"
    if table == "technologies" and name in (STORAGE_POWER, STORAGE_ENERGY):
        yield (table, name), "this name is kept for storage; choose another"
    if table == "groups" and fold(name) == "hour":
        yield (table, name), "this name is kept for a column of group_shapes.csv; choose another"


def _known(key: Key, name: str | None, names: Collection[str], what: str) -> Faults:
    if name is not None and name not in names:
        listed = ", ".join(list(names)[:12]) or "there is none"
        yield key, f"{name!r} is not {what} ({listed}){suggestion(name, names)}"


def _known_profile(key: Key, name: str | None, case: Case) -> Faults:
    profiles = next(iter(case.days.values())).profiles
    return _known(key, name, profiles, "a profile column of days.csv")


def _central(case: Case) -> Faults:
    key, name = ("central_scenario",), case.central_scenario
    return _known(key, name, case.scenarios, "a row of scenarios.csv")


def _profiles(case: Case) -> Faults:
    for name in case.sampling.profile_sd:
        yield from _known_profile(("sampling", "profile_sd", name), name, case)
    if len({frozenset(day.profiles) for day in case.days.values()}) > 1:
        yield ("days",), "every day needs the same profiles"


def _caps(case: Case) -> Faults:
    for name in case.policy.fuel_share_cap:
        yield from _known(
            ("policy", "fuel_share_cap", name), name, case.fuels, "a row of fuels.csv"
        )


def _lifeline(case: Case) -> Faults:
    group = case.lifeline.group if case.lifeline else None
    return _known(("lifeline", "group"), group, case.groups, "a row of groups.csv")


def _emergency(case: Case) -> Faults:
    key, name = ("reliability", "emergency_technology"), case.reliability.emergency_technology
    yield from _known(key, name, case.technologies, "a row of technologies.csv")
    if name in case.technologies and case.technologies[name].profile:
        yield key, f"{name} follows a profile, and rented plant must be able to run in any hour"


def _profile(name: str, case: Case) -> Faults:
    return _known_profile(("technologies", name, "profile"), case.technologies[name].profile, case)


def _fuel(name: str, case: Case) -> Faults:
    tech, key = case.technologies[name], ("technologies", name)
    yield from _known((*key, "fuel"), tech.fuel, case.fuels, "a row of fuels.csv")
    if (tech.fuel is None) != (tech.heat_rate_mmbtu_per_mwh == 0):
        yield key, "fuel and heat_rate_mmbtu_per_mwh go together: give both or neither"


def _costs(name: str, case: Case) -> Faults:
    tech, key = case.technologies[name], ("technologies", name)
    costs = (tech.capex_usd_per_kw is not None) + (tech.levelised_per_kwh is not None)
    if costs == 2:
        yield key, "give capex_usd_per_kw or levelised_per_kwh, not both"
    later = (p.technology for p in case.fleet.values() if p.first_year > case.time.base_year)
    if costs == 0 and (tech.buildable or name in later):
        yield key, "new plant needs capex_usd_per_kw or levelised_per_kwh"


def _plant_technology(name: str, case: Case) -> Faults:
    key, technology = ("fleet", name, "technology"), case.fleet[name].technology
    return _known(key, technology, case.technologies, "a row of technologies.csv")


def _plant_years(name: str, case: Case) -> Faults:
    if (plant := case.fleet[name]).last_year < plant.first_year:
        yield (
            ("fleet", name, "last_year"),
            f"{plant.last_year} is before first_year, {plant.first_year}",
        )


def _floor(case: Case) -> Faults:
    if (floor := case.tariff.floor_per_kwh) > (cap := case.tariff.cap_per_kwh):
        yield ("tariff", "floor_per_kwh"), f"the floor, {floor:g}, is above the cap, {cap:g}"


def _bands(case: Case) -> Faults:
    hours = [hour for band in case.tariff.bands.values() for hour in band.hours]
    if wrong := [hour for hour in range(HOURS) if hours.count(hour) != 1]:
        yield ("tariff", "bands"), f"each hour needs exactly one band, and {wrong} do not have that"


def _price_response(case: Case) -> Faults:
    """No allowed price may make a plan infeasible."""
    if any(_floor(case)) or any(_bands(case)):
        return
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
