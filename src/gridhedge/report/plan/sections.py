"""The sections that a run's page and a study's share."""

from collections.abc import Sequence
from importlib.metadata import version
from operator import attrgetter
from typing import Any

import pandas as pd

from gridhedge.power.case import AnyCase
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.reference import current_origin, inputs, region_inputs, unit_of
from gridhedge.power.case.region import zones_of
from gridhedge.power.costs.calibration import describe_calibration
from gridhedge.power.distortions import case_warnings
from gridhedge.report.page import Part, Section, Table
from gridhedge.report.plan import figures, sentences
from gridhedge.report.plan.tables import COST, COST_PARTS, PlanTables
from gridhedge.report.words import in_words, plain

WHAT_THE_PARTS_ARE = (
    "Cash is what is paid for plant, fuel, carbon, storage, rented plant, the network and trade. "
    "Lost load is unserved energy at its price. Penalties are for missing a target or a cap. "
    "Welfare terms are the cost of raising the subsidy, the discomfort of moving load, and the "
    "value of consumption given up less that of consumption gained. Only cash changes hands."
)
_ASSUMPTIONS = (
    "time.discount_rate",
    "finance.cost_of_capital",
    "finance.cost_of_public_funds",
    "finance.currency_per_usd",
    "demand.gwh",
    "demand.growth_rate",
    "demand.peak_mw",
    "tariff.affordability",
    "policy.renewable_target",
    "policy.carbon_price_usd_per_t",
    "policy.carbon_cap_mt",
    "policy.shortfall_cost_per_kwh",
    "reliability.lost_load_usd_per_mwh",
    "reliability.reserve_margin",
    "reliability.emergency_usd_per_kw_year",
    "reliability.network_usd_per_kw_year",
)
_OF_REGIONS = ("trade_price_usd_per_mwh", "zone_correlation")
_CHANGE_LABELS = {
    "price_change": " price",
    "profile_change": " profile",
    "energy_change": " energy",
    "link_change": " link",
    "link_price_change": " link's price",
}
_MOST_SCENARIOS = 30


def warnings(case: AnyCase) -> list[str]:
    return [f"Warning: {text}." for text in case_warnings(case)]


def lead(plan: PlanTables, building: Sequence[str] = ()) -> list[str]:
    """Return a page's opening sentences. `building` replaces that on what the plan builds."""
    tellers = (sentences.bills, sentences.outlook, sentences.targets, sentences.reserve)
    return [
        *warnings(plan.case),
        *(building or [sentences.builds(plan)]),
        sentences.cost(plan.run, plan.case),
        *(tell(plan) for tell in tellers),
    ]


def of_plan(plan: PlanTables) -> list[Section]:
    sections = [
        Section("What to build", _building(plan)),
        Section("What it costs", _costs(plan)),
        Section("Reserve and lost load", [_reserve(plan)]),
        Section("What customers pay", _bills(plan)),
    ]
    if plan.has_hours:
        responds = (plan.hours.demand_mw / plan.hours.baseline_demand_mw - 1).abs().max() > 1e-4
        curves = [figures.load_curve(plan)] if responds else []
        sections.append(Section("A day", [figures.dispatch(plan), *curves]))
    return sections


def basis(case: AnyCase, branches_after: Sequence[int] = ()) -> list[Section]:
    citation = (
        f"Made with gridhedge {version('gridhedge')}. It implements the model of Diassy et al. "
        "(2026), Open Journal of Applied Sciences, doi:10.4236/ojapps.2026.164075, with the "
        "departures that its manual lists. Please cite both."
    )
    zones = zones_of(case)
    grid = "a bus for each zone, lines without voltage angles," if len(zones) > 1 else "one bus"
    days = len(next(iter(zones.values())).days)
    limits = (
        f"The model has {grid} and {days} representative days a period, and no unit commitment. "
        "Capacity and the tariff rule are "
    )
    if branches_after:
        limits += f"chosen at the start, and again after {in_words(branches_after)}."
    else:
        limits += "fixed at the start, for all scenarios alike."
    for zone, own in zones.items():
        if own.calibration:
            whose = f"{plain(zone)}'s" if zone else "its"
            limits += (
                f" By {whose} calibration to {own.time.base_year}, {describe_calibration(own)}."
            )
    return [
        Section("Scenarios", [_scenarios(case)]),
        Section("Assumptions", [limits, _assumptions(case)]),
        Section("Citation", [citation]),
    ]


