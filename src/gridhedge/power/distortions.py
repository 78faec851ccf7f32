"""Inputs that are allowed, but make the model miscount energy, capacity or money.

They are warnings and not errors, so that a stored case still gives the result that it gave.
`check`, every solve, evaluation and export, and the report all state them.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gridhedge.power.case import AnyCase, Case
from gridhedge.power.case.checks import Faults, Key
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.region_checks import in_each_zone
from gridhedge.power.case.schema import CONSTANT_YEAR, EnergyBudget, Technology
from gridhedge.power.case.tables import NAMED_TABLES
from gridhedge.power.costs.assets import (
    Asset,
    buildable_assets,
    millions_per_mw,
    technology_annuity,
)
from gridhedge.power.costs.calibration import Accounts, base_year, base_year_accounts
from gridhedge.power.scenarios.system import System

_MOST_REVENUE_SHARE = 1.0005  # anything less prints as 100.0 %
_LEAST_REVENUE_SHARE = 0.5  # losses, distribution and unpaid bills seldom take more than half
_MOST_TIMES_NEW_PLANT = 2
_MOST_LOST_LOAD_SHARE = 0.05  # of the base year's costs
_FULL_OUTPUT = 0.9  # a capacity factor from which plant may well count as firm


def distortions(case: AnyCase) -> Faults:
    """Yield the key of each such input, with its effect and the remedy."""
    return in_each_zone(case, _of_one_zone)


def _of_one_zone(case: Case) -> Faults:
    system = System(case, case.time.periods)
    for rule in (_fixed_budgets, _repeated_budgets, _unlimited_plant, _firm_weather, _lifeline):
        yield from rule(system)
    yield from _loose_shares(case)
    if case.calibration is not None:
        yield from _backdated(case)
        accounts = base_year_accounts(case)
        for fit in (_revenue, _fleet_cost, _lost_load):
            for text in fit(case, accounts):
                yield ("calibration",), text


def case_warnings(case: AnyCase) -> list[str]:
    """Return the distortions, each after its place in the case as a run stores it."""
    return [f"{_stored_place(key)}: {text}" for key, text in distortions(case)]


def _stored_place(key: Key) -> str:
    """Return the file, and the row and column or the key, that hold an input in a stored case."""
    zone, own = (f" of {key[1]}", key[2:]) if key[0] == "zones" else ("", key)
    if own[0] in NAMED_TABLES:
        table, row, *column = own
        return ", ".join([f"{table}.csv", f"row {row!r}{zone}", *map(str, column)])
    return f"case.toml, {'.'.join(map(str, key))}"


def _fixed_budgets(system: System) -> Faults:
    """Warn of budgets that do not follow the capacity that shares them."""
    assets = buildable_assets(system)
    for name, budget in system.case.energy_budgets.items():
        asset = assets.get(budget.technology)
        for text in (
            *_ignores_builds(budget, asset),
            *_ignores_fleet(budget, system.case, is_buildable=asset is not None),
        ):
            yield ("energy_budgets", name, "gwh"), text


def _ignores_builds(budget: EnergyBudget, asset: Asset | None) -> Iterator[str]:
    """Warn of a fixed budget where the plan chooses how much plant shares it."""
    if asset is None or budget.gwh_per_mw is not None or not any((budget.gwh or {}).values()):
        return
    room_mw = np.minimum(asset.limit - asset.fleet, asset.most_built.cumsum()).max()
    has_fleet, unit_mw = asset.fleet.any(), asset.unit_size or 0
    is_all_or_nothing = not has_fleet and room_mw < 2 * unit_mw
    if room_mw <= 0 or is_all_or_nothing:
        return
    if has_fleet:
        effect = "what the plan builds brings no energy of its own"
        remedy = "Add gwh_per_mw for new plant"
    else:
        effect = "a part of the site can take all of its energy, which understates the cost"
        remedy = "Give gwh_per_mw in place of gwh"
        if budget.gwh and (site_mw := asset.limit.max()) < np.inf:
            remedy += f" ({max(budget.gwh.values()) / site_mw:.4g} for a site of {site_mw:g} MW)"
    yield (
        f"this budget is fixed and {budget.technology} is buildable, so {effect}. {remedy}, or "
        "add gwh_per_mw = 0 if the energy does not depend on the capacity"
    )


def _ignores_fleet(budget: EnergyBudget, case: Case, is_buildable: bool) -> Iterator[str]:
    """Warn of a budget that stays the same while its plant retires or comes into service."""
    if budget.gwh is None or (budget.is_fixed and budget.gwh_per_mw is not None):
        return
    system = System(case, (case.time.base_year, *case.time.periods))
    gwh, fleet_mw = by_year(budget.gwh, system.years), system.fleet_of(budget.technology)
    # Energy is harmless in a year in which no plant can use it.
    usable = (gwh > 0) & ((fleet_mw > 0) | (is_buildable & (np.arange(len(gwh)) > 0)))
    for a, b in combinations(np.flatnonzero(usable).tolist(), 2):
        if gwh[a] == gwh[b] and not math.isclose(fleet_mw[a], fleet_mw[b]):
            yield (
                f"the fleet has {fleet_mw[a]:g} MW of {budget.technology} in {system.years[a]} and "
                f"{fleet_mw[b]:g} MW in {system.years[b]}, and this budget is {gwh[a]:g} GWh in "
                "both, so plant that is not in service lends its energy to the rest. Give gwh by "
                "year or gwh_per_mw alone, or set gwh_per_mw = 0 if the energy does not depend on "
                "the capacity"
            )
            return


def _repeated_budgets(system: System) -> Faults:
    """Warn of two like budgets on the same plant and days, which a user may expect to add."""
    first: dict[tuple[str, str | None, bool], str] = {}
    for name, budget in system.case.energy_budgets.items():
        other = first.setdefault((budget.technology, budget.season, budget.is_fixed), name)
        if other != name:
            yield (
                ("energy_budgets", name, "technology"),
                f"{other!r} limits {budget.technology} on the same days. Budgets do not add, so "
                "only the smaller counts. Give their sum in one row, or give each river its own "
                "technology",
            )


def _unlimited_plant(system: System) -> Faults:
    """Warn of plant that can run all the time because a profile or a budget was left out."""
    case = system.case
    seasons = dict.fromkeys(day.season for day in case.days.values())
    for name, tech in _in_use(system):
        if tech.profile or tech.fuel:
            continue
        own = {row: b.season for row, b in case.energy_budgets.items() if b.technology == name}
        if not own and tech.renewable and tech.availability == 1:
            yield (
                ("technologies", name, "profile"),
                f"{name} is renewable and has no profile, fuel or energy budget, so it can run at "
                "full output in every hour. Give it one of these, or an availability below 1",
            )
        free = [season for season in seasons if season and season not in own.values()]
        if own and None not in own.values() and free:
            yield (
                ("energy_budgets", next(iter(own)), "season"),
                f"{name} has no budget for {', '.join(free)}, so its energy is unlimited then. "
                "Give it a budget for each season, or one for the year",
            )


def _firm_weather(system: System) -> Faults:
    """Warn of plant that follows the weather and has the default firm share of one."""
    load = system.measured_mw.sum(axis=0)
    for name, tech in _in_use(system):
        if tech.profile and tech.firm_share == 1:
            profile = system.profiles[system.profile_names.index(tech.profile)]
            if (at_peak := profile[np.isclose(load, load.max())].min()) < _FULL_OUTPUT:
                yield (
                    ("technologies", name, "firm_share"),
                    f"all of {name} counts toward the reserve, as it does by default, but its "
                    f"profile is {at_peak:.2g} at the peak of load. Give a firm_share below 1",
                )


def _in_use(system: System) -> Iterator[tuple[str, Technology]]:
    """Yield the technologies that can have capacity in some period."""
    for name, tech in system.case.technologies.items():
        if tech.buildable or system.fleet_of(name).any():
            yield name, tech


def _lifeline(system: System) -> Faults:
    """Warn of a lifeline block that the model cuts down to its group's whole demand."""
    if (lifeline := system.case.lifeline) is None:
        return
    for year, share in zip(system.years, system.lifeline_share.tolist(), strict=True):
        if share > 1:
            yield (
                ("lifeline", "households"),
                f"their block is {share:.3g} times the demand of {lifeline.group} in {year}, so "
                "all of that group pays the social tariff and the rest of the block is left out. "
                "Check households, their growth and kwh_per_month",
            )
            return


