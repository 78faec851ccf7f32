"""Write a study's figures, tables and page."""

import pandas as pd

from gridhedge.power.case import load_case
from gridhedge.report import figures, paper, sentences
from gridhedge.report.chart import Chart
from gridhedge.report.findings import Study
from gridhedge.report.page import Page, Section, Table
from gridhedge.sheets import csv_text
from gridhedge.store.ownership import Ledger

_MEASURES = {
    "wait_and_see": "cost with the future known (wait and see)",
    "stochastic": "cost of the stochastic plan",
    "mean_value_plan": "cost of the plan for the mean scenario",
    "evpi": "value of perfect information (EVPI)",
    "vss": "value of the stochastic solution (VSS)",
}


def write_study(study: Study, ledger: Ledger) -> list[str]:
    """Returns the findings that lead the page."""
    case, say = study.case, sentences
    tables = {
        name: getattr(study, name).reset_index()
        for name in ("bills", "lifeline", "signal", "uncertainty", "fresh")
    }
    findings = [
        say.outlook(study.expected.loc["M2"], case.currency),
        *(tell(study) for tell in (say.stress, say.tariff, say.uncertainty, say.out_of_sample)),
    ]
    sections = [*_paper_figures(study), *_regulator(study, tables), *_trust(study, tables)]
    if case == load_case():
        tables |= {
            "paper_results": paper.compare_results(study),
            "paper_claims": paper.check_claims(study),
        }
        findings.append(say.paper(tables["paper_claims"]))
        results = Table("Every published result.", tables["paper_results"], ".1f")
        claims = Table("The paper's qualitative claims, tested.", tables["paper_claims"], "g")
        sections.append(Section("Against the paper", [findings[-1], claims, results]))

    files = {
        f"tables/{name}.csv": csv_text.table(dict(table.items())).encode()
        for name, table in tables.items()
    }
    for part in (part for section in sections for part in section.parts):
        if isinstance(part, Chart):
            files |= {f"figures/{name}": content for name, content in part.files().items()}
    gap = max(1e-5, *(run.gap or 0 for run in study.runs.values()))
    page = Page(
        f"{case.name}: capacity and tariffs to {study.final_year}",
        "M0 plans for the central scenario at the fixed tariff. M1 plans for all scenarios and "
        "optimises the tariff. M2 adds each consumer group's own response and load shifting. "
        f"Every plan is proven to be within {100 * gap:.2g} % of its optimum.",
        findings,
        sections,
    )
    ledger.write(files | {"report.html": page.html().encode()})
    return findings


def _paper_figures(study: Study) -> list[Section]:
    return [
        Section("Energy mix", [figures.energy_mix(study)]),
        Section("Cost and subsidy", [figures.cost_and_subsidy(study)]),
        Section("Hourly tariffs", [figures.hourly_tariffs(study)]),
        Section("Peak reduction", [figures.peak_reduction(study)]),
        Section("Stress test", [figures.stress_test(study)]),
        Section("Sensitivity", [sentences.sensitivity(study), figures.sensitivity(study)]),
        Section(f"{study.final_year} in summary", [figures.summary(study)]),
    ]


def _regulator(study: Study, tables: dict[str, pd.DataFrame]) -> list[Section]:
    case, bills = study.case, tables["bills"]
    per_kwh, millions = f"{case.currency}/kWh", f"million {case.currency}"
    bills = bills[bills.period == study.final_year].drop(columns="period")
    headings = [f"mean price, {per_kwh}", "at the fixed tariff", f"bill, {millions}"]
    bills.columns = ["group", *headings, "at the fixed tariff ", "change, %"]
    formats = dict(zip(bills.columns[1:], (".4g", ".4g", ",.0f", ",.0f", "+.1f"), strict=True))
    parts: list[str | Chart | Table] = [
        figures.tariff_ranges(study.schedule.loc["M2"].reset_index(), case),
        sentences.bills(study),
        Table(f"M2's bills in {study.final_year}, lifeline included.", bills, formats),
    ]
    if case.lifeline:
        lifeline = tables["lifeline"].set_axis(
            ["period", f"{millions} a year", "% of bills"], axis=1
        )
        parts.append(Table("Revenue forgone through the lifeline.", lifeline, ",.1f"))
    names = ["period", "correlation", "after further passes", "change in average cost, %"]
    signal = Table(
        "The signal against the true duals.", tables["signal"].set_axis(names, axis=1), ".2f"
    )
    return [
        Section("The tariff", parts),
        Section("The price signal", [sentences.signal(study), signal]),
    ]


def _trust(study: Study, tables: dict[str, pd.DataFrame]) -> list[Section]:
    millions = f"in million {study.case.currency}"
    value = (
        tables["uncertainty"]
        .replace(_MEASURES)
        .set_axis(["measure", "at least", "at most"], axis=1)
    )
    names = ["plan", "as fitted", "fresh mean", "95 % interval from", "to", "95th percentile"]
    fresh = Table(f"Total cost, {millions}.", tables["fresh"].set_axis(names, axis=1), ",.0f")
    return [
        Section(
            "What uncertainty costs",
            [Table(f"M2, {millions}; solver gaps set each range.", value, ",.0f")],
        ),
        Section(
            "Fresh scenarios",
            [figures.cost_distribution(study.fresh_costs, study.case.currency), fresh],
        ),
        Section("Risk aversion", [sentences.risk(study), figures.risk_frontier(study)]),
    ]
