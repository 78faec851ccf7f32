"""Plain progressive hedging reaches its gap from its own iterates and weights."""

import numpy as np
import products
import pyomo.environ as pyo
import pytest
import random_module
import whole_trial
from helpers import CREATORS, FARMER, PLAIN, assert_brackets, gridhedge, long
from newsvendor import newsvendor, warned
from pytest import approx
from recorder import Recorder
from scipy import sparse

from gridhedge import evaluate_plan, solve_case
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.hedging.integer_forms import IntegerScenarios
from gridhedge.solve.hedging.textbook.weights_bound import WeightsBound
from gridhedge.solve.multicut.distances import with_proximal_segments
from gridhedge.solve.program import Program

FARMER_OPTIMUM = -108_390  # Birge and Louveaux, section 1.1


def solve_products(folder, **options):
    return solve_case(out=folder, module=products.__file__, **options)


@pytest.fixture
def optimum(out):
    return solve_products(out(), method="ef", gap=1e-9).objective


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"bundles": 2},
        {"settings": {"block_solver": "highs"}},
        {"settings": {"ph_kernel_rows": 1}},
        long({"ranks": 2}),
        long({"ranks": 3, "bundles": 4}),
    ],
    ids=str,
)
def test_it_reaches_the_extensive_forms_optimum(out, optimum, more):
    run = solve_products(out(), gap=1e-4, **PLAIN, **more)
    assert (run.status, run.summary["bound_from"]) == ("converged", "duality")
    assert_brackets(run, optimum)
    assert evaluate_plan(run, out=out()).objective == approx(run.objective)


def test_one_bundle_is_the_extensive_form(out):
    run = solve_case(out=out(), module=FARMER, bundles=1, **PLAIN)
    assert (run.summary["iterations"], run.objective) == (0, approx(FARMER_OPTIMUM))


def test_every_bound_is_that_of_its_weights_and_no_cut_is_kept(monkeypatch, out):
    bounds, bound = [], WeightsBound._bound

    def by_pyomo(weights):
        total = 0
        for index, own in enumerate(weights):
            model = products.scenario_creator(f"scen{index}")
            model.cost.expr += sum(w * x for w, x in zip(own, model.x.values(), strict=True))
            pyo.SolverFactory("appsi_highs").solve(model)
            total += products.PROBABILITY[index] * pyo.value(model.cost)
        return total

    def spy(self, weights, scale):
        found = bound(self, weights, scale)
        bounds.append(by_pyomo(scale * weights))
        assert np.array(products.PROBABILITY) @ weights == approx(0, abs=1e-9)
        assert found.value == approx(bounds[-1])
        return found

    bounds.append(by_pyomo(np.zeros((products.COUNT, len(products.PRODUCTS)))))
    monkeypatch.setattr(WeightsBound, "_bound", spy)
    run = solve_products(folder := out(), **PLAIN)
    history = run.table("convergence")
    assert len(bounds) > 3
    assert run.summary["lower_bound"] == approx(max(bounds))
    assert history.lower_bound.to_numpy() == approx(history.lagrangian_bound.ffill().cummax())
    assert len(np.load(folder / "checkpoint.npz")["cuts"]) == 0


def test_an_extension_changes_no_iterate(out):
    """With one, mpi-sppy takes the sums itself."""
    options = PLAIN | {"gap": 1e-9, "max_iterations": 15, "rho": 0.3, "fixed_rho": True}
    runs = solve_products(out(), **options), solve_products(out(), extensions=Recorder, **options)
    on_arrays, on_models = (run.table("weights").weight.to_numpy() for run in runs)
    assert on_arrays == approx(on_models, abs=1e-7)
    assert np.abs(on_arrays).max() > 1


@pytest.mark.parametrize("rho", [1e-3, long(1e3)])
def test_rho_recovers_from_a_bad_start(out, rho):
    options = PLAIN | {"module": FARMER, "rho": rho, "max_iterations": 150}
    assert solve_case(out=out(), fixed_rho=True, **options).status == "iteration_limit"
    run = solve_case(out=out(), **options)
    assert run.status == "converged"
    assert_brackets(run, FARMER_OPTIMUM)


