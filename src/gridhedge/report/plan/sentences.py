"""What one plan builds, what it costs, who pays, and what it misses."""

import pandas as pd

from gridhedge.power.case import AnyCase
from gridhedge.power.case.schema import STORAGE_ENERGY, STORAGE_POWER
from gridhedge.report.plan.tables import COST, COST_PARTS, PRICE, PlanTables
from gridhedge.report.words import in_words, money, plain, rounded
from gridhedge.store.run import Run


def builds(plan: PlanTables) -> str:
    built, currency = plan.by_period("built"), plan.case.currency
    if built.empty:
        return "Build nothing beyond the plant that exists or is committed."
    first = next(year for year in built if amounts(built[year], built))
    invested = plan.by_period("investment_million").sum()
    text = f"By {first}, build {amounts(built[first], built)}"
    text += f", for {money(invested.get(first, 0), currency)}."
    if first != plan.final_year:
        text += f" By {plan.final_year} that comes to {amounts(built.sum(axis=1), built)}"
        text += f", for {money(invested.sum(), currency)}, with replacements."
    return text


def asset_name(name: str) -> str:
    return {STORAGE_POWER: "storage power", STORAGE_ENERGY: "storage"}.get(name, plain(name))


def amounts(sizes: pd.Series, built: pd.DataFrame) -> str:
    """Return sizes by asset and unit in words, less those that are nothing beside `built`."""
    listed = [
        f"{rounded(amount)} {unit} of {asset_name(name)}"
        for (name, unit), amount in sizes.items()
        if amount > 1e-5 * built.max(axis=None)
    ]
    return in_words(listed) if listed else ""


def cost(run: Run, case: AnyCase) -> str:
    currency, split = case.currency, run.summary["cost_split"]
    text = (
        f"It costs {money(split['cash'], currency)} in cash to {case.time.periods[-1]}, discounted"
    )
    text += " and expected." if run.summary["scenarios"] > 1 else ", in its one scenario."
    others = [
        f"{label} of {money(split[part], currency)}"
        for part, label in COST_PARTS.items()
        if part != "cash" and abs(split[part]) > 1e-5 * abs(split["cash"])
    ]
    if others:
        text += f" With {in_words(others)}, the total is {money(sum(split.values()), currency)}."
    return text


def outlook(plan: PlanTables) -> str:
    expected, currency = plan.expected, plan.case.currency
    if expected.unserved_pct.iloc[0] > 50:  # the case has no fleet to speak of in its base year
        expected = expected.iloc[1:]
    first, last, subsidy = expected.iloc[0], expected.iloc[-1], expected.subsidy_rate_pct.round(1)
    text = (
        f"From {expected.index[0]} to {plan.final_year}, the average cost of supply goes from "
        f"{first[COST]:.3g} to {last[COST]:.3g} {currency}/kWh, and renewables from "
        f"{first.renewable_share_pct:.0f} % to {last.renewable_share_pct:.0f} % of generation"
        f"{' and imports' if plan.case.links else ''}. "
    )
    years = {subsidy.index[0], subsidy.idxmax(), subsidy.idxmin(), plan.final_year}
    course = in_words(f"{subsidy[year]} % in {year}" for year in sorted(years))
    if not subsidy.any():
        text += "No subsidy is needed."
    else:
        is_rising = subsidy.iloc[-1] > subsidy.iloc[-2:].iloc[0]
        text += f"The subsidy's share of cost is {course}{', and rising' if is_rising else ''}."
    surplus = plan.expected.surplus_million.iloc[1:]
    if (most := plan.expected.loc[year := surplus.idxmax()]).surplus_million > most.subsidy_million:
        text += (
            f" Revenue exceeds costs, most in {year}: {money(most.revenue_million, currency)} "
            f"against {money(most.cash_cost_million, currency)}."
        )
    return text


def reserve(plan: PlanTables) -> str:
    planned, margin = plan.expected.iloc[1:], 100 * plan.case.reliability.reserve_margin
    tight = planned.loc[year := planned.reserve_margin_pct.idxmin()]
    text = (
        f"The reserve is thinnest in {year}, with {rounded(tight.firm_capacity_mw)} MW of firm "
        f"capacity against a peak of {rounded(tight.peak_mw)} MW; {margin:g} % above the peak is "
        "required."
    )
    if (rented := planned.emergency_mw).max() > 1e-3 * tight.peak_mw:
        text += f" The plan expects to rent up to {rounded(rented.max())} MW, in {rented.idxmax()}."
    if (hours := planned.lost_load_hours).max() >= 0.05:
        text += f" It expects to shed load in up to {hours.max():,.1f} hours of a year."
    return text


def bills(plan: PlanTables) -> str:
    case, paid = plan.case, plan.bills[f"mean_{PRICE}"].xs(plan.final_year, level="period")
    listed = ", ".join(f"{plain(group)} {price:.3g}" for group, price in paid.items())
    text = f"Mean prices in {plan.final_year}, in {case.currency}/kWh: {listed}."
    change = plan.bills.bill_change_pct
    if not plan.changes_bills:
        return f"{text} Bills are those of the fixed tariff."
    text += " Against the fixed tariff, for the same use, "
    if case.lifeline:
        own = change[case.lifeline.group]
        text += f"the lifeline's households pay {own.min():+z.1f} to {own.max():+z.1f} %; "
    (group, year), (least_group, least_year) = change.idxmax(), change.idxmin()
    return text + (
        f"bills range from {change.min():+z.1f} % ({plain(least_group)}, {least_year}) to "
        f"{change.max():+z.1f} % ({plain(group)}, {year})."
    )


def targets(plan: PlanTables) -> str:
    missed, text = plan.target[plan.target.chance_missed_pct > 0], ""
    if not missed.empty:
        year = (missed.target_pct - missed.lowest_pct).idxmax()
        worst = missed.loc[year]
        text = (
            f"The renewable target is missed in some scenario in {in_words(missed.index)}. The "
            f"largest miss is in {year}, at {worst.lowest_pct:.1f} % against "
            f"{worst.target_pct:.1f} %. That year's chance of a miss is "
            f"{worst.chance_missed_pct:.0f} %. "
        )
    elif plan.target.target_pct.any():
        text = "The renewable target is met in every period and scenario. "
    planned = plan.indicators[plan.indicators.period != plan.case.time.base_year]
    worst = planned.loc[planned.unserved_pct.idxmax()]
    if worst.unserved_pct < 0.005:
        return text + "No load is shed."
    return text + (
        f"Up to {worst.unserved_pct:.2f} % of demand is shed, in {worst.period} in the scenario "
        f"“{plain(worst.scenario)}”."
    )
