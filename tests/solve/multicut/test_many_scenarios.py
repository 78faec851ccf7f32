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
from gridhedge.solve.decompose.passes import cost_plan
from gridhedge.solve.decompose.search import Search
from gridhedge.solve.decompose.tail import TailWorkload
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.limits import Limits
from gridhedge.solve.multicut import model
from gridhedge.solve.multicut.pilots import rough_plan
from gridhedge.solve.multicut.store import CutStore
from gridhedge.solve.multicut.trial import Trial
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
    assert statuses <= {"converged", "iteration_limit"}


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
    monkeypatch.setattr(model, "minimise", lambda *_: None)
    assert judge(PLAIN, method).status == "converged"


def stored(risky):
    """A search and a store that have seen three plans."""
    drawn = draw(PLAIN)
    problem = Listed(drawn.programs, drawn.probabilities, drawn.first)
    workload = Workload(problem, Ranks())
    if risky:
        workload = TailWorkload(workload, RiskAverse(problem, 1.0, 0.8, 1.0))
    search, store = Search(workload, Limits()), CutStore(workload)
    start, rng = rough_plan(workload), np.random.default_rng(0)
    for _ in range(3):
        search.try_nearby(start + rng.normal(size=len(start)), store)
    return search, store


@pytest.mark.parametrize("risky", [False, True])
def test_any_shares_of_the_stored_cuts_lie_below_the_cost(risky):
    (search, store), rng = stored(risky), np.random.default_rng(1)
    weights = [rng.random(len(shelf.cuts)) for shelf in store.shelves]
    shares = store.shares(weights, rng.random(store.clusters) * risky)
    cut, stage = store.mixed(shares, search.plan).sum(axis=(0, 1)), search.workload.stage
    for _ in range(5):
        plan = search.settled(search.plan + 3 * rng.normal(size=len(search.plan)))
        mixed = cut[0] + cut[1:] @ plan + stage.cost @ plan + stage.offset
        assert mixed < store.cost(plan) <= cost_plan(search.workload, plan).cost + 1e-9
    assert store.cost(search.plan) == approx(search.cost, rel=1e-9)


@pytest.mark.parametrize("risky", [False, True])
def test_the_master_proves_the_models_minimum_from_its_shares(risky):
    search, store = stored(risky)
    for _ in range(6):  # so that the cuts enclose the minimum
        around = model.ModelAround(store, search.master.allowed, search.plan, search.metric, 0.01)
        search.try_plan(search.settled(around.proximal_point(10).plan), store)
    around = model.ModelAround(store, search.master.allowed, search.plan, search.metric, 0.01)
    lowest = around.minimiser()
    search.add_cuts(store.mixed(lowest.shares, lowest.plan))
    search.solve_master()
    assert lowest.cost - 1e-3 <= search.bound.value <= lowest.cost + 1e-6


def test_a_trial_stops_once_the_cuts_rule_its_plan_out(monkeypatch):
    monkeypatch.setattr("gridhedge.solve.multicut.trial.ITERATION_NUMBERS", 0)
    search, store = stored(risky=False)
    workload, incumbent = search.workload, search.plan
    around = model.ModelAround(store, search.master.allowed, incumbent, search.metric, 0.01)
    plan = search.settled(around.proximal_point(100).plan)
    before, true_cost = store.cost(plan), cost_plan(workload, plan).cost
    enough, passes = before + (true_cost - before) / 4, workload.passes
    assert search.try_plan(plan, Trial(store, enough)).cost == np.inf
    assert workload.passes - passes < 0.6 and search.plan is incumbent
    assert enough <= store.cost(plan) < true_cost
    assert search.try_plan(plan, Trial(store, np.inf)).cost == approx(true_cost, rel=1e-12)
