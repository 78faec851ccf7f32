"""Models with awkward numbers get their true optimum and a true bound, by every method."""

import shutil

import pandas as pd
import pytest
from helpers import FORMS, SENEGAL, assert_brackets, long
from newsvendor import newsvendor, warned
from pytest import approx
from scaled_trial import outcomes, tally

from gridhedge import SolveError, evaluate_plan, solve_case

IDLE_PENALTIES = """
m.idle = pyo.Var(range(20), bounds=(0, None))
m.meet.set_value(m.x + m.y + sum(m.idle.values()) >= 10 * (k + 1))
m.cost.expr += {penalty} * sum(m.idle.values())
"""
# The demand is in joules. An entry of 5e-11 turns it into 5, 10, 15 and 20, so x = 15.
TINY_ENTRY = """
m.x.domain = pyo.NonNegativeIntegers
m.joules = pyo.Var(bounds=(1e11 * (k + 1), None))
m.meet.set_value(m.x + m.y >= 5e-11 * m.joules)
"""
BIG_M = """
m.on = pyo.Var(domain=pyo.Binary)
m.switch = pyo.Constraint(expr=m.x <= 1e8 * m.on)
m.cost.expr += 50 * m.on
attach_root_node(m, 0, [m.x, m.on])
"""
# The last scenario costs nothing, and still needs x >= 35.
ZERO_PROBABILITY = """
m.y.setub(5)
m._mpisppy_probability = 0.0 if k == 3 else 1 / 3
"""
# Alone, the first scenario would buy without end at 3 and sell at 4. At x = 20 the others pay
# 0, 80 and 180, and it earns 40.
UNBOUNDED_ALONE = """
m.x.setlb(None)
m.sold = pyo.Var(bounds=(0, None))
m.meet.set_value(m.x + m.y - m.sold == 10 * (k + 1))
m.cost.expr = 3 * m.x + (6 + k) * m.y - (1 if k else 4) * m.sold
"""
# name: (the end of the creator, the demand, the optimum by hand)
MODELS = {
    "idle penalties of 1e9": (IDLE_PENALTIES.format(penalty=1e9), None, 115),
    "idle penalties of 1e15": (IDLE_PENALTIES.format(penalty=1e15), None, 115),
    "a penalty that shapes the plan": ("m.cost.expr += 1e9 * m.y", None, 120),
    "small quantities": ("", "1e-9 * (k + 1)", 115e-10),
    "large quantities": ("", "1e12 * (k + 1)", 115e11),
    "small costs": ("m.cost.expr *= 1e-12", None, 115e-12),
    "an entry that solvers drop": (TINY_ENTRY, None, 57.5),
    "a big M": (BIG_M, None, 165),
    "a zero probability": (ZERO_PROBABILITY, None, 105),
    "bounds of 1e30": ("m.x.setub(1e30); m.y.setub(1e30); m.x.setlb(-1e30)", None, 115),
    "a scenario that is unbounded alone": (UNBOUNDED_ALONE, None, 82.5),
    "the same, with integers": (UNBOUNDED_ALONE + "m.y.domain = pyo.Integers", None, 82.5),
}


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_found_and_proven(tmp_path, out, name, form):
    body, demand, optimum = MODELS[name]
    module = newsvendor(tmp_path, body, demand=demand or "10 * (k + 1)")
    if "pyo.Integers" in body and form == {"method": "lshaped"}:
        form = {}
    run = solve_case(out=out(), module=module, **form)
    assert run.status == "converged"
    assert_brackets(run, optimum)
    assert run.gap == (run.objective - run.summary["lower_bound"]) / abs(run.objective) <= 1e-3
    assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-9, abs=0)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_an_objective_of_zero_stops_on_the_absolute_gap(tmp_path, out, form):
    module = newsvendor(tmp_path, "m.cost.expr -= 115")
    run = solve_case(out=out(), module=module, **form)
    # The terms are 3 x 30, 10 x 2.5 and 115.
    assert run.summary["target_abs_gap"] == approx(230e-10, rel=1e-3)
    assert run.status == "converged"
    assert run.summary["lower_bound"] <= 0 <= run.objective + 1e-12 <= 231e-10