def _loose_shares(case: Case) -> Faults:
    """Warn of the ways round a target or a cap that `policy.strict_shares` closes."""
    policy, rented = case.policy, case.reliability.emergency_technology
    if policy.strict_shares:
        return
    remedy = "Set policy.strict_shares = true"
    has_exports = any(any(link.export_mw.values()) for link in case.links.values())
    for name, link in case.links.items():
        if link.renewable_share and has_exports and any(policy.renewable_target.values()):
            effect = "the plan may meet the renewable target by importing and exporting again"
            yield ("links", name, "renewable_share"), f"{effect}. {remedy}"
    for fuel in policy.fuel_share_cap:
        if rented and case.technologies[rented].fuel != fuel:
            effect = f"the plan may escape this cap by renting plant, which runs as {rented}"
            yield ("policy", "fuel_share_cap", fuel), f"{effect}. {remedy}"


def _backdated(case: Case) -> Faults:
    """Warn of a later price, contract or link that reaches back into the calibration.

    Values by year are level before the first year given. A constant carbon price counts too,
    because it is more often a policy to try than one that the base year paid.
    """
    year, price = case.time.base_year, case.policy.carbon_price_usd_per_t
    if price and set(price) == {CONSTANT_YEAR}:
        price = {case.time.periods[0]: price[CONSTANT_YEAR]}
    inputs: dict[Key, dict[int, float] | None] = {("policy", "carbon_price_usd_per_t"): price}
    inputs |= {
        ("fuels", n, "take_or_pay_mmbtu"): f.take_or_pay_mmbtu for n, f in case.fuels.items()
    }
    inputs |= {("links", n, "import_mw"): link.import_mw for n, link in case.links.items()}
    for key, values in inputs.items():
        if values and min(values) > year and (first := values[min(values)]):
            yield (
                key,
                f"its first value, {first:g}, holds in {year} too, and so changes the fixed cost "
                f"that the calibration fits to the fleet. Give its value for {year}, even if 0",
            )