def _building(plan: PlanTables) -> list[Part]:
    built = plan.by_period("built")
    digits = 0 if built.empty or built.max(axis=None) >= 100 else 1
    built.index = [f"{plain(name)}, {unit}" for name, unit in built.index]
    invested = plan.capacity.groupby("period").investment_million.sum() / 1e3
    built.loc[f"investment, billion {plan.case.currency}"] = invested
    caption = (
        "New plant, in service by each year. A levelised cost counts as the capital it repays."
    )
    if plan.run.summary.get("stages", 2) > 2:
        caption += " These are averages over the branches."
    if built.shape[0] == 1:
        return ["The plan builds nothing.", figures.builds(plan)]
    return [Table(caption, built.reset_index(names=""), f",.{digits}f"), figures.builds(plan)]


def _costs(plan: PlanTables) -> list[Part]:
    expected, currency = plan.expected, plan.case.currency
    yearly = {label: expected[f"{part}_cost_million"] for part, label in COST_PARTS.items()}
    yearly = {"cash": yearly["cash"], "of it, network": expected.network_cost_million} | yearly
    for part in ("penalties", "welfare"):  # the base year lies outside the programme
        yearly[COST_PARTS[part]] = yearly[COST_PARTS[part]].iloc[1:]
    yearly["subsidy paid"] = expected.subsidy_million
    yearly["revenue"] = expected.revenue_million
    if expected.surplus_million.any():
        yearly["surplus over cash cost"] = expected.surplus_million
    shown = {
        f"average cost of supply, {currency}/kWh": expected[COST],
        "with network and penalties": expected.full_cost_fcfa_per_kwh,
        "subsidy, % of cash": expected.subsidy_rate_pct,
        "renewables, %": expected.renewable_share_pct,
        "renewable target, %": plan.target.target_pct,
        "chance of missing it, %": plan.target.chance_missed_pct,
        "emission reduction, %": expected.emission_reduction_pct,
        "peak reduction, %": expected.peak_reduction_pct,
    }
    for way in ("import", "export") if plan.case.links else ():
        shown[f"{way}s, % of demand"] = 100 * plan.traded_gwh(way) / expected.demand_gwh
    digits = 0 if expected.cash_cost_million.max() >= 1e5 else 2
    return [
        Table(
            f"Expected cost a year, in billion {currency}.",
            _years_across(yearly, 1e3),
            f",.{digits}f",
        ),
        WHAT_THE_PARTS_ARE,
        Table("Expected indicators.", _years_across(shown), ".1f"),
    ]


def _reserve(plan: PlanTables) -> Table:
    expected = plan.expected
    rows = {
        "peak demand, MW": expected.peak_mw,
        "firm capacity, MW": expected.firm_capacity_mw,
        "reserve above the peak, %": expected.reserve_margin_pct,
        "rented plant, MW": expected.emergency_mw,
        "hours of lost load": expected.lost_load_hours,
        "unserved, % of demand": expected.unserved_pct,
    }
    caption = (
        f"Expected values. Where firm capacity is less than "
        f"{100 * plan.case.reliability.reserve_margin:g} % above the peak, the plan rents the rest."
    )
    return Table(caption, _years_across(rows), ",.1f")


def _years_across(rows: dict[str, pd.Series], unit: float = 1) -> pd.DataFrame:
    return (pd.DataFrame(rows).T / unit).reset_index(names="")


