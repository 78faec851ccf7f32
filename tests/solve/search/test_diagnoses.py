"""A solve that cannot reach its gap, or cannot fit, says why."""

import numpy as np
import pytest
from helpers import FARMER, FORMS, METHODS, assert_refused, gridhedge, long
from many_scenarios import Listed
from newsvendor import newsvendor, warned
from pytest import approx
from scipy import sparse

from gridhedge import InputError, SolveError, export_mps, solve_case
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.engine import solve
from gridhedge.solve.hedging.textbook.tangents import TangentSteps
from gridhedge.solve.methods import memory
from gridhedge.solve.program import Program
from gridhedge.solve.settings import Settings
from gridhedge.solve.sources.driver import Driver


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_an_unbounded_problem_is_named_though_some_rays_end_far_away(form):
    """Both plans gain without end, but x0 - x1 may not pass a limit that no near plan meets."""
    programs = [
        Program(
            cost=np.array([-3.0, 1.0, 0.0]),
            offset=0.0,
            lower=np.zeros(3),
            upper=np.full(3, np.inf),
            matrix=sparse.csr_array([[1.0, -1.0, 1.0]]),
            row_lower=np.array([-np.inf]),
            row_upper=np.array([limit]),
            integer=np.zeros(3, bool),
        )
        for limit in (1e15, 2e15)
    ]
    with pytest.raises(SolveError, match="is unbounded"):
        solve(Listed(programs, [0.5, 0.5], 2), Settings(**form), Ranks())


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_scenario_of_no_weight_may_be_unbounded_and_still_limits_the_plan(tmp_path, out, form):
    body = """
    m._mpisppy_probability = float(k == 0)
    if k:
        m.cost.expr = 3 * m.x - m.y
        m.spare = pyo.Var(bounds=(0, 1))
        m.least = pyo.Constraint(expr=m.x + m.spare >= 13)
    """
    run = solve_case(out=out(), module=newsvendor(tmp_path, body), scenarios=2, **form)
    assert (run.status, run.summary["warnings"]) == ("converged", [])
    assert run.objective == approx(3 * 12, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_integer_optimum_of_zero_is_proven(tmp_path, out, method):
    """A unit costs 45 and earns 40 on average. The relaxation earns 23 from a part of one."""
    body = """
    m.x.domain = pyo.NonNegativeIntegers
    m.y.setub((4, 8, 8, 12)[k])
    m.meet.set_value(m.y <= 30 * m.x)
    m.cost.expr = 45 * m.x - 5 * m.y
    """
    run = solve_case(out=out(), module=newsvendor(tmp_path, body), method=method)
    assert (run.status, run.objective, run.summary["lower_bound"]) == ("converged", 0, 0)


def test_failed_subproblems_are_counted_and_do_not_look_like_agreement(monkeypatch, out):
    monkeypatch.setattr(TangentSteps, "solve", lambda *_: Solution(Status.FAILED))
    settings = {"stall_window": 5, "block_solver": "highs"}
    run = solve_case(out=out(), module=FARMER, textbook=True, settings=settings)
    assert run.summary["fallbacks"]["subproblem_failed"] == 3 * run.summary["iterations"]
    assert run.table("convergence").primal_residual[1:].isna().all()
    assert "subproblems of progressive hedging failed" in warned(run)
    assert run.status == "stalled" and "try --method ef" in warned(run)
    assert run.summary["lower_bound"] <= -108_390 <= run.objective


LARGE = """
m.z = pyo.Var(range(1000 if {} else 1), bounds=(0, None))
m.more = pyo.Constraint(m.z.index_set(), rule=lambda m, j: m.x + m.z[j] >= 1)
"""


@pytest.fixture
def room_for(monkeypatch):
    def patch(entries):
        monkeypatch.setattr(memory, "memory_gb", lambda: memory.extensive_form_gb(entries))

    return patch


@pytest.mark.parametrize("large", ["k == 0", "k < 3"])
def test_a_few_large_scenarios_do_not_make_an_extensive_form_too_large(
    room_for, tmp_path, out, large
):
    room_for(10_000)
    module = newsvendor(tmp_path, LARGE.format(large), demand="10")
    assert solve_case(out=out(), module=module, scenarios=30, method="ef").objective == approx(30)


@pytest.mark.parametrize("large", ["k > 0", "k > 5"])
def test_a_few_small_scenarios_do_not_make_it_fit(room_for, tmp_path, out, large):
    room_for(10_000)
    with pytest.raises(InputError, match="this extensive form needs about"):
        solve_case(
            out=out(), module=newsvendor(tmp_path, LARGE.format(large)), scenarios=12, method="ef"
        )


@pytest.mark.parametrize("job", [solve_case, export_mps])
def test_what_cannot_fit_is_refused_before_its_scenarios_are_built(monkeypatch, tmp_path, out, job):
    built, create = [], Driver.create
    monkeypatch.setattr(Driver, "create", lambda *a: built.append(a[1]) or create(*a))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    options = {"out": out().with_suffix(".mps")} | ({"method": "ef"} if job is solve_case else {})
    with pytest.raises(InputError, match="needs about"):
        job(module=newsvendor(tmp_path, LARGE.format(True)), scenarios=100_000, **options)
    assert len(built) <= 10


@pytest.mark.parametrize("ranks", [long(None), long(2)])
def test_a_case_that_cannot_fit_is_refused(out, ranks):
    done = gridhedge("solve", "--scenarios", 100_000, "--method", "ef", "--out", out(), ranks=ranks)
    assert_refused(done, "this extensive form needs about")
