"""Rules that tie several inputs together. Each yields the faulty key and the cause."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import pairwise

from gridhedge.power.case.forecast import in_periods, load_shapes, mean_mw
from gridhedge.power.case.schema import (
    CHANGED,
    CONSTANT_YEAR,
    HOURS,
    STORAGE_ENERGY,
    STORAGE_POWER,
    Case,
    Link,
)
from gridhedge.sheets.text import fold, suggestion

Key = tuple[str | int, ...]
Faults = Iterator[tuple[Key, str]]
MOST_DAYS_IN_ALL = 10_000  # periods x days
_LONGEST_NAME = 100
_TABLES = (
    *("technologies", "fuels", "fleet", "groups", "scenarios", "days"),
    *("energy_budgets", "links"),
)


def hourly_tariff(case: Case) -> list[float]:
    """The fixed tariff's price in each hour of the day."""
    price = {hour: band.price_per_kwh for band in case.tariff.bands.values() for hour in band.hours}
    return [price[hour] for hour in range(HOURS)]


def reference_price(case: Case) -> float:
    """The load-weighted mean of the fixed tariff."""
    load = [sum(d.weight_days * d.load[h] for d in case.days.values()) for h in range(HOURS)]
    return sum(p * mw for p, mw in zip(hourly_tariff(case), load, strict=True)) / sum(load)


def highest_price(link: Link) -> float:
    hourly = map(max, (link.hourly_price or {}).values())
    return max([*(link.price_usd_per_mwh or {}).values(), *hourly], default=0.0)


def faults(case: Case) -> Faults:
    """The case may lack attributes that failed the schema. A rule that needs one is skipped."""
    rules: list[Callable[[Case], Faults]] = [
        _probabilities,
        _shares,
        _day_weights,
        _periods,
        _size,
        _calibration,
        _demand,
        _peak,
        _central,
        _profiles,
        _caps,
        _lifeline,
        _emergency,
        _floor,
        _bands,
        _price_response,
    ]
    for table in _TABLES:
        rules += [partial(_name, table, name) for name in getattr(case, table, ())]
    for rule in (_fuel, _profile, _costs, _building, _must_run):
        rules += [partial(rule, name) for name in getattr(case, "technologies", ())]
    for rule in (_plant_technology, _plant_years):
        rules += [partial(rule, name) for name in getattr(case, "fleet", ())]
    for table, rule in (("energy_budgets", _budget), ("links", _link), ("scenarios", _changes)):
        rules += [partial(rule, name) for name in getattr(case, table, ())]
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


def _demand(case: Case) -> Faults:
    demand, base_year = case.demand, case.time.base_year
    given = demand.gwh or {base_year: demand.base_year_gwh}
    if demand.growth_rate is None and CONSTANT_YEAR < max(given) < case.time.periods[-1]:
        cause = f"as demand.gwh ends in {max(given)}" if demand.gwh else "or else demand.gwh"
        yield ("demand", "growth_rate"), f"a value is required, {cause}"
    if given.get(base_year, demand.base_year_gwh) != demand.base_year_gwh:
        yield (
            ("demand", "gwh", base_year),
            f"base_year_gwh is {demand.base_year_gwh:g}; make them agree",
        )
    if any(CONSTANT_YEAR < year < base_year for year in given):
        yield ("demand", "gwh"), f"it has years before the base year, {base_year}; leave them out"


def _peak(case: Case) -> Faults:
    """The days' load must reach the forecast peak, with the forecast energy, and stay positive."""
    if not (peaks := case.demand.peak_mw) or any(_periods(case)) or any(_demand(case)):
        return
    key, base_year = ("demand", "peak_mw"), case.time.base_year
    if any(CONSTANT_YEAR < year < base_year for year in peaks):
        yield key, f"it has years before the base year, {base_year}; leave them out"
    elif len({mw for day in case.days.values() for mw in day.load}) == 1:
        yield key, "the load in days.csv is flat, so it has no peak to move"
    else:
        given = in_periods(case, peaks)
        means, shapes = mean_mw(case, list(given)), load_shapes(case, list(given))
        for (year, peak), mean, shape in zip(given.items(), means, shapes, strict=True):
            found = f"{peak:g} MW in {year}, where mean demand is {mean:.4g} MW"
            if peak <= mean:
                yield key, f"{found}; a peak lies above the mean"
            elif shape.min() <= 0:
                yield key, f"{found}, would leave the quietest hour of days.csv no load"


def _name(table: str, name: str, case: Case) -> Faults:
    return name_faults(table, name)


def name_faults(table: str, name: str) -> Faults:
    if not 0 < len(name) <= _LONGEST_NAME or re.search("[\0-\x1f\x7f-\x9f]", name):
        yield (table, name), f"a name is one line of 1 to {_LONGEST_NAME} visible characters"
    if table == "technologies" and name in (STORAGE_POWER, STORAGE_ENERGY):
        yield (table, name), "this name is kept for storage; choose another"
    if table in ("groups", "links") and fold(name) == "hour":
        yield (table, name), "this name is kept for the column of hours; choose another"


