"""Values that are allowed, but look as if they were given in the wrong unit."""

from collections.abc import Iterator

from gridhedge.power.case.checks import Faults, Key, reference_price
from gridhedge.power.case.schema import Case

_PER_CENT = "is it in per cent? 8 % is written 0.08"


def slips(case: Case) -> Faults:
    for key, value, low, high, question in _ranges(case):
        if not low <= value <= high:
            yield key, f"{value:g} is unusually {'small' if value < low else 'large'}; {question}"


def _ranges(case: Case) -> Iterator[tuple[Key, float, float, float, str]]:
    """Each value with the range that is usual for it."""
    demand, usd = case.demand, case.finance.currency_per_usd
    mean_mw = demand.base_year_gwh / 8.76
    yield ("time", "discount_rate"), case.time.discount_rate, 0, 0.3, _PER_CENT
    yield ("finance", "cost_of_capital"), case.finance.cost_of_capital, 0, 0.4, _PER_CENT
    yield ("finance", "cost_of_public_funds"), case.finance.cost_of_public_funds, 0, 2, _PER_CENT
    yield ("reliability", "reserve_margin"), case.reliability.reserve_margin, 0, 1, _PER_CENT
    yield ("demand", "growth_rate"), max(demand.growth_rate.values()), -1, 0.25, _PER_CENT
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
    hottest = max(case.days, key=lambda name: max(case.days[name].temperature_c))
    degrees = max(case.days[hottest].temperature_c)
    yield ("days", hottest, "temperature_c"), degrees, -90, 58, "is it in Fahrenheit or kelvin?"
