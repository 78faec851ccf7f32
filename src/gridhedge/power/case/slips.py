"""Values that are allowed, but look as if they were given in the wrong unit, or were misread."""

from collections.abc import Iterator

import numpy as np

from gridhedge.power.case.checks import Faults, Key, highest_price, reference_price
from gridhedge.power.case.odd_hours import spikes, sun_doubts
from gridhedge.power.case.region import AnyCase, lines_of
from gridhedge.power.case.region_checks import in_each_zone
from gridhedge.power.case.schema import CHANGED, Case

_PER_CENT = "is it in per cent? 8 % is written 0.08"
_GWH_OF_ONE_MW = 8.784  # at full output through a leap year


def slips(case: AnyCase) -> Faults:
    yield from in_each_zone(case, _of_one_zone)
    for name, line in lines_of(case).items():
        if line.loss_share > 0.3:
            doubt = f"{line.loss_share:g} is unusually large; {_PER_CENT}"
            yield ("lines", name, "loss_share"), doubt
        if (capex := max((line.capex_usd_per_kw or {0: 0}).values())) > 30_000:
            doubt = f"{capex:g} is unusually large; is it in US dollars for one kW?"
            yield ("lines", name, "capex_usd_per_kw"), doubt


def _of_one_zone(case: Case) -> Faults:
    for key, value, low, high, question in _ranges(case):
        if not low <= value <= high:
            yield key, f"{value:g} is unusually {'small' if value < low else 'large'}; {question}"
    yield from slips_in_days(case)


def slips_in_days(case: Case) -> Faults:
    names, days = list(case.days), list(case.days.values())
    load, weights = np.array([d.load for d in days]), np.array([d.weight_days for d in days])
    for day, hour in np.argwhere(spikes(load)).tolist():
        doubt = f"load has a spike to {load[day, hour]:g} in hour {hour} of {names[day]}"
        yield ("days", names[day], "load", hour), f"{doubt}; is it a bad reading?"
    for profile in days[0].profiles:
        for doubt in sun_doubts(profile, np.array([d.profiles[profile] for d in days]), weights):
            yield ("days",), f"{doubt}; are its hours in local time?"


def _ranges(case: Case) -> Iterator[tuple[Key, float, float, float, str]]:
    """Each value with the range that is usual for it."""
    demand, usd = case.demand, case.finance.currency_per_usd
    mean_mw = demand.base_year_gwh / 8.76
    yield ("time", "discount_rate"), case.time.discount_rate, 0, 0.3, _PER_CENT
    yield ("finance", "cost_of_capital"), case.finance.cost_of_capital, 0, 0.4, _PER_CENT
    yield ("finance", "cost_of_public_funds"), case.finance.cost_of_public_funds, 0, 2, _PER_CENT
    yield ("reliability", "reserve_margin"), case.reliability.reserve_margin, 0, 1, _PER_CENT
    if demand.growth_rate:
        yield ("demand", "growth_rate"), max(demand.growth_rate.values()), -1, 0.25, _PER_CENT
    for year, gwh in (demand.gwh or {}).items():
        base = demand.base_year_gwh
        yield ("demand", "gwh", year), gwh, base / 10, 100 * base, "is it in GWh?"
    if cap := case.policy.carbon_cap_mt:
        yield (
            ("policy", "carbon_cap_mt"),
            max(cap.values()),
            0,
            demand.base_year_gwh / 10,
            "is it in Mt?",
        )
    for name, budget in case.energy_budgets.items():
        for field, most in (("gwh", 50 * demand.base_year_gwh), ("gwh_per_mw", _GWH_OF_ONE_MW)):
            if given := getattr(budget, field):
                yield ("energy_budgets", name, field), max(given.values()), 0, most, "is it in MWh?"
    for name, link in case.links.items():
        yield ("links", name, "loss_share"), link.loss_share, 0, 0.3, _PER_CENT
        yield (
            ("links", name),
            highest_price(link),
            1,
            5000,
            "is its price in US dollars for one MWh?",
        )
    lost_load = case.reliability.lost_load_usd_per_mwh
    yield ("reliability", "lost_load_usd_per_mwh"), lost_load, 100, 1e6, "is it per kWh?"
    network = case.reliability.network_usd_per_kw_year
    yield ("reliability", "network_usd_per_kw_year"), network, 0, 2000, "is it per MW?"
    question = "is it per MWh, or is finance.currency_per_usd for another currency?"
    yield ("tariff", "bands"), reference_price(case), 0.005 * usd, 3 * usd, question

    year = case.time.base_year
    fleet_mw = sum(
        p.capacity_mw for p in case.fleet.values() if p.first_year <= year <= p.last_year
    )
    if fleet_mw:
        question = f"the fleet has {fleet_mw:g} MW. Is it in MWh, or the fleet not in MW?"
        yield ("demand", "base_year_gwh"), demand.base_year_gwh, 0, 20 * fleet_mw, question
    for name, plant in case.fleet.items():
        question = f"mean demand is {mean_mw:.3g} MW. Is it in kW?"
        yield ("fleet", name, "capacity_mw"), plant.capacity_mw, 0, 20 * mean_mw, question
    for name, tech in case.technologies.items():
        key = ("technologies", name)
        yield (
            (*key, "heat_rate_mmbtu_per_mwh"),
            tech.heat_rate_mmbtu_per_mwh,
            0,
            50,
            "is it Btu/kWh?",
        )
        yield (*key, "fixed_usd_per_kw_year"), tech.fixed_usd_per_kw_year, 0, 2000, "is it per MW?"
        if tech.capex_usd_per_kw:
            capex = max(tech.capex_usd_per_kw.values())
            yield (*key, "capex_usd_per_kw"), capex, 20, 30_000, "is it in US dollars for one kW?"
        if tech.levelised_per_kwh:
            cost, question = (
                max(tech.levelised_per_kwh.values()),
                f"is it in {case.currency} for one kWh?",
            )
            yield (*key, "levelised_per_kwh"), cost, 0.003 * usd, 3 * usd, question
    for name, fuel in case.fuels.items():
        price = max(fuel.price_usd_per_mmbtu.values())
        yield (
            ("fuels", name, "price_usd_per_mmbtu"),
            price,
            0,
            150,
            "is it per tonne, or not in dollars?",
        )
        yield ("fuels", name, "tco2_per_mmbtu"), fuel.tco2_per_mmbtu, 0, 0.5, "is it in kg?"
    for name, scenario in case.scenarios.items():
        for field, most in (
            ("demand_change", 1),
            ("fuel_price_change", 3),
            ("renewable_change", 1),
        ):
            yield (
                ("scenarios", name, field),
                max(getattr(scenario, field).values()),
                -1,
                most,
                _PER_CENT,
            )
        for field in CHANGED:
            for thing, change in getattr(scenario, field).items():
                yield ("scenarios", name, field, thing), max(change.values()), -1, 5, _PER_CENT
    hottest = max(case.days, key=lambda name: max(case.days[name].temperature_c))
    degrees = max(case.days[hottest].temperature_c)
    yield ("days", hottest, "temperature_c"), degrees, -90, 58, "is it in Fahrenheit or kelvin?"
