"""Faults reported in the libraries that gridhedge stands on, and that it must not inherit."""

import itertools
import sys

import highspy
import numpy as np
import pytest
from helpers import (
    FARMER,
    METHODS,
    assert_brackets,
    assert_refused,
    gridhedge,
    long,
    run_command,
    with_plan,
)
from newsvendor import newsvendor
from pyomo.common import tee
from pytest import approx
from toy import write_module

from gridhedge import SolveError, evaluate_plan, load_case, solve_case
from gridhedge.power.problem import PlanningProblem, ScenarioSet, make_setting
from gridhedge.power.switches import PRESETS
from gridhedge.solve.backends import highs
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.recourse.by_kernel import KernelSolver

ONE_PERIOD = {"time.periods": [2040]}
BY_HIGHS = {"block_solver": "highs"}
# A second stage of one row is solved by formula, and this one needs a solver.
TWO_ROWS = """
m.z = pyo.Var(bounds=(0, 9))
m.meet.set_value(m.x + m.y + m.z >= 10 * (k + 1))
m.mix = pyo.Constraint(expr=m.z <= m.y)
"""


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optimum")
    return solve_case(out=folder, overrides=ONE_PERIOD, method="ef", gap=1e-8).objective


@pytest.mark.parametrize("method", ["ph", "lshaped"])
def test_a_failed_solve_is_repeated_and_never_enters_a_bound(monkeypatch, out, optimum, method):
    """mpi-sppy pull request 839."""
    run, calls = Solver._run, itertools.count()
    monkeypatch.setattr(Solver, "_run", lambda s: Status.FAILED if next(calls) % 7 == 3 else run(s))
    solved = solve_case(out=out(), overrides=ONE_PERIOD, method=method, settings=BY_HIGHS)
    assert next(calls) > 50
    assert solved.status == "converged"
    assert_brackets(solved, optimum)


@pytest.mark.parametrize("form", [{"method": "ph"}, long({"textbook": True}), {}], ids=str)
def test_wrong_duals_cannot_make_a_bound_false(monkeypatch, out, optimum, form):
    duals, rng = Solver.duals.fget, np.random.default_rng(0)

    def noisy(true):
        return true * rng.uniform(0.9, 1.1, true.shape) if rng.random() < 0.2 else true

    def noisy_kernel(*arguments, solve=KernelSolver.solve):
        values, true, outcomes = solve(*arguments)
        return values, noisy(true), outcomes

    monkeypatch.setattr(Solver, "duals", property(lambda solver: noisy(duals(solver))))
    monkeypatch.setattr(KernelSolver, "solve", noisy_kernel)
    assert_brackets(solve_case(out=out(), overrides=ONE_PERIOD, max_iterations=25, **form), optimum)


@pytest.mark.parametrize("status", ["kSolveError", "kUnknown", "kIterationLimit", "kNotset"])
@pytest.mark.parametrize("method", METHODS)
def test_only_known_good_statuses_are_accepted(monkeypatch, tmp_path, out, method, status):
    """mpi-sppy pull request 801."""
    bad = getattr(highspy.HighsModelStatus, status)
    monkeypatch.setattr(highs._Highs, "getModelStatus", lambda _: bad)
    folder = out()
    with pytest.raises(SolveError):
        solve_case(
            out=folder, module=newsvendor(tmp_path, TWO_ROWS), method=method, settings=BY_HIGHS
        )
    assert not (folder / "summary.json").exists()


@pytest.mark.long
def test_a_crashing_solver_hands_on_to_the_next(monkeypatch, out, optimum, tmp_path):
    crash = tmp_path / "crash"
    crash.write_text("#!/bin/sh\nkill -SEGV $$\n")
    crash.chmod(0o755)
    monkeypatch.setattr("sys.executable", str(crash))
    run = solve_case(out=out(), overrides=ONE_PERIOD, method="ef", settings={"simplex_rows": 0})
    assert_brackets(run, optimum)
    assert run.summary["fallbacks"]["extensive_form_solver"] == 4


@pytest.mark.parametrize(
    "failure", ["raise OSError('no data')", long("raise SystemExit('no data')")]
)
def test_a_failing_scenario_creator_ends_all_ranks(tmp_path, out, failure):
    """mpi-sppy pull requests 852 and 823."""
    module = write_module(tmp_path, f"if k == 2: {failure}")
    done = gridhedge(
        "solve", "--module", module, "--method", "ph", "--out", out(), ranks=2, timeout=60
    )
    assert_refused(done, "scenario s2", "no data")


