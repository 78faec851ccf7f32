"""The page of a single run."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridhedge.power.case import Region
from gridhedge.report.chart import BLUE, GREEN, GREY, ORANGE, PINK, Chart, plain_log
from gridhedge.report.hedging import disputed
from gridhedge.report.page import Page, Section, Table
from gridhedge.report.plan import figures, sections, sentences
from gridhedge.report.plan.adaptation import Adaptation
from gridhedge.report.plan.network import Network
from gridhedge.report.plan.tables import PlanTables
from gridhedge.report.plan.zones import Zones
from gridhedge.report.policy import decisions_by_stage
from gridhedge.report.spread import cost_distribution
from gridhedge.report.words import describe
from gridhedge.store.plan import read_plan
from gridhedge.store.run import Run

_ALL_VARIABLES, _MOST_VARIABLES = 30, 300


def run_page(run: Run) -> str:
    ending, *proof = describe(run)
    solving = Section("The solve", [f"{line}." for line in proof])
    if run.status != "evaluated":
        solving = Section("The solve", [*solving.parts, _convergence(run), *_disagreement(run)])
    alarms = []
    if run.status not in ("converged", "evaluated"):
        alarms = [f"This plan has not reached its gap. {proof[0]}."]
    if run.summary["model"] is None:
        shown = [Section("Plan", [_first_stage(run)]), _spread(run, None), solving]
        title = "A two-stage plan"
        if (stages := run.summary.get("stages", 2)) > 2:
            title = f"A policy for {stages} stages"
            shown.insert(
                1, Section("Decisions by stage", [decisions_by_stage(run.table("policy"))])
            )
        return Page(title, ending, proof[:1], shown, alarms).html()

    spec = read_plan(run.folder).spec
    case = spec.case
    assert case is not None
    adaptation = Adaptation(run, case, spec.tree) if spec.tree else None
    lead, shown = (
        _of_zones(run, case, adaptation)
        if isinstance(case, Region)
        else _of_one_zone(PlanTables(run, case), adaptation)
    )
    if run.summary["scenarios"] > len(case.scenarios) or not (run.folder / "hourly.csv").exists():
        shown.append(_spread(run, case.currency))
    title = f"{case.name}: the {run.summary['model'].upper()} plan"
    shown += [solving, *sections.basis(case, list(spec.tree.asked) if spec.tree else ())]
    return Page(title, ending, lead, shown, alarms).html()


def _of_one_zone(plan: PlanTables, tree: Adaptation | None) -> tuple[list[str], list[Section]]:
    shown = [*sections.of_plan(plan), Section("Energy mix", [figures.energy_mix(plan)])]
    if tree is None:
        return sections.lead(plan), shown
    return sections.lead(plan, tree.lead()), [tree.section(), *shown]


def _of_zones(run: Run, region: Region, tree: Adaptation | None) -> tuple[list[str], list[Section]]:
    zones, network = Zones(run, region), Network(run, region) if region.lines else None
    lead = [
        *sections.warnings(region),
        *(tree.lead() if tree else [zones.building()]),
        *(network.lead() if network else []),
        sentences.cost(run, region),
        zones.reliability(),
    ]
    shown = [*(network.sections() if network else []), *([tree.section()] if tree else [])]
    return lead, shown + zones.sections()


def _first_stage(run: Run) -> Table:
    plan = pd.DataFrame(run.plan.items(), columns=["variable", "value"])
    if len(plan) <= _ALL_VARIABLES:
        return Table("The first stage.", plan, ".6g")
    used = plan[plan.value != 0]
    caption = f"The first stage's variables that are not zero: {len(used):,} of {len(plan):,}."
    if len(used) > _MOST_VARIABLES:
        caption += f" These are the first {_MOST_VARIABLES}, and plan.json has all."
    return Table(caption, used[:_MOST_VARIABLES], ".6g")


def _spread(run: Run, currency: str | None) -> Section:
    costs = run.table("scenario_costs").set_index("scenario")
    chart = cost_distribution(costs[["objective"]], currency, probability=costs.probability)
    return Section("Costs by scenario", [chart])


def _convergence(run: Run) -> Chart:
    history = run.table("convergence").replace([np.inf, -np.inf], np.nan)
    both = history[["lower_bound", "upper_bound"]]
    # The first bounds may lie so far out that they would hide the rest.
    near = both[history.gap < 0.5]
    of_plan, bound, plan_label = history.upper_bound, history.lower_bound, "best plan's cost"
    if run.summary["sense"] == "maximise":
        of_plan, bound, plan_label = bound, of_plan, "best plan's objective"
    bound_label = "weights' bound" if run.summary.get("hedging_form") == "plain" else "bound"

    def bounds(axes: Axes) -> None:
        axes.plot(history.iteration, of_plan, "o-", color=BLUE, label=plan_label)
        axes.plot(history.iteration, bound, "s-", color=ORANGE, label=bound_label)
        low, high = near.min(axis=None), near.max(axis=None)
        if low < high:
            axes.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
        axes.set(xlabel="iteration", ylabel=run.summary["objective_unit"] or "objective")
        axes.locator_params(axis="x", integer=True)
        axes.yaxis.set_major_formatter("{x:,.10g}")

    def gap(axes: Axes) -> None:
        axes.plot(history.iteration, 100 * history.gap.where(history.gap > 0), "o-", color=GREY)
        plain_log(axes, "y")
        axes.set(xlabel="iteration", ylabel="gap, %")
        axes.locator_params(axis="x", integer=True)

    def residuals(axes: Axes) -> None:
        for name, look in (("primal", "^-"), ("dual", "v--")):
            own = history[f"{name}_residual"]
            colour = GREEN if name == "primal" else PINK
            axes.plot(
                history.iteration, own.where(own > 0), look, color=colour, label=f"{name} residual"
            )
        plain_log(axes, "y")
        axes.set(xlabel="iteration", ylabel="residual")
        axes.locator_params(axis="x", integer=True)

    panels = [bounds, gap] if (history.gap > 0).any() else [bounds]
    caption = f"The optimum lies between the {plan_label} and the {bound_label}."
    if "rho" in history and (history[["primal_residual", "dual_residual"]] > 0).any(axis=None):
        panels.append(residuals)
        caption += (
            " The primal residual is how far the subproblems' plans lie from their average, and "
            "the dual residual is rho times the average's move."
        )
    return Chart("convergence", caption, history, panels)


def _disagreement(run: Run) -> list[Table]:
    if not (stakes := disputed(run.summary)):
        return []
    unit = run.summary["objective_unit"]
    caption = (
        "The decisions that the scenarios disagree on most. A weight is the price at which a "
        "subproblem accepts the common plan. The stake is the standard deviation of a decision's "
        "weights, times its typical size. Bundles hide some disagreement, and more show more."
    )
    table = pd.DataFrame(
        stakes.items(), columns=["decision", f"stake, {unit}" if unit else "stake"]
    )
    return [Table(caption, table, ",.0f" if min(stakes.values()) >= 100 else ".3g")]