def test_a_wide_absolute_gap_stops_early_with_the_true_relative_one(tmp_path, out):
    run = solve_case(out=out(), module=newsvendor(tmp_path), method="lshaped", gap=0, abs_gap=100)
    distance = run.objective - run.summary["lower_bound"]
    assert (run.status, run.summary["target_abs_gap"]) == ("converged", 100)
    assert 1 < distance <= 100
    assert run.gap == distance / run.objective


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_row_whose_sides_cross_is_infeasible(tmp_path, out, form):
    body = """
    m.most = pyo.Param(initialize=3 if k == 1 else 50, mutable=True)
    m.band = pyo.Constraint(expr=(5, m.y, m.most))
    """
    with pytest.raises(
        SolveError, match="scen1 is infeasible; band must be at least 5 and at most 3"
    ):
        solve_case(out=out(), module=newsvendor(tmp_path, body), **form)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_only_the_constraints_in_conflict_are_named(tmp_path, out, form):
    body = """
    m.harmless = pyo.Constraint(expr=m.x + 2 * m.y <= 1000)
    m.room = pyo.Constraint(expr=m.x + m.y <= (25 if k == 2 else 100))
    """
    with pytest.raises(SolveError, match=r"scen2 is infeasible; .*: meet and room\. Its"):
        solve_case(out=out(), module=newsvendor(tmp_path, body), **form)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_scenarios_in_conflict_are_named_with_their_constraints(tmp_path, out, form):
    body = """
    m.y.setub(1)
    m.room = pyo.Constraint(expr=m.x + m.y <= (35 if k == 0 else 100))
    """
    with pytest.raises(SolveError, match="no one plan suits them all") as caught:
        solve_case(out=out(), module=newsvendor(tmp_path, body), **form)
    assert "room in scen0 and meet in scen3" in str(caught.value).replace(",", " and")
    assert "scen1" not in str(caught.value)


def test_a_bound_says_whether_it_is_a_solvers_word(tmp_path, out):
    whole = newsvendor(tmp_path, "m.y.domain = pyo.NonNegativeIntegers", name="whole")
    assert solve_case(out=out(), module=whole).summary["bound_from"] == "solver"
    assert solve_case(out=out(), module=newsvendor(tmp_path)).summary["bound_from"] == "duality"


def test_a_missing_bound_is_reported_with_its_cause(tmp_path, out):
    run = solve_case(out=out(), module=newsvendor(tmp_path), max_iterations=0)
    assert (run.status, run.gap, run.summary["lower_bound"]) == ("iteration_limit", None, None)
    assert "no proven bound: the cuts so far do not limit the objective along x" in warned(run)


@pytest.mark.long
@pytest.mark.parametrize("limit", ["", "1e12"])
def test_a_case_without_capacity_limits_gets_a_tight_proof(tmp_path, out, limit):
    folder = shutil.copytree(SENEGAL, tmp_path / "case")
    table = pd.read_csv(folder / "technologies.csv", dtype=str)
    table.loc[table.buildable == "true", "max_capacity_mw"] = limit
    assert (table.max_capacity_mw == limit).sum() >= 3
    table.to_csv(folder / "technologies.csv", index=False)
    options = {"overrides": {"time.periods": [2030, 2050]}, "gap": 1e-5}
    whole = solve_case(folder, out=out(), method="ef", **options)
    parts = solve_case(folder, out=out(), method="lshaped", **options)
    assert (whole.status, parts.status) == ("converged", "converged")
    assert (
        "extensive_form_solver" not in whole.summary["fallbacks"]
    )  # the first solver's duals sufficed
    assert whole.summary["lower_bound"] <= parts.objective
    assert parts.summary["lower_bound"] <= whole.objective


@pytest.mark.parametrize("seeds", [range(8), long(range(8, 60))], ids=str)
def test_problems_in_which_everything_has_its_own_scale(seeds):
    """A sample of `scaled_trial`."""
    counts, short = tally(seeds)
    assert not [line for line in short if "FALSE" in line or "failed" in line]
    # Plain PH may need more than the trial's iterations, so it must only claim nothing false.
    del counts["plain"]
    short = [line for line in short if ", plain:" not in line]
    converged = sum(count["converged"] for count in counts.values())
    assert converged >= 0.95 * (converged + len(short)) > len(seeds)


@pytest.mark.long
def test_a_master_on_which_highs_loops_is_solved_another_way():
    assert set(outcomes(1699).values()) <= {"converged", "stalled"}


def test_a_master_with_a_cost_that_highs_takes_for_zero_keeps_its_true_bound():
    assert outcomes(1660, ["ef", "lshaped"]) == {
        "ef": "converged",
        "lshaped": "converged",
    }
