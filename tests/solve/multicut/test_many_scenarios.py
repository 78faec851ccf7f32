"""Decomposition where batches, pilots, clusters and passes that stop early all come in."""

import subprocess
import sys

import many_scenarios
import numpy as np
import pytest
from helpers import long
from many_scenarios import Listed, draw, judge
from pytest import approx

from gridhedge.runtime.launch import find_mpiexec
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.passes import evaluate
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.decompose.tail import TailWorkload
from gridhedge.solve.limits import Limits
from gridhedge.solve.multicut import newton, placement
from gridhedge.solve.search.bounds import prove_minimum
from gridhedge.solve.search.pilots import best_guess
from gridhedge.solve.search.search import Search
from gridhedge.solve.settings import Settings
from gridhedge.solve.sources.risk import RiskAverse

PLAIN = 3  # a seed with complete recourse and no integers


@pytest.mark.parametrize("seeds", [range(8), long(range(8, 120))], ids=str)
def test_bound_and_cost_agree_with_scipy(seeds):
    assert {judge(seed).status for seed in seeds} == {"converged"}


@pytest.mark.parametrize("seeds", [range(3), long(range(3, 40))], ids=str)
def test_progressive_hedging_agrees_with_scipy(seeds):
    assert {judge(seed, "ph").status for seed in seeds} == {"converged"}


@pytest.mark.long
def test_the_textbook_form_agrees_after_a_warm_start():
    statuses = {judge(seed, "textbook").status for seed in range(8)}
    assert statuses <= {"converged", "interrupted"}


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "method"), [(2, "lshaped"), (3, "lshaped"), (2, "ph")])
def test_they_agree_on_several_ranks_too(ranks, method):
    program = [sys.executable, "-m", "mpi4py", many_scenarios.__file__, "200", str(232 - 8 * ranks)]
    done = subprocess.run(
        [find_mpiexec(), "-n", str(ranks), *program, method], capture_output=True, text=True
    )
    assert "no false result. Short of the gap: {}" in done.stdout, done.stderr


@pytest.mark.parametrize("method", ["lshaped", "ph"])
def test_a_failed_interior_point_solve_leaves_the_steps_to_general_solvers(monkeypatch, method):
    monkeypatch.setattr(placement, "minimise", lambda *_: None)
    result = judge(PLAIN, method, ph_small_model=0)
    assert result.status == "converged"
    other_way = "level_step" if method == "lshaped" else "subproblem_by_aggregates"
    assert {"interior_point_failed", other_way} <= result.statistics.fallbacks.keys()


def test_a_failed_cholesky_factorisation_is_counted(monkeypatch):
    monkeypatch.setattr(newton.lapack, "dpotrf", lambda matrix, **_: (matrix.copy(), 1))
    result = judge(PLAIN)
    assert result.status == "converged"
    assert result.statistics.fallbacks["cholesky_failed"] > 0


def after_three_plans(risky):
    drawn = draw(PLAIN)
    problem = Listed(drawn.programs, drawn.probabilities, drawn.first)
    workload = make_workload(problem, Ranks(), Settings(iteration_size=0))
    if risky:
        workload = TailWorkload.of(workload, RiskAverse(problem, 1.0, 0.8, 1.0))
    search = Search(workload, Limits(gap=0, abs_gap=0.01))
    start, rng = best_guess(search), np.random.default_rng(0)
    for _ in range(3):
        search.evaluate_near(start + rng.normal(size=len(start)))
    return search, search.incumbent


@pytest.mark.parametrize("risky", [False, True])
def test_any_combination_of_the_models_cuts_lies_below_the_cost(risky):
    (search, best), rng = after_three_plans(risky), np.random.default_rng(1)
    model, stage = search.model, search.workload.stage
    weights = [rng.random(len(block.cuts)) for block in model.blocks]
    multipliers = model.multipliers(weights, rng.random(model.clusters) * risky)
    cut = model.aggregate(multipliers, best.plan).sum(axis=(0, 1))
    for _ in range(5):
        plan = search.repair.nearest_allowed(best.plan + 3 * rng.normal(size=len(best.plan)))
        mixed = cut[0] + cut[1:] @ plan + stage.cost @ plan + stage.offset
        assert mixed < model.cost(plan) <= evaluate(search.workload, plan).cost + 1e-9
    assert model.cost(best.plan) == approx(best.cost, rel=1e-9)


@pytest.mark.parametrize("risky", [False, True])
def test_the_master_proves_the_models_minimum_from_its_multipliers(risky):
    search, best = after_three_plans(risky)
    for _ in range(6):  # so that the cuts enclose the minimum
        search.evaluate_near(search.around(best.plan).proximal_point(10).plan)
    lowest = prove_minimum(search, search.around(best.plan))
    search.solve_master()
    assert lowest.cost - 1e-3 <= best.bound.value <= lowest.cost + 1e-6


def test_a_trial_stops_once_the_cuts_rule_its_plan_out():
    search, best = after_three_plans(risky=False)
    workload, incumbent = search.workload, best.plan
    plan = search.repair.nearest_allowed(search.around(incumbent).proximal_point(100).plan)
    before, true_cost = search.model.cost(plan), evaluate(workload, plan).cost
    cutoff, passes = before + (true_cost - before) / 4, workload.passes
    search.try_step(plan, predicted=best.cost - cutoff, least_share=1)
    assert workload.passes - passes < 0.6 and best.plan is incumbent
    assert cutoff <= search.model.cost(plan) < true_cost
    assert search.evaluate(plan).cost == approx(true_cost, rel=1e-12)
