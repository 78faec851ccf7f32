"""Integers in either stage, against enumeration, hand-solved cases and other methods."""

import itertools

import network
import numpy as np
import pytest
from helpers import assert_brackets, long
from pytest import approx
from scipy import sparse
from whole_trial import FORMS, outcome, outcomes, solve

from gridhedge import InputError, solve_case
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.integers import branch_and_cut, enumeration
from gridhedge.solve.methods import choice
from gridhedge.solve.multicut.covers import strengthened
from gridhedge.solve.multicut.cut_program import CutProgram
from gridhedge.solve.program import Program
from gridhedge.solve.recourse import second_stage

QUICK = [3, 13]  # seeds: binary with integer recourse, and general integers without
DEEP = 33  # its tree takes many iterations
MIXED = 2  # its integer recourse depends on a continuous variable

# Two switches. One scenario pays 10 if they are alike, and the other if they differ; each pays 10
# more anyway. Every plan costs 15. Half of each of two plans suits either, so no weights prove
# more than 10.
PARITY = """
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

def scenario_names_creator(num_scens, start=None):
    return ["s0", "s1"]

def scenario_creator(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], within=pyo.Binary)
    m.half, m.odd = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
    m.parity = pyo.Constraint(expr=m.x[0] + m.x[1] + int(name[1]) == 2 * m.half + m.odd)
    m.cost = pyo.Objective(expr=10 + 10 * m.odd)
    attach_root_node(m, 0, [m.x])
    return m
"""

# Each switch gives every knapsack more room. A solve to a wide gap misses their optima.
KNAPSACKS = """
import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

def scenario_names_creator(num_scens, start=None):
    return ["s0", "s1"]

def scenario_creator(name):
    size = np.random.default_rng(int(name[1])).integers(10, 100, (3, 18))
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], within=pyo.Binary), pyo.Var(range(18), within=pyo.Binary)
    used = [sum(int(row[j]) * m.y[j] for j in m.y) for row in size]
    m.rows = pyo.Constraint(range(3), rule=lambda _, i: used[i] <= 150 + 90 * m.x[0] + 70 * m.x[1])
    m.cost = pyo.Objective(expr=20 * m.x[0] + 400 * m.x[1] - sum(used) - 5 * sum(m.y.values()))
    attach_root_node(m, 0, [m.x])
    return m
"""


@pytest.fixture
def parity(tmp_path):
    (path := tmp_path / "parity.py").write_text(PARITY)
    return path


def assert_sound(found):
    for name, ending in found.items():
        may_stop = ("duality gap", "stalled") if name in ("ph", "textbook") else ()
        assert ending in ("converged", "infeasible", "refused", *may_stop), name


@pytest.mark.parametrize("seed", [*QUICK, *map(long, sorted(set(range(24)) - set(QUICK)))])
def test_every_method_matches_enumeration(seed):
    assert_sound(outcomes(seed))


@pytest.mark.parametrize("first", [24, *map(long, range(34, 200, 10))])
def test_the_tree_matches_enumeration(monkeypatch, first):
    if first % 20 == 4:  # so that nodes of both kinds are met
        monkeypatch.setattr(branch_and_cut, "is_small", lambda *a: enumeration.is_small(*a[:3], 6))
    found = [outcomes(seed, ["lshaped"]) for seed in range(first, first + 10)]
    for each in found:
        assert_sound(each)
    assert {"lshaped": "converged"} in found


@pytest.mark.parametrize(
    ("seed", "name"),
    [(DEEP, "lshaped"), *(long(seed, name) for seed in (*QUICK, 17) for name in FORMS)],
)
def test_ranks_match_enumeration(out, seed, name):
    weight = float(seed == 17)
    assert_sound({name: outcome(seed, out(), weight, ranks=3, **FORMS[name])})


@pytest.mark.parametrize("name", ["lshaped", "ph", long("textbook")])
def test_a_stopped_solve_has_a_plan_and_goes_on(out, name):
    folder, options = out(), FORMS[name]
    assert outcome(DEEP, folder, max_iterations=3, **options) == "iteration_limit"
    assert_sound({name: outcome(DEEP, folder, resume=True, **options)})


@pytest.mark.parametrize("method", ["lshaped", long("ph")])
def test_a_plan_that_was_costed_in_haste_says_so_and_is_costed_again(monkeypatch, out, method):
    (module := out().with_suffix(".py")).write_text(KNAPSACKS)
    exact, options = solve_case(out=out(), module=module, method="ef", gap=1e-6), {"out": out()}
    options |= {"module": module, "method": method}
    with monkeypatch.context() as patch:
        patch.setattr(second_stage, "is_overdue", lambda: True)
        hasty = solve_case(max_iterations=1, **options)
    assert hasty.plan == exact.plan
    assert exact.objective + 1 < hasty.objective < 0.9 * exact.objective
    assert any("not solved to a proven optimum" in each for each in hasty.summary["warnings"])
    run = solve_case(resume=True, **options)
    assert (run.status, run.objective) == ("converged", approx(exact.objective))
    assert run.table("convergence")["upper_bound"].iloc[-1] == approx(exact.objective)


def test_a_resumed_tree_keeps_its_nodes_on_other_ranks(out):
    whole = solve(DEEP, out(), method="lshaped").summary["iterations"]
    folder = out()
    solve(DEEP, folder, method="lshaped", max_iterations=whole - 3)
    run = solve(DEEP, folder, method="lshaped", resume=True, ranks=2)
    assert run.status == "converged"
    assert run.summary["iterations"] < 1.5 * whole


