"""Each check on a solver's answer, and each limit, is tripped here on purpose."""

import itertools
import os
import signal
from dataclasses import replace

import network
import numpy as np
import pytest
from helpers import FORMS, assert_brackets
from newsvendor import newsvendor
from pytest import approx
from small_programs import program

from gridhedge import SolveError, evaluate_plan, solve_case
from gridhedge.solve import limits
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.proof import Dual, admits
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.gaps import Bound
from gridhedge.solve.recourse.second_stage import Recourse
from gridhedge.solve.result import evaluate_in_full
from gridhedge.solve.search.master import Master


def test_an_entry_that_highs_drops_is_a_failure_and_scaling_keeps_it():
    tiny = program([1, 1e20], [[1e-12, 1]], [1])
    assert Solver().solve(replace(tiny, cost=np.ones(2))) is Status.FAILED
    found = solve_lp(tiny)
    assert (found.cost, found.bound) == approx((1e12, 1e12), rel=1e-10)


def test_scaling_changes_no_digit():
    rng = np.random.default_rng(0)
    rows = rng.uniform(1, 2, (6, 5)) * 10.0 ** rng.integers(-9, 9, (6, 1))
    given = program(rng.uniform(1, 2, 5), rows, rng.uniform(1, 2, 6))
    scaled = Scaling.of(given).apply(given)
    assert np.ptp(np.log2(scaled.matrix.data)) < 4
    assert (np.frexp(scaled.matrix.data)[0] == np.frexp(given.matrix.data)[0]).all()


def test_a_row_is_checked_by_its_own_terms():
    mixed = program([1, 1], [[1e9, 0], [0, 1e-9]], [1e9, 1e-9], integer=[True, False], upper=2)
    assert admits(mixed, np.array([1.0, 1.0]))
    for wrong in ([1.0, 0.999], [1.5, 1.0], [1.0, 2.001]):  # a row, integrality, a bound
        assert not admits(mixed, np.array(wrong))


def test_a_small_reduced_cost_on_an_unbounded_variable_proves_nothing_until_repaired():
    """The optimum is 3, with the multiplier 1. The penalty is no reason to overlook 1e-8."""
    given, values = program([1, 1e9], [[1, 1]], [3]), np.array([3.0, 0.0])
    off = np.array([1 + 1e-8])
    assert Dual.of(given, off).bound(given, values) == -np.inf
    assert 3 - 1e-9 < Dual.of(given, repaired(given, off)).bound(given, values) <= 3


def test_a_row_that_bounds_a_variable_takes_its_reduced_cost():
    """-x - y >= -5 limits x to 5, so a multiplier that is too small costs little."""
    given = program([-1, 0], [[-1, -1]], [-5])
    assert repaired(given, np.zeros(1)) == approx([1.0])


def test_any_multipliers_give_a_true_bound():
    rng = np.random.default_rng(1)
    for _ in range(100):
        given = program(rng.normal(size=4), rng.normal(size=(3, 4)), -rng.random(3), upper=5)
        found = solve_lp(given)
        for duals in (rng.normal(size=3), found.duals * rng.uniform(0.999, 1.001, 3)):
            assert Dual.of(given, duals).bound(given, found.values) <= found.cost


def test_a_solution_that_a_big_m_lets_through_is_not_accepted():
    """x >= 1 needs the switch, which a solver leaves at 1e-8."""
    switched = program([50, 1], [[1e8, -1], [0, 1]], [0, 1], [1, np.inf], integer=[True, False])
    found = solve_program(switched)
    assert (found.cost, found.bound) == approx((51, 51))


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_values_that_break_a_row_never_enter_a_cost(monkeypatch, tmp_path, out, form):
    """Every third answer of HiGHS is a tenth too small, and so too cheap."""
    values, calls = Solver.values.fget, itertools.count()
    monkeypatch.setattr(
        Solver, "values", property(lambda s: values(s) * (1 if next(calls) % 3 else 0.9))
    )
    body = "m.z = pyo.Var(bounds=(0, None)); m.cost.expr += m.z\n"
    body += "m.twice = pyo.Constraint(expr=m.z >= 2 * m.y + 1)"
    module = newsvendor(tmp_path, body)
    run = solve_case(out=out(), module=module, settings={"block_solver": "highs"}, **form)
    assert next(calls) > 2
    x = run.plan["x"]
    assert run.objective == approx(3 * x + 1 + 3 * sum(max(d - x, 0) for d in (10, 20, 30, 40)))
    assert_brackets(run, 121)