def known(key: Key, name: str | None, names: Collection[str], what: str) -> Faults:
    if name is not None and name not in names:
        listed = ", ".join(list(names)[:12]) or "there is none"
        yield key, f"{name!r} is not {what} ({listed}){suggestion(name, names)}"


def _known_profile(key: Key, name: str | None, case: Case) -> Faults:
    profiles = next(iter(case.days.values())).profiles
    return known(key, name, profiles, "a profile column of days.csv")


def _central(case: Case) -> Faults:
    key, name = ("central_scenario",), case.central_scenario
    return known(key, name, case.scenarios, "a row of scenarios.csv")


def _profiles(case: Case) -> Faults:
    for name in case.sampling.profile_sd:
        yield from _known_profile(("sampling", "profile_sd", name), name, case)
    if len({frozenset(day.profiles) for day in case.days.values()}) > 1:
        yield ("days",), "every day needs the same profiles"


def _caps(case: Case) -> Faults:
    for name in case.policy.fuel_share_cap:
        yield from known(("policy", "fuel_share_cap", name), name, case.fuels, "a row of fuels.csv")


def _lifeline(case: Case) -> Faults:
    group = case.lifeline.group if case.lifeline else None
    return known(("lifeline", "group"), group, case.groups, "a row of groups.csv")


def _emergency(case: Case) -> Faults:
    key, name = ("reliability", "emergency_technology"), case.reliability.emergency_technology
    yield from known(key, name, case.technologies, "a row of technologies.csv")
    if name in case.technologies and case.technologies[name].profile:
        yield key, f"{name} follows a profile, and rented plant must be able to run in any hour"


def _profile(name: str, case: Case) -> Faults:
    return _known_profile(("technologies", name, "profile"), case.technologies[name].profile, case)


def _fuel(name: str, case: Case) -> Faults:
    tech, key = case.technologies[name], ("technologies", name)
    yield from known((*key, "fuel"), tech.fuel, case.fuels, "a row of fuels.csv")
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


def _building(name: str, case: Case) -> Faults:
    tech = case.technologies[name]
    for key in ("capacity_limit_mw", "first_build_year", "max_build_mw_per_year"):
        if getattr(tech, key) is not None and not tech.buildable:
            yield ("technologies", name, key), "it limits what the plan builds, so set buildable"


def _must_run(name: str, case: Case) -> Faults:
    if case.technologies[name].must_run_share and not case.policy.shortfall_cost_per_kwh:
        cause = "it is held by policy.shortfall_cost_per_kwh, which is zero"
        yield ("technologies", name, "must_run_share"), cause


def _budget(name: str, case: Case) -> Faults:
    budget, key = case.energy_budgets[name], ("energy_budgets", name)
    what = "a row of technologies.csv"
    yield from known((*key, "technology"), budget.technology, case.technologies, what)
    seasons = dict.fromkeys(day.season for day in case.days.values() if day.season)
    what = "in the season column of days.csv, which `gridhedge days --season` writes"
    yield from known((*key, "season"), budget.season, seasons, what)
    if budget.season and seasons and (bare := [n for n, d in case.days.items() if not d.season]):
        yield (*key, "season"), f"every day then needs a season, and {bare[0]!r} has none"
    if budget.gwh is None and budget.gwh_per_mw is None:
        yield key, "give gwh, gwh_per_mw or both"
    tech = case.technologies.get(budget.technology)
    if budget.gwh is not None and not budget.is_fixed and tech and not tech.buildable:
        yield (
            (*key, "gwh_per_mw"),
            f"beside gwh it counts only what the plan builds, and {budget.technology} is not "
            "buildable; set buildable, or leave out one of the two",
        )


def _link(name: str, case: Case) -> Faults:
    link, key = case.links[name], ("links", name)
    if (link.price_usd_per_mwh is None) == (link.hourly_price is None):
        yield key, "give price_usd_per_mwh or a column in link_prices.csv, and not both"
    earned = highest_price(link) * link.export_price_share * (1 - link.loss_share)
    if any(link.export_mw.values()) and earned > case.reliability.lost_load_usd_per_mwh:
        yield key, f"exports earn up to {earned:g} USD/MWh, so load would be shed to make them"


def _changes(name: str, case: Case) -> Faults:
    for field, table in CHANGED.items():
        for thing in getattr(case.scenarios[name], field):
            key = ("scenarios", name, field, thing)
            if table == "profiles":
                yield from _known_profile(key, thing, case)
            elif table == "technologies":
                limited = dict.fromkeys(each.technology for each in case.energy_budgets.values())
                yield from known(key, thing, limited, "a technology in energy_budgets.csv")
            else:
                yield from known(key, thing, getattr(case, table), f"a row of {table}.csv")


def _plant_technology(name: str, case: Case) -> Faults:
    key, technology = ("fleet", name, "technology"), case.fleet[name].technology
    return known(key, technology, case.technologies, "a row of technologies.csv")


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
