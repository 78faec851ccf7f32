"""Progressive hedging is what its name says: against stock mpi-sppy, and against its own rules."""

from types import SimpleNamespace

import numpy as np
import products
import pyomo.environ as pyo
import pytest
from helpers import FARMER, PLAIN, assert_brackets, long
from hypothesis import given
from hypothesis import strategies as st
from mpisppy.extensions.extension import MultiExtension
from mpisppy.extensions.primal_dual_rho import PrimalDualRho
from mpisppy.opt.ph import PH
from mpisppy.utils.sputils import solver_options_layer
from pytest import approx
from recorder import Recorder
from scipy.optimize import nnls

from gridhedge import solve_case
from gridhedge.runtime.importing import UserImports
from gridhedge.runtime.shares import share
from gridhedge.solve.hedging.subproblems import local_bundles
from gridhedge.solve.hedging.textbook.plain import PlainHedging
from gridhedge.solve.search.incumbent import Incumbent
from gridhedge.solve.search.search import Search

farmer = UserImports(FARMER).load()


def stock(scenarios, rho, iterations, *extensions, module=farmer):
    """mpi-sppy's own PH, whose subproblems are QPs."""
    options = {"solver_name": "highs", "PHIterLimit": iterations, "defaultPHrho": rho}
    options |= {"convthresh": -1, "verbose": False, "display_progress": False}
    # By default HiGHS adds 1e-7 x^2 / 2 to a QP, which moves the farmer's iterates by 1e-5.
    exact = solver_options_layer("iterk", {"qp_regularization_value": 1e-12})
    options["solver_options_layers"] = [exact]
    PH(
        options,
        module.scenario_names_creator(scenarios),
        module.scenario_creator,
        extensions=MultiExtension,
        extension_kwargs={"ext_classes": [*extensions, Recorder]},
    ).ph_main(finalize=False)
    return Recorder.last


@pytest.fixture
def never_converges(monkeypatch):
    """The bound can close the farmer's gap long before the plans agree."""
    monkeypatch.setattr(Incumbent, "has_converged", False)


@pytest.mark.parametrize(
    ("scenarios", "rho", "updaters"),
    [(3, 1, []), long(3, 0.1, []), long(12, 20, []), (3, 0.2, [PrimalDualRho])],
)
def test_textbook_follows_stock_mpisppy(out, never_converges, scenarios, rho, updaters):
    theirs = stock(scenarios, rho, 21, *updaters)
    options = {"textbook": True, "rho": rho, "fixed_rho": True, "max_iterations": 20}
    options |= {"extensions": [*updaters, Recorder], "gap": 1e-6}
    solve_case(out=out(), module=FARMER, scenarios=scenarios, **options)
    ours = Recorder.last
    assert ours is not theirs
    assert sorted(ours.variables) == sorted(theirs.variables)
    assert ours.seen("rho") == approx(theirs.seen("rho"))
    assert (np.ptp(ours.seen("rho")) > 0) == bool(updaters)
    for name in ("xbars", "W"):
        size = np.abs(theirs.seen(name)).max(axis=(1, 2), keepdims=True)
        assert ours.seen(name) / size == approx(theirs.seen(name) / size, abs=1e-7)


@pytest.mark.parametrize(
    ("module", "scenarios", "rho"), [(farmer, 3, 1), (products, products.COUNT, 0.5)]
)
def test_plain_hedging_equals_stock_mpisppy(
    monkeypatch, out, never_converges, module, scenarios, rho
):
    """No extension runs, so the sums are done on arrays. `products` has unequal probabilities."""
    theirs, seen, assess = stock(scenarios, rho, 21, module=module), [], PlainHedging.assess

    def spy(form, plans, average, weights):
        order = np.argsort(form.workload.problem.first_stage)
        seen.append({"xbars": np.tile(average[order], (scenarios, 1)), "W": weights[:, order]})
        return assess(form, plans, average, weights)

    monkeypatch.setattr(PlainHedging, "assess", spy)
    options = {"rho": rho, "fixed_rho": True, "max_iterations": 20}
    solve_case(out=out(), module=module.__file__, scenarios=scenarios, **options, **PLAIN)
    assert len(seen) == 21
    for name in ("xbars", "W"):
        size = np.abs(theirs.seen(name)).max(axis=(1, 2), keepdims=True)
        ours = np.array([row[name] for row in seen])
        assert ours / size == approx(theirs.seen(name) / size, abs=1e-7)