def test_the_final_pass_checks_its_values_too(monkeypatch, tmp_path, out):
    run, solve = solve_case(out=out(), module=newsvendor(tmp_path)), Recourse.solve

    def without_purchases(*arguments):
        response = solve(*arguments)
        return replace(response, values=response.values * [1, 0])

    monkeypatch.setattr(Recourse, "solve", without_purchases)
    with pytest.raises(SolveError, match=r"scenario scen[23] is not solved under this plan"):
        evaluate_plan(run, out=out())


@pytest.mark.parametrize("form", FORMS[1:], ids=str)
def test_a_bound_that_passes_a_cost_fails_loudly(monkeypatch, tmp_path, out, form):
    monkeypatch.setattr(Master, "solve", lambda *_: Bound(1000.0))
    folder = out()
    with pytest.raises(SolveError, match="the bound 1000 has passed the objective of a plan"):
        solve_case(out=folder, module=newsvendor(tmp_path), **form)
    assert not (folder / "summary.json").exists()


@pytest.fixture
def final_pass_off_by(monkeypatch):
    def patch(factor):
        def changed(*arguments):
            result = evaluate_in_full(*arguments)
            return replace(result, objective=result.objective * factor)

        monkeypatch.setattr("gridhedge.solve.two_stage.evaluate_in_full", changed)

    return patch


def test_the_status_follows_the_numbers_that_are_written(final_pass_off_by, tmp_path, out):
    final_pass_off_by(1.01)
    run = solve_case(out=out(), module=newsvendor(tmp_path), method="ef")
    assert (run.status, run.gap) == ("stalled", approx(1 - 1 / 1.01))


def test_a_final_cost_below_the_bound_is_never_clamped(final_pass_off_by, tmp_path, out):
    final_pass_off_by(1 - 1e-6)
    with pytest.raises(SolveError, match="has passed the objective"):
        solve_case(out=out(), module=newsvendor(tmp_path), method="ef")


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_time_limit_stops_the_search_for_a_first_plan(monkeypatch, out, form):
    """The clock passes the limit, and its grace, at the fifth solver call."""
    run, calls = Solver._run, []
    monkeypatch.setattr(Solver, "_run", lambda solver: calls.append(1) or run(solver))
    last = 1 if form == {"method": "ef"} else 5
    monkeypatch.setattr(limits.Limits, "elapsed", property(lambda _: 1e3 * (len(calls) >= last)))
    with pytest.raises(SolveError, match=r"no plan .* before the time limit"):
        solve_case(out=out(), module=network.__file__, scenarios=20, time_limit=100, **form)
    assert len(calls) == last


@pytest.mark.parametrize("form", FORMS[1:], ids=str)
def test_a_signal_stops_the_search_for_a_first_plan(monkeypatch, out, form):
    run, calls = Solver._run, []

    def signalled(solver):
        calls.append(1)
        if len(calls) == 5:
            os.kill(os.getpid(), signal.SIGTERM)
        return run(solver)

    monkeypatch.setattr(Solver, "_run", signalled)
    monkeypatch.setattr(limits, "GRACE_SECONDS", 0)
    with pytest.raises(SolveError, match=r"no plan .* before a signal"):
        solve_case(out=out(), module=network.__file__, scenarios=20, **form)
    assert len(calls) == 5