def _bills(plan: PlanTables) -> list[Part]:
    case = plan.case
    change = {plain(group): plan.bills.bill_change_pct[group] for group in case.groups}
    caption = "Bills against the same consumption at the fixed tariff, in per cent."
    parts: list[Part] = [figures.bills(plan)]
    if plan.changes_bills:
        parts.append(Table(caption, _years_across(change), "+.1f"))
    if lifeline := case.lifeline:
        parts.append(
            f"The first {lifeline.kwh_per_month:g} kWh a month of each eligible household in the "
            f"group “{plain(lifeline.group)}” cost {lifeline.price_per_kwh:g} {case.currency}/kWh, "
            f"or {lifeline.kwh_per_month * lifeline.price_per_kwh:,.0f} {case.currency}, whatever "
            "the hour. That is in the figures above."
        )
    if plan.has_hours:
        parts.append(figures.tariff_ranges(plan))
    return parts


def _scenarios(case: AnyCase) -> Table:
    year = case.time.periods[-1]

    def final(values: dict[int, float]) -> float:
        return float(by_year(values, [year])[0])

    rows = [
        {
            "scenario": plain(name),
            "chance, %": 100 * scenario.probability,
            "demand, %": 100 * final(scenario.demand_change),
            "fuel prices, %": 100 * final(scenario.fuel_price_change),
            "every profile, %": 100 * final(scenario.renewable_change),
            "heat, deg C": final(scenario.temperature_change_c),
            "thermal plant, %": 100 * scenario.thermal_availability_change,
        }
        | {
            f"{plain(thing)}{label}, %": 100 * final(change)
            for field, label in _CHANGE_LABELS.items()
            for thing, change in getattr(scenario, field).items()
        }
        for name, scenario in case.scenarios.items()
    ]
    caption = f"The named scenarios, as changes in {year}. Sampled ones add random walks to them."
    if own := [z for z, given in getattr(case, "zones", {}).items() if "scenarios" in given]:
        caption += f" They differ from this in {in_words(map(plain, own))}."
    if len(rows) > _MOST_SCENARIOS:
        caption += f" These are the first {_MOST_SCENARIOS} of {len(rows):,}."
    return Table(caption, pd.DataFrame(rows[:_MOST_SCENARIOS]).fillna(0), "g")


def _assumptions(case: AnyCase) -> Table:
    """An input that differs between zones has a row for each value."""
    fields, price = dict(inputs()) | region_inputs(), "fuels.price_usd_per_mmbtu"
    zones_with: dict[tuple[str, str, str | None], list[str]] = {}
    for zone, own in (zones := zones_of(case)).items():
        listed = [(key, fields[key].description, attrgetter(key)(own)) for key in _ASSUMPTIONS]
        listed += [(key, fields[key].description, getattr(case, key, None)) for key in _OF_REGIONS]
        listed += [
            (price, f"price of {plain(n)}", f.price_usd_per_mmbtu) for n, f in own.fuels.items()
        ]
        for key, meaning, value in listed:
            if value is not None:
                origin = current_origin(case if key in _OF_REGIONS else own, key)
                row = f"{meaning} ({unit_of(fields[key])})", _value(value), origin
                zones_with.setdefault(row, []).append(plain(zone))
    rows = [
        (name, None if len(own) == len(zones) else ", ".join(own), value, origin)
        for (name, value, origin), own in zones_with.items()
    ]
    first = {row[0]: place for place, row in reversed(list(enumerate(rows)))}
    rows.sort(key=lambda row: first[row[0]])
    table = pd.DataFrame(rows, columns=["input", "only in", "value", "origin"])
    return Table("The inputs that matter most.", table.dropna(axis=1, how="all"), "g")


def _value(value: Any) -> str:
    if not isinstance(value, dict):
        return f"{value:,g}"
    if len(set(value.values())) == 1:
        return _value(next(iter(value.values())))
    return ", ".join(f"{number:,g} in {year}" for year, number in value.items())