def test_nodes_that_were_closed_for_a_wide_gap_are_opened_again(out):
    folder = out()
    assert solve(DEEP, folder, method="lshaped", gap=0.3).gap > 1e-3
    assert outcome(DEEP, folder, method="lshaped", resume=True) == "converged"


@pytest.mark.parametrize("form", [{"method": "ph"}, {"textbook": True}], ids=str)
def test_progressive_hedging_stops_at_a_duality_gap_and_says_so(out, parity, form):
    run = solve_case(out=out(), module=parity, **form)
    assert (run.status, run.objective) == ("stalled", approx(15))
    assert run.summary["lower_bound"] == approx(10, rel=0.05)
    assert run.summary["iterations"] < 100
    before, after = run.summary["warnings"]
    assert "may leave a duality gap" in before
    assert "no weights can move the bound past 10." in after


@pytest.mark.parametrize("form", [{"method": "lshaped"}, {"bundles": 1}, {}], ids=str)
def test_other_methods_close_that_gap(out, parity, form):
    run = solve_case(out=out(), module=parity, **form)
    assert (run.status, run.objective, run.summary["warnings"]) == ("converged", approx(15), [])


@pytest.mark.parametrize("seed", [DEEP, *map(long, QUICK)])
def test_bundles_of_mips_match_enumeration(out, seed):
    assert_sound({"ph": outcome(seed, out(), bundles=2)})


def test_lshaped_names_the_variable_that_keeps_it_from_closing_the_gap(out):
    with pytest.raises(InputError, match=r"cannot close the gap.*\(x\[0\]\)"):
        solve(MIXED, out(), method="lshaped")
    assert solve(MIXED, out()).summary["method"] == "ef"


def test_the_default_hedges_where_nothing_else_can_run(monkeypatch, out):
    monkeypatch.setattr(choice, "memory_gb", lambda: 0.1)
    assert solve(MIXED, out(), max_iterations=1).summary["method"] == "ph"


@pytest.mark.long
def test_a_network_with_infeasible_plans_matches_the_extensive_form(out):
    options = {"module": network.__file__, "scenarios": 3}
    exact = solve_case(out=out(), method="ef", gap=1e-6, **options)
    run = solve_case(out=out(), method="lshaped", **options)
    assert run.status == "converged"
    assert_brackets(run, exact.objective, slack=2e-6)


def test_progressive_hedging_says_where_it_has_nothing_to_hedge(out):
    (warning,) = solve(QUICK[1], out(), method="ph").summary["warnings"]
    assert "--method lshaped suits this better" in warning


@pytest.mark.parametrize("seed", range(3))
def test_stronger_cuts_keep_every_whole_plan_that_the_cut_allows(seed):
    rng, made = np.random.default_rng(seed), 0
    for _ in range(100):
        lower = rng.integers(-2, 2, 4).astype(float)
        upper, none = lower + rng.integers(1, 4, 4), np.zeros(0)
        stage = Program(
            cost=np.zeros(4),
            offset=0.0,
            lower=lower,
            upper=upper,
            matrix=sparse.csr_array((0, 4)),
            row_lower=none,
            row_upper=none,
            integer=np.ones(4, bool),
        )
        plans = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
        slope, plan = rng.integers(-9, 10, 4) / 10, rng.uniform(lower, upper)
        cut = np.append(np.ceil(10 * (0.01 - slope @ plan)) / 10, slope)
        allowed = plans[cut[0] + plans @ slope <= 1e-12]
        cuts = strengthened(cut[None], stage, plan)
        assert (cuts[:, 0] + allowed @ cuts[:, 1:].T <= 1e-12).all()
        made += len(cuts)
    assert made > 50


@pytest.mark.parametrize("seed", range(3))
def test_enumerating_a_small_node_matches_its_mip(seed):
    rng, feasible = np.random.default_rng(seed), []
    for _ in range(25):
        lower = rng.integers(-3, 2, 5).astype(float)
        upper, sides = lower + rng.integers(0, 3, 5), np.sort(rng.integers(-9, 9, 2)) / 10
        lower[4] = upper[4] = 0.5  # a continuous variable, which is fixed
        stage = Program(
            cost=rng.normal(size=5),
            offset=7.0,
            lower=lower,
            upper=upper,
            matrix=sparse.csr_array(rng.integers(-3, 4, (1, 5)) / 10),
            row_lower=sides[:1],
            row_upper=sides[1:],
            integer=np.arange(5) < 4,
        )
        master = CutProgram(stage, terms=3)
        for _ in range(4):
            master.extend(rng.normal(size=(3, 6)), np.arange(3))
            master.extend(rng.normal(size=(1, 6)) - [6, 0, 0, 0, 0, 0], np.array([-1]))
        assert enumeration.is_small(master, lower, upper, 256)
        assert not enumeration.is_small(master, lower, np.append(upper[:4], 1), 256)
        found, mip = enumeration.cheapest_plan(master, lower, upper), solve_program(master.program)
        assert found.bound == approx(mip.cost, abs=1e-8)
        feasible.append(found.plan is not None)
        assert not feasible[-1] or found.bound <= master.cost(found.plan) == approx(mip.cost)
    assert 5 < sum(feasible) < 25