@pytest.mark.parametrize("form", [{"method": "ph"}, {"textbook": True}, PLAIN], ids=str)
def test_every_evaluated_plan_is_a_mean_of_the_iterates(monkeypatch, out, form):
    evaluated, evaluate = [], Search._evaluate

    def spy(search, plan, *rest):
        evaluated.append(plan[np.argsort(search.workload.problem.first_stage)])
        return evaluate(search, plan, *rest)

    monkeypatch.setattr(Search, "_evaluate", spy)
    options = {"out": out(), "module": FARMER, "scenarios": 20, "gap": 1e-5}
    assert solve_case(extensions=Recorder, **form, **options).status == "converged"
    iterates = Recorder.last.seen("plans").reshape(-1, 3)
    assert len(evaluated) > 2
    for plan in evaluated:
        points = np.vstack([iterates.T, np.full(len(iterates), 1e3)])
        assert nnls(points, np.append(plan, 1e3))[1] < 1e-3


@pytest.mark.parametrize("form", [{"bundles": 4}, {"textbook": True}, PLAIN], ids=str)
def test_the_files_hold_the_residuals_and_the_last_weights(out, form):
    options = {"module": FARMER, "scenarios": 8, "gap": 1e-6, "extensions": Recorder}
    run = solve_case(out=out(), **form, **options)
    seen, history = Recorder.last.seen, run.table("convergence")
    plans, average, rho = seen("plans"), seen("xbars"), seen("rho")
    assert average[:, 0] == approx(plans.mean(axis=1))
    assert np.diff(seen("W"), axis=0) == approx((rho * (plans - average))[1:], abs=1e-6)
    primal = np.sqrt(((plans - average) ** 2).mean(axis=1).sum(axis=1))
    dual = np.linalg.norm(rho[1:, 0] * np.diff(average[:, 0], axis=0), axis=1)
    assert history.primal_residual.to_numpy() == approx(primal, abs=1e-9)
    assert history.dual_residual[1:].to_numpy() == approx(dual, abs=1e-9)
    assert history.rho.to_numpy() == approx(np.median(rho[:, 0], axis=1))
    weights = run.table("weights")
    assert list(weights) == ["subproblem", "variable", "weight"]
    table = weights.pivot(index="subproblem", columns="variable", values="weight")
    assert table.to_numpy() == approx(seen("W")[-1])
    assert table.sum().to_numpy() == approx(0, abs=1e-6)


@pytest.mark.long
def test_converged_weights_make_each_scenario_content_with_the_plan(out, never_converges):
    """With them as prices, the scenarios alone can do no better than the optimum."""
    run = solve_case(out=out(), module=FARMER, textbook=True, gap=1e-7, max_iterations=120)
    assert_brackets(run, -108_390)
    total = 0
    for name, own in run.table("weights").groupby("subproblem"):
        model = farmer.scenario_creator(name)
        model.cost.expr += sum(
            w * model.find_component(v) for v, w in zip(own.variable, own.weight, strict=True)
        )
        pyo.SolverFactory("appsi_highs").solve(model)
        total += pyo.value(model.cost) / 3
    assert total == approx(-108_390, rel=1e-3)


@given(st.integers(1, 9), st.integers(0, 40), st.integers(0, 40))
def test_any_count_of_bundles_is_shared_among_any_ranks(ranks, more_bundles, more_scenarios):
    bundles = ranks + more_bundles
    count, found = bundles + more_scenarios, []
    shares = [np.array(share(rank, count, ranks)) for rank in range(ranks)]
    for rank, local in enumerate(shares):
        world = SimpleNamespace(rank=rank, size=ranks, gather=lambda _: list(map(len, shares)))
        own = SimpleNamespace(ranks=world, count=count, local=local)
        found += local_bundles(own, bundles)
    assert len(found) == bundles
    assert all(found)
    assert [index for run in found for index in run] == list(range(count))