def _revenue(case: Case, accounts: Accounts) -> Iterator[str]:
    """Warn of revenue that exceeds the bills, or is far below them."""
    share = accounts.revenue_share
    if _LEAST_REVENUE_SHARE <= share <= _MOST_REVENUE_SHARE:
        return
    found = (
        f"this cost and subsidy imply revenue of {accounts.revenue:,.6g} million {case.currency} "
        f"in {case.time.base_year}, and the tariff bills {accounts.billed:,.6g} million. So every "
        f"period counts {100 * share:.1f} % of its bills as revenue"
    )
    if share > 1:
        least_subsidy = math.ceil(1e3 * (1 - accounts.billed / accounts.cash)) / 1e3
        yield (
            f"{found}, which is money that nobody pays, and the subsidy is understated. Raise "
            f"subsidy_rate to at least {least_subsidy:g}, lower average_cost_per_kwh, or correct "
            "tariff.bands"
        )
    else:
        yield (
            f"{found}, and the subsidy is overstated unless the rest pays for costs outside the "
            "model. Check average_cost_per_kwh, subsidy_rate and tariff.bands"
        )


def _fleet_cost(case: Case, accounts: Accounts) -> Iterator[str]:
    """Warn of a fitted fixed cost below the fleet's own upkeep, or far above that of new plant."""
    system, techs = base_year(case), case.technologies
    fleet_mw = system.fleet_mw[:, 0]
    usd = millions_per_mw(system, 1) * fleet_mw.sum()  # for one USD/kW-year on the whole fleet
    found = (
        f"average_cost_per_kwh leaves the fleet a fixed cost of {accounts.fixed / usd:,.1f} "
        "USD/kW-year"
    )
    advice = "Check it, the fuels' prices and the fleet"
    upkeep = np.average([tech.fixed_usd_per_kw_year for tech in techs.values()], weights=fleet_mw)
    if accounts.fixed < usd * upkeep * (1 - 1e-9):
        yield (
            f"{found}, in place of the {upkeep:,.1f} that fixed_usd_per_kw_year gives for its "
            f"operation alone, so costs are understated until it retires. {advice}"
        )
    annuity = {
        name: technology_annuity(system, name, system.years).item()
        for name, tech in techs.items()
        if tech.capex_usd_per_kw or tech.levelised_per_kwh
    }
    if annuity:  # plant without a capital cost is taken to be as dear as the dearest
        as_new = fleet_mw @ [annuity.get(name, max(annuity.values())) for name in techs]
        if accounts.fixed > _MOST_TIMES_NEW_PLANT * as_new:
            yield (
                f"{found}, where new plant would cost {as_new / usd:,.1f}. That cost ends as the "
                f"fleet retires, so later periods show a saving that may not be real. {advice}"
            )


def _lost_load(case: Case, accounts: Accounts) -> Iterator[str]:
    """Warn where the price of unserved energy displaces cash from the stated cost."""
    share = accounts.lost_load / (accounts.cash + accounts.lost_load)
    if share > _MOST_LOST_LOAD_SHARE:
        yield (
            f"the fleet cannot serve the demand of {case.time.base_year}, and the price of the "
            f"unserved energy is taken for {100 * share:.0f} % of that year's costs, so cash costs "
            "and revenue are fitted that much lower. Check the fleet and demand.base_year_gwh"
        )