def test_weights_at_the_edge_of_unboundedness_still_give_a_bound(tmp_path, out):
    """The best weights make a unit free in the scenarios that have too many, and x has no limit."""
    run = solve_case(out=out(), module=newsvendor(tmp_path), gap=1e-4, **PLAIN)
    assert run.status == "converged"
    assert_brackets(run, 115)


def test_a_scenario_that_is_unbounded_alone_is_named_as_the_cause(tmp_path, out):
    module = newsvendor(tmp_path, "m.cost.expr -= 4 * (k == 0) * m.x")
    run = solve_case(out=out(), module=module, max_iterations=60, **PLAIN)
    assert "a subproblem by itself has no bound" in warned(run)
    assert run.summary["lower_bound"] is None or run.summary["lower_bound"] <= 80 + 1e-6
    assert run.objective == approx(80, rel=1e-3)


def test_a_stopped_solve_goes_on_from_its_weights(out, optimum):
    first = solve_products(folder := out(), max_iterations=6, gap=1e-5, **PLAIN)
    run = solve_products(folder, resume=True, gap=1e-5, **PLAIN)
    assert (first.status, run.status) == ("iteration_limit", "converged")
    assert_brackets(run, optimum)


@pytest.mark.parametrize("integers", ["none", "first", "both"])
@pytest.mark.parametrize("seed", [1, *map(long, [*range(2, 14), 31, 39])])
def test_its_bounds_bracket_the_optimum_of_random_problems(out, seed, integers):
    options = {"module": random_module.__file__, "max_iterations": 12 if integers != "none" else 99}
    arguments = ["--draw", str(seed), "--integers", integers]
    run = solve_case(out=out(), module_args=arguments, **options, **PLAIN)
    assert_brackets(run, random_module.optimum(seed, integers), slack=1e-5)
    assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-7)


def test_cvar_is_hedged_too(out):
    options = {"cvar_weight": 1, "cvar_alpha": 0.8}
    run = solve_products(out(), **options, **PLAIN)
    assert run.status == "converged"
    assert_brackets(run, solve_products(out(), method="ef", gap=1e-9, **options).objective)


@pytest.mark.parametrize("seed", [3, *map(long, range(4, 14))])
def test_with_integers_it_claims_nothing_that_enumeration_refutes(out, seed):
    ending = whole_trial.outcome(seed, out(), max_iterations=25, **PLAIN)
    assert ending in ("converged", "infeasible", "duality gap", "stalled", "iteration_limit")


@pytest.mark.long
def test_plans_are_evaluated_before_a_round_of_bounds(monkeypatch, out):
    calls = []

    def spy_on(name):
        method = getattr(IntegerScenarios, name)
        monkeypatch.setattr(IntegerScenarios, name, lambda *a: calls.append(name) or method(*a))

    for name in ("find_plans", "_round", "assess"):
        spy_on(name)
    options = {"module": CREATORS / "commitment.py", "module_args": ["--units", "3"]}
    solve_case(out=out(), scenarios=3, max_iterations=3, gap=1e-9, **options, **PLAIN)
    later = " ".join(calls).split("assess")[2:]
    assert len(later) == 3
    assert all(iteration.split()[0] == "find_plans" for iteration in later)


@pytest.mark.parametrize("centre", [0.1, 0.45, 0.55, 1.0])
def test_a_binarys_proximal_term_is_exact(centre):
    """The cost of one is 0.2 more than that of zero, and the term 5 (1/2 - centre) more."""
    one, none = np.ones(1), np.zeros(0)
    program = Program(0.2 * one, 0.0, 0 * one, one, sparse.csr_array((0, 1)), none, none, one > 0)
    found = solve_program(with_proximal_segments(program, centre * one, 5 * one, one))
    assert found.point.tolist() == [float(centre > 0.54)]


def test_the_report_names_the_weights_bound(out):
    words = ["--module", FARMER, "--textbook", "--cold-start", "--report", "--out", folder := out()]
    assert gridhedge("solve", *words).returncode == 0
    page = (folder / "report.html").read_text().replace("&#x27;", "'").replace("&#39;", "'")
    assert "between the best plan's cost and the weights' bound" in page
    assert "primal residual" in page
