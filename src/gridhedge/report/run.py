"""The short page of a single run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Case, load_case
from gridhedge.report import figures, sentences
from gridhedge.report.chart import BLUE, ORANGE, Chart
from gridhedge.report.findings import energy_mix, tariff_schedule
from gridhedge.report.page import Page, Section, Table
from gridhedge.report.words import describe
from gridhedge.store.run import Run


def run_page(run: Run) -> str:
    ending, *findings = describe(run)
    if run.summary["model"] is None:
        plan = pd.DataFrame(run.plan.items(), columns=["variable", "value"])
        title, sections = (
            "A two-stage plan",
            [Section("Plan", [Table("First stage.", plan, ".6g")])],
        )
    else:
        case = load_case(run.folder / "case")
        expected = run.table("expected").set_index("period")
        title = f"{case.name}: the {run.summary['model'].upper()} plan"
        findings.insert(0, sentences.outlook(expected, case.currency))
        sections = _case_sections(run, case, expected)
    if run.summary["iterations"]:
        sections.append(Section("Convergence", [_convergence(run)]))
    return Page(title, ending, findings, sections).html()


def _case_sections(run: Run, case: Case, expected: pd.DataFrame) -> list[Section]:
    capacity = run.table("capacity").pivot_table(
        "installed", ["technology", "unit"], "period", sort=False
    )
    labels, mix = figures.indicator_labels(case), energy_mix(expected, case)
    shown = expected[list(labels)].rename(columns=labels).reset_index()
    sections = [
        Section("Capacity", [Table("Installed capacity.", capacity.reset_index(), ",.0f")]),
        Section("Energy mix", [figures.mix_chart({"": mix}, mix, case)]),
        Section("Indicators", [Table("Expectations over the scenarios.", shown, ".1f")]),
    ]
    if (run.folder / "hourly.csv").exists():
        sections.append(Section("Tariff", [figures.tariff_ranges(tariff_schedule(run), case)]))
    else:
        costs = run.table("scenario_costs").set_index("scenario")[["objective"]]
        sections.append(Section("Costs", [figures.cost_distribution(costs, case.currency)]))
    return sections


def _convergence(run: Run) -> Chart:
    history = run.table("convergence").replace([np.inf, -np.inf], np.nan)

    def panel(axes: Axes) -> None:
        axes.plot(history.iteration, history.upper_bound, "o-", color=BLUE, label="upper bound")
        axes.plot(history.iteration, history.lower_bound, "s-", color=ORANGE, label="lower bound")
        axes.set(xlabel="iteration", ylabel=run.summary["objective_unit"] or "objective")
        axes.locator_params(axis="x", integer=True)
        axes.yaxis.set_major_formatter("{x:,.10g}")

    return Chart("convergence", "The optimum lies between the bounds.", history, [panel])