@pytest.mark.parametrize("failure", ["RuntimeError('boom')", long("SystemExit('boom')")])
def test_an_exception_on_one_rank_ends_the_job(tmp_path, out, failure):
    script = tmp_path / "job.py"
    script.write_text(
        "import gridhedge\nfrom mpi4py import MPI\n"
        "from gridhedge.solve.recourse.second_stage import Recourse\n"
        f"def fail(*_): raise {failure}\n"
        "if MPI.COMM_WORLD.rank == 1: Recourse.solve = fail\n"
        f"gridhedge.solve_case(out={str(out())!r}, module={str(FARMER)!r}, method='ph')\n"
    )
    done = run_command(sys.executable, script, ranks=2, timeout=60)
    assert done.returncode not in (0, 2, 3)
    assert "error on rank 1" in done.stderr
    assert "boom" in done.stderr


@pytest.mark.parametrize("method", ["ph", "lshaped"])
def test_the_saved_plan_gives_the_reported_cost_when_stopped_early(out, method):
    """mpi-sppy issue 460. The last plan tried is often not the best one."""
    for iterations in range(2, 7):
        run = solve_case(out=out(), module=FARMER, method=method, max_iterations=iterations, gap=0)
        best = run.table("convergence").upper_bound.min()
        assert evaluate_plan(run, out=out()).objective == approx(best, rel=1e-9)
        assert run.objective == approx(best, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_default_gap_is_a_tenth_of_a_per_cent(out, method):
    """mpi-sppy's is 5 %."""
    run = solve_case(out=out(), module=FARMER, method=method)
    assert run.objective - run.summary["lower_bound"] <= 1e-3 * 108_390


def senegal_program():
    case = load_case(overrides=ONE_PERIOD)
    return PlanningProblem(make_setting(case, PRESETS["m2"]), ScenarioSet(case)).program(0)


def test_the_time_limit_counts_each_solve_alone():
    """HiGHS issue 1477."""
    program, solver = senegal_program(), Solver()
    while solver._highs.getRunTime() < 1.2:
        assert solver.solve(program) is Status.OPTIMAL
    assert solver.solve(program, seconds=1.1) is Status.OPTIMAL
    assert solver.solve(program, seconds=0) is Status.LIMIT
    assert solver.solve(program) is Status.OPTIMAL


def test_the_thread_count_can_change_within_a_process():
    """HiGHS issue 1731."""
    program, one, two = senegal_program(), Solver(threads=1), Solver(threads=2)
    assert [solver.solve(program) for solver in (one, two, one)] == [Status.OPTIMAL] * 3


@pytest.mark.parametrize("method", METHODS)
def test_pyomos_output_capture_is_never_used(monkeypatch, out, method):
    """Pyomo issue 3908: it can deadlock."""
    monkeypatch.setattr(tee.TeeStream, "open", lambda *_, **__: pytest.fail("output was captured"))
    assert solve_case(out=out(), overrides=ONE_PERIOD, method=method).status == "converged"


@pytest.mark.long
def test_results_land_under_their_own_scenario(out):
    """PyPSA pull request 1154: scen10 sorts before scen2."""
    run = solve_case(out=out(), overrides=ONE_PERIOD, scenarios=12, ranks=2, hourly=True, gap=0.05)
    case = load_case(overrides=ONE_PERIOD)
    problem = PlanningProblem(make_setting(case, PRESETS["m2"]), ScenarioSet(case, 12))
    costs = run.table("scenario_costs").set_index("scenario").objective
    baseline = run.table("hourly").groupby("scenario").baseline_demand_mw.sum()
    peaks = run.table("indicators").query("period == 2040").set_index("scenario").peak_mw
    assert peaks.to_dict() == approx(
        run.table("hourly").groupby("scenario").demand_mw.max().to_dict()
    )
    solver, plan = Solver(), np.array(list(run.plan.values()))
    for index in range(12):
        assert solver.solve(with_plan(problem.program(index), plan)) is Status.OPTIMAL
        assert costs[f"scen{index}"] == approx(solver.objective, rel=1e-8)
        [drawn] = problem.scenarios.scenario(index)
        load = problem.setting.system.neutral_mw * drawn.demand_level * (1 + drawn.heat_share)
        assert baseline[f"scen{index}"] == approx(load.sum())


@pytest.mark.parametrize(
    "env",
    [
        {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"},
        {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"},
    ],
)
def test_a_launcher_from_another_mpi_is_refused(out, env):
    done = gridhedge("solve", "--module", FARMER, "--out", out(), env=env)
    assert_refused(done, "started 2 tasks", "MPI sees 1")


@pytest.mark.long
def test_no_scenario_is_lost_between_ranks(out):
    """mpi-sppy's own split of 15 scenarios among 11 ranks leaves out the last."""
    options = {"module": FARMER, "scenarios": 15}
    run = solve_case(out=out(), method="ph", ranks=11, max_iterations=1, **options)
    assert_brackets(run, solve_case(out=out(), method="ef", **options).objective)
