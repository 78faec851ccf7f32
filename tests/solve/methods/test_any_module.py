"""--module: problems that have nothing to do with electricity."""

import os

import highspy
import pytest
import random_module
from helpers import FARMER, FORMS, METHODS, assert_brackets, assert_refused, gridhedge, long
from pytest import approx
from toy import write_module

from gridhedge import InputError, SolveError, evaluate_plan, load_run, solve_case

DRAWS = int(os.environ.get("GRIDHEDGE_TEST_DRAWS", 12))


def solve_random(out, seed, integers, **options):
    arguments = ["--draw", str(seed), "--integers", integers]
    return solve_case(out=out(), module=random_module.__file__, module_args=arguments, **options)


@pytest.mark.parametrize("integers", ["none", "first", "both"])
# 31 and 39 have few feasible plans.
@pytest.mark.parametrize("seed", [1, 6, *map(long, sorted({*range(DRAWS), 31, 39} - {1, 6}))])
def test_bounds_bracket_the_optimum_of_random_problems(out, seed, integers):
    optimum = random_module.optimum(seed, integers)
    for form in FORMS:
        if integers == "both" and form.get("method") == "lshaped":
            continue  # refused, unless all links are whole; see `test_integers`
        # With integers, progressive hedging on whole scenarios may leave a duality gap.
        may_stop = "textbook" in form or (integers == "both" and form["method"] == "ph")
        run = solve_random(out, seed, integers, max_iterations=12 if may_stop else None, **form)
        assert_brackets(run, optimum, slack=1e-5)
        assert may_stop or (run.status == "converged" and run.gap <= 1e-3)
        assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_random_problems_on_three_ranks(out, form):
    run = solve_random(out, 5, "none", ranks=3, max_iterations=30, **form)
    assert_brackets(run, random_module.optimum(5, "none"), slack=1e-6)


@pytest.mark.parametrize("form", [*FORMS, {"solver": "highs"}], ids=str)
def test_farmer(out, form):
    run = solve_case(out=out(), module=FARMER, scenarios=3, gap=1e-5, **form)
    assert run.status == "converged"
    assert run.objective == approx(-108_390, rel=1e-5)
    acres = {"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250}
    assert run.plan == approx(acres, abs=0.5)
    assert_brackets(run, -108_390)


@pytest.mark.parametrize("method", METHODS)
def test_farmer_with_cvar_has_a_finite_bound(out, method):
    run = solve_case(
        out=out(), module=FARMER, method=method, gap=1e-7, cvar_weight=2, cvar_alpha=0.8
    )
    assert run.objective == approx(-220_700, rel=1e-6)
    assert_brackets(run, -220_700)
    assert len(run.plan) == 3


def test_another_solver_on_integers(out):
    run = solve_random(out, 3, "both", solver="highs")
    assert run.status == "converged"
    assert_brackets(run, random_module.optimum(3, "both"), slack=1e-6)


def test_the_modules_own_options_follow_two_dashes(out):
    folder = out()
    done = gridhedge("solve", "--module", FARMER, "--out", folder, "--", "--acres", 100, ranks=2)
    assert done.returncode == 0, done.stderr
    assert sum(load_run(folder).plan.values()) == approx(100, rel=1e-2)
    assert_refused(
        gridhedge("solve", "--module", FARMER, "--out", out(), "--", "--hectares"), "--hectares"
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("m.c = pyo.Constraint(expr=m.x * m.y <= 4)", "c is not linear. No method"),
        ("m._mpisppy_node_list *= 2", "names a node twice"),
        ("m.z = pyo.Var([1, 2]); m.s = pyo.SOSConstraint(var=m.z, sos=1)", "SOSConstraint"),
        ("m._mpisppy_probability = 0.3", "sum to 0.9"),
        ("del m._mpisppy_node_list", "attach_root_node"),
        ("1 / (k - 1)", "toy.py, line 11, in scenario s1: ZeroDivisionError"),
        ("m.y.domain = pyo.Integers", "use --method ef or --method ph"),
    ],
)
def test_what_cannot_be_solved_is_refused(tmp_path, out, body, message):
    with pytest.raises(InputError, match=message):
        solve_case(out=out(), module=write_module(tmp_path, body), method="lshaped")


@pytest.mark.parametrize("method", ["ph", "lshaped"])
def test_many_free_variables_get_the_iterations_that_a_bound_needs(tmp_path, out, method):
    """Each z is best at the middle scenario's target, j, which costs 2/3 on average."""
    body = (
        "m.z, m.t = pyo.Var(range(40)), pyo.Var(range(40))\n"
        "m.c = pyo.Constraint(range(40), [1, -1], rule=lambda m, j, s: "
        "m.t[j] >= s * (m.z[j] - j - k + 1))\n"
        "m.cost.expr += sum(m.t.values())\n"
        "attach_root_node(m, m.x, [m.x, m.z])"
    )
    run = solve_case(out=out(), module=write_module(tmp_path, body), method=method, gap=0.01)
    assert run.status == "converged"
    assert_brackets(run, 1 + 40 * 2 / 3)


def test_the_default_method_copes_with_an_integer_second_stage(tmp_path, out):
    run = solve_case(out=out(), module=write_module(tmp_path, "m.y.domain = pyo.Integers"))
    assert run.objective == approx(1)


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize(
    ("fault", "body"),
    [
        ("infeasible", "if k == 1: m.c = pyo.Constraint(expr=m.x + m.y <= -1)"),
        ("infeasible", "if k == 1: m.c = pyo.Constraint(expr=m.x <= -1)"),
        ("unbounded", "if k == 1: m.cost.set_value(m.x - m.y)"),
        ("unbounded", "if k == 1: m.cost.set_value(m.y - 9 * m.x)"),
    ],
)
def test_a_faulty_scenario_is_named_and_written(tmp_path, out, form, fault, body):
    folder = out()
    with pytest.raises(SolveError, match=f"scenario s1 is {fault}"):
        solve_case(out=folder, module=write_module(tmp_path, body), **form)
    highs = highspy.Highs()
    highs.setOptionValue("presolve", "off")
    highs.readModel(str(folder / "failed_s1.mps"))
    highs.run()
    assert highs.modelStatusToString(highs.getModelStatus()).lower() == fault


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_scenarios_that_contradict_each_other(tmp_path, out, form):
    body = "m.c = pyo.Constraint(expr=m.x + m.y == 3 * k); m.y.setub(1)"
    with pytest.raises(SolveError, match="one plan"):
        solve_case(out=out(), module=write_module(tmp_path, body), **form)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_an_optimum_of_zero(tmp_path, out, form):
    run = solve_case(out=out(), module=write_module(tmp_path, "m.cost.expr += -1"), **form)
    assert run.status == "converged"
    assert run.objective == approx(0, abs=1e-5)
