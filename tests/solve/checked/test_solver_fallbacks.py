"""Each fallback is forced here. It must be counted, and must still give the answer by hand."""

from dataclasses import replace

import numpy as np
import piqp
import pytest
from pytest import approx
from small_programs import program

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.backends.interior_point import on_simplex
from gridhedge.solve.checked import integer
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.limits import Stopped
from gridhedge.solve.recourse import second_stage
from gridhedge.solve.recourse.answers import Question
from gridhedge.solve.recourse.blocks import Layout
from gridhedge.solve.recourse.second_stage import Recourse
from gridhedge.solve.statistics import recording

# The LP's optimum is (1.6, 1.2), at a cost of 2.8. In integers it is (2, 1), at a cost of 3.
LP = program([1, 1], [[1, 2], [3, 1]], [4, 6])
MIP = replace(LP, integer=np.ones(2, bool))
# A plan x, and two copies of that LP in which x adds to the first row.
TWO_BLOCKS = program(
    [0, 1, 1, 1, 1],
    [[1, 1, 2, 0, 0], [0, 3, 1, 0, 0], [1, 0, 0, 1, 2], [0, 0, 0, 3, 1]],
    [5, 6, 5, 6],
)
INTEGER_BLOCKS = replace(TWO_BLOCKS, integer=np.arange(5) > 0)
# x >= 1 needs the switch, which a solver leaves at 1e-8.
BIG_M = program([50, 1], [[1e8, -1], [0, 1]], [0, 1], [1, np.inf], [True, False])


@pytest.fixture
def counts():
    with recording() as recorder:
        yield lambda: recorder.statistics(Ranks()).fallbacks


def fail_first(monkeypatch, times):
    run, failures = Solver._run, [Status.FAILED] * times
    monkeypatch.setattr(Solver, "_run", lambda solver: failures.pop() if failures else run(solver))


def distort_first(monkeypatch, factor):
    values, factors = Solver.values.fget, [factor]
    distorted = property(lambda solver: values(solver) * (factors.pop() if factors else 1))
    monkeypatch.setattr(Solver, "values", distorted)


def respond(scenario, **options):
    return Recourse().solve(0, Layout(scenario, 1), scenario, Question(np.ones(1), **options))


def test_ordinary_solves_count_nothing(counts):
    assert (solve_lp(LP).cost, solve_program(MIP).cost) == approx((2.8, 3))
    assert (respond(TWO_BLOCKS).cost, respond(INTEGER_BLOCKS).cost) == approx((5.6, 6))
    assert repaired(LP, np.array([0.4, 0.2])) == approx([0.4, 0.2])
    assert counts() == {}


def test_inexact_values_are_refined(monkeypatch, counts):
    distort_first(monkeypatch, 1 - 1e-5)
    assert solve_lp(LP).values == approx([1.6, 1.2], rel=1e-12)
    assert counts() == {"lp_refined": 1}


def test_a_failed_lp_is_solved_again(monkeypatch, counts):
    fail_first(monkeypatch, 1)
    assert solve_lp(LP).cost == approx(2.8)
    assert counts() == {"lp_solved_again": 1}


def test_only_rows_that_conflict_within_the_tolerance_are_widened(counts):
    def between(least):
        return solve_lp(program([1], [[1], [-1]], [least, -1000]), tolerance=1e-6)

    assert between(1000.1).status is Status.INFEASIBLE
    assert "rows_widened" not in counts()
    assert between(1000.0001).cost == approx(1000, rel=1e-6)
    assert counts()["rows_widened"] == 1


def test_duals_without_a_finite_bound_are_repaired(counts):
    assert repaired(LP, np.array([0.4, 0.2]) * (1 + 1e-8)) == approx([0.4, 0.2], rel=1e-12)
    assert counts() == {"duals_repaired": 1}


def test_a_failed_mip_is_solved_without_presolve(monkeypatch, counts):
    fail_first(monkeypatch, 1)
    assert solve_program(MIP).cost == 3
    assert counts() == {"mip_without_presolve": 1}


def test_a_mip_whose_penalties_set_the_scale_is_rescaled(counts):
    penalised = program([1, 1e3, 1e3], [[1, 1, 1]], [1.5], integer=True)
    assert solve_program(penalised).cost == 2
    assert counts() == {"mip_rescaled": 1}


def test_a_rounded_solution_that_breaks_a_row_is_completed(monkeypatch, counts):
    distort_first(monkeypatch, 1 - 1e-5)
    assert solve_program(replace(LP, integer=np.array([True, False]))).cost == approx(3, rel=1e-12)
    assert counts() == {"mip_solution_completed": 1}


@pytest.mark.parametrize(("nodes", "origin"), [(400, "duality"), (1, "solver")])
def test_a_big_m_is_searched_again_and_an_unverified_bound_says_so(
    monkeypatch, counts, nodes, origin
):
    monkeypatch.setattr(integer, "_MOST_NODES", nodes)
    found = solve_program(BIG_M)
    assert (found.cost, found.bound, found.bound_from) == (approx(51), approx(51), origin)
    assert counts()["checked_branch_and_bound"] == 1
    assert ("unverified_bound_kept" in counts()) == (origin == "solver")


def test_a_scenario_that_fails_its_checks_is_solved_by_checked_blocks(monkeypatch, counts):
    distort_first(monkeypatch, 0.9)
    assert respond(TWO_BLOCKS).cost == approx(5.6)
    assert counts() == {"blocks_refined": 1}


def test_a_scenario_on_which_phase_one_fails_is_solved_as_one_lp(monkeypatch, counts):
    fail_first(monkeypatch, 2)
    response = respond(replace(TWO_BLOCKS, upper=np.full(5, 1.4)))
    assert response.status is Status.INFEASIBLE
    assert counts()["scenario_as_one_lp"] == 1


def test_a_mip_past_the_limit_is_solved_loosely(monkeypatch, counts):
    monkeypatch.setattr(second_stage, "is_overdue", lambda: True)
    assert respond(INTEGER_BLOCKS).cost == 6  # the next best, 7, is outside the loose gap
    assert counts() == {"mip_loose_at_limit": 1}


def test_a_known_solution_is_kept_at_a_limit_only_if_it_is_feasible(monkeypatch, counts):
    monkeypatch.setattr(Solver, "_run", lambda _: Status.LIMIT)
    with pytest.raises(Stopped):
        respond(INTEGER_BLOCKS, known={0: np.ones(5)})
    response = respond(INTEGER_BLOCKS, known={0: np.array([1.0, 1, 3, 2, 1])})
    assert (response.cost, response.is_proven) == (7, False)
    assert counts()["known_solution_kept"] == 1


def test_a_failed_qp_on_the_simplex_gives_its_best_vertex(monkeypatch, counts):
    cost, curvature = np.array([0.1, 0.0]), np.eye(2)
    assert on_simplex(cost, curvature) == approx([0.45, 0.55], abs=1e-6)
    monkeypatch.setattr(piqp, "PIQP_SOLVED", None)
    assert on_simplex(cost, curvature) == approx([0, 1])
    assert counts() == {"simplex_qp_failed": 1}
