"""A study's findings as sentences, computed from its results."""

import numpy as np
import pandas as pd

from gridhedge.report.figures import plain
from gridhedge.report.findings import COST, PRICE, Study
from gridhedge.solve.methods.evidence import mean_interval


def money(millions: float, currency: str) -> str:
    amount, unit = (millions / 1e3, "billion") if abs(millions) >= 1e3 else (millions, "million")
    return f"{amount:z,.{0 if abs(amount) >= 100 else 1}f} {unit} {currency}"


def _more(change: float, digits: int = 1) -> str:
    return f"{abs(change):.{digits}f} % {'more' if change >= 0 else 'less'}"


def _falls(reduction: float) -> str:
    return f"{'falls' if reduction >= 0 else 'rises'} by {abs(reduction):.1f} %"


def outlook(expected: pd.DataFrame, currency: str) -> str:
    first, last = expected.iloc[0], expected.iloc[-1]
    share = last.renewable_share_pct
    text = f"By {expected.index[-1]}, renewables supply {share:.0f} % of generation"
    if first.unserved_pct > 50:  # the case has no fleet to speak of in its base year
        return f"{text}, at an average cost of {last[COST]:.3g} {currency}/kWh."
    return (
        f"{text}, against {first.renewable_share_pct:.0f} % in {expected.index[0]}. Average cost "
        f"goes from {first[COST]:.3g} to {last[COST]:.3g} {currency}/kWh, and the subsidy from "
        f"{first.subsidy_rate_pct:.1f} % to {last.subsidy_rate_pct:.1f} % of cost."
    )


def stress(study: Study) -> str:
    total = study.stress.objective_million.unstack("model")
    worst = (total.M0 / total.M2).idxmax()
    cheapest = study.stress[COST].unstack("model").idxmin(axis=1)
    return (
        f"Over the whole horizon, M2's plan costs less than M0's in {(total.M2 < total.M0).sum()} "
        f"of {len(total)} scenarios. It does best against M0 in “{plain(worst)}”, where it costs "
        f"{_more(100 * (total.M2[worst] / total.M0[worst] - 1))}. On {study.final_year}'s average "
        f"cost alone, M2 is the cheapest of the three in {(cheapest == 'M2').sum()}."
    )


def tariff(study: Study) -> str:
    prices, final = study.schedule[f"mean_{PRICE}"]["M2", study.final_year], study.final.loc["M2"]
    hour, peak = final.peak_hour_reduction_pct, final.peak_reduction_pct
    return (
        f"In {study.final_year}, M2's mean price runs from {prices.min():.3g} "
        f"{study.case.currency}/kWh at {prices.idxmin()}:00 to {prices.max():.3g} at "
        f"{prices.idxmax()}:00. Demand in the old peak hour {_falls(hour)}, and the highest "
        f"demand of any hour {_falls(peak)}."
    )


def bills(study: Study) -> str:
    change = study.bills.bill_change_pct.xs(study.final_year, level="period")
    listed = ", ".join(f"{plain(group)} {value:+z.1f} %" for group, value in change.items())
    text = f"For the same use in {study.final_year}, bills change from the fixed tariff: {listed}."
    if study.case.lifeline:
        cost, share = study.lifeline.iloc[-1]
        yearly = money(cost, study.case.currency)
        text += f" The lifeline costs {yearly} a year, or {share:.1f} % of all bills."
    return text


def signal(study: Study) -> str:
    later, before = study.runs["signal_passes"], study.runs["m2"]
    first, last = study.signal.correlation.mean(), study.signal.correlation_after_passes.mean()
    moves = " and ".join(f"{move:.2f}" for move in later.summary["signal_changes"])
    tracked = (
        "The signal or the true marginal cost is flat, so they have no correlation. "
        if np.isnan(first + last)
        else f"The price signal's rank correlation with the balance's true duals is {first:.2f} "
        f"on average, and {last:.2f} after further passes. "
    )
    return tracked + (
        f"The passes move the signal by {moves} on its scale of -1 to 1, and the plan then costs "
        f"{_more(100 * (later.objective / before.objective - 1), 2)}."
    )


def sensitivity(study: Study) -> str:
    change = study.sensitivity.total_cost_change_pct
    label, step = change.abs().idxmax()
    return (
        f"Of the inputs varied, {label} matters most: {step:+d} % changes total cost by "
        f"{change[label, step]:+.2f} %. Solver gaps account for at most "
        f"{max(study.sensitivity.error_pct.max(), 0.001):.2g} %."
    )


def uncertainty(study: Study) -> str:
    table, currency = study.uncertainty, study.case.currency
    middle, error = table.mean(axis=1), (table.most_million - table.least_million).max() / 2

    def worth(measure: str) -> str:
        share = 100 * middle[measure] / middle.stochastic
        return f"{money(middle[measure], currency)} ({share:.1f} %)"

    return (
        f"Planning for all scenarios, not for their mean, saves {worth('vss')}. Knowing the future "
        f"would save a further {worth('evpi')}. Solver gaps leave "
        f"each open by less than {money(error + 0.1, currency)}."
    )


def out_of_sample(study: Study) -> str:
    m2, costs, currency = study.fresh.loc["M2"], study.fresh_costs, study.case.currency
    low, high = mean_interval((costs.M0 - costs.M2).to_numpy())
    half = (m2.interval_high_million - m2.interval_low_million) / 2
    return (
        f"On {len(costs)} sampled scenarios that it was not fitted on, M2's plan costs "
        f"{money(m2.mean_million, currency)} ± {100 * half / m2.mean_million:.1f} %, which is "
        f"{_more(100 * (m2.mean_million / m2.fitted_million - 1))} than on the named ones. Its "
        f"saving over M0's plan is between {money(low, currency)} and {money(high, currency)}, "
        "with 95 % confidence."
    )


def risk(study: Study) -> str:
    expected, tail = 100 * (study.risk.iloc[-1] / study.risk.iloc[0] - 1)
    return (
        f"The most cautious plan tried costs {_more(tail)} in the worst outcomes, and "
        f"{_more(expected)} on average."
    )


def paper(claims: pd.DataFrame) -> str:
    held = (claims.verdict == "holds").sum()
    return (
        f"{held} of the paper's {len(claims)} qualitative claims hold here. Most of its inputs are "
        "unpublished, and none of ours is tuned toward its results."
    )
