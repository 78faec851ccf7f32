"""The default case, end to end."""

import re
import sys
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import CREATORS, FOUR_DAYS, assert_brackets, gridhedge, long, run_command, with_plan
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from gridhedge import ScenarioCreator, evaluate_plan, export_mps, load_case, load_run, solve_case
from gridhedge.power.model.build import first_stage
from gridhedge.power.problem import PlanningProblem, ScenarioSet, make_setting
from gridhedge.power.switches import PRESETS
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.sources.compiler.model import compile_model

SHORT = {"time.periods": [2030, 2050]}
BOTH_READINGS = {"tariff.around_bands_per_kwh": 10, "demand.shifting_rule": "price"}


@pytest.fixture(scope="module")
def seven(tmp_path_factory):
    return solve_case(out=tmp_path_factory.mktemp("seven"), method="ef", scenarios=7, gap=1e-7)


@pytest.mark.parametrize(
    ("method", "scenarios", "ranks"),
    [
        long("lshaped", "paper", 2),
        long("lshaped", "paper", 1),
        long("ph", "paper", 1),
        long("ph", "paper", 2),
        *(long(method, 7, ranks) for method in ("ph", "lshaped") for ranks in (1, 2)),
    ],
)
def test_decomposition_brackets_the_optimum(request, out, method, scenarios, ranks):
    folder, optimum = out(), request.getfixturevalue("exact" if scenarios == "paper" else "seven")
    assert optimum.gap <= 1e-7
    options = ("--method", method, "--scenarios", scenarios, "--out", folder)
    done = gridhedge("solve", *options, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Reached the gap") == 1
    run = load_run(folder)
    assert run.summary["ranks"] == ranks
    assert run.objective - run.summary["lower_bound"] <= 1e-3 * run.objective
    assert_brackets(run, optimum.objective)
    assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-9)


@pytest.mark.long
def test_textbook_hedging_brackets_the_optimum(out, exact):
    run = solve_case(out=out(), textbook=True, gap=0.005, ranks=2)
    assert run.status == "converged"
    assert_brackets(run, exact.objective)


@pytest.mark.long
def test_a_loose_extensive_form_brackets_the_optimum(out, exact):
    run = solve_case(out=out(), method="ef", ranks=2)
    assert run.gap <= 1e-3
    assert_brackets(run, exact.objective)


def stock(*arguments, **options):
    command = (sys.executable, "-m", "mpisppy.generic_cylinders", *arguments)
    done = run_command(*command, env={"PYTHONPATH": str(CREATORS)}, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.long
def test_stock_mpisppy_finds_the_same_optimum(exact):
    printed = stock("--module-name", "paper", "--EF", "--EF-solver-name", "highs")
    assert float(re.search(r"EF objective: (\S+)", printed)[1]) == approx(exact.objective, rel=1e-6)


@pytest.mark.long
def test_stock_hub_and_spokes_bracket_the_optimum_of_a_sample(out):
    run = solve_case(out=out(), scenarios=3, seed=4, overrides={"time.periods": [2030]}, gap=1e-7)
    printed = stock(
        *("--module-name", "sampled", "--num-scens", 3, "--sample-seed", 4),
        *("--case-set", "time.periods=[2030]", "--solver-name", "highs", "--default-rho", 1),
        *("--linearize-proximal-terms", "--max-iterations", 5, "--lagrangian", "--xhatshuffle"),
        ranks=3,
    )
    last = printed.partition("Statistics at termination")[2].splitlines()[2]
    bound, incumbent = map(float, re.findall(r"\d+\.\d{4}\b", last)[:2])
    assert 0.8 * run.objective < bound <= run.objective * (1 + 1e-7)
    assert run.objective * (1 - 1e-7) <= incumbent < 1.5 * run.objective


@pytest.mark.parametrize(("model", "reading"), [*((m, {}) for m in PRESETS), ("m2", BOTH_READINGS)])
def test_the_template_gives_the_creators_own_matrices(model, reading):
    changes = reading | {
        "time.periods": [2045, 2050],
        "technologies.gas_open_cycle.unit_size_mw": 50,
        "groups.industrial.minimum_share": 0.8,
        "policy.fuel_share_cap.gas": 0.3,
    }
    case = load_case(overrides=changes)
    problem = PlanningProblem(make_setting(case, PRESETS[model]), ScenarioSet(case, 4, seed=3))
    for index in (0, 3):
        pyomo_model = ScenarioCreator(case, model=model, seed=3).sampled(index)
        declared = first_stage(pyomo_model)
        assert pyomo_model._mpisppy_node_list[0].nonant_vardata_list == declared
        names = {variable.name for variable in declared}
        others = [v for v in pyomo_model.component_data_objects(pyo.Var) if v.name not in names]
        theirs = compile_model(pyomo_model, declared + others).program
        ours = problem.program(index)
        # Pyomo may state a row the other way round.
        signs = np.sign((ours.matrix * theirs.matrix).sum(axis=1))
        assert abs(ours.matrix - theirs.matrix * signs[:, None]).max() < 1e-9
        sides = np.sort([signs * theirs.row_lower, signs * theirs.row_upper], axis=0)
        np.testing.assert_allclose([ours.row_lower, ours.row_upper], sides, 1e-10, 1e-9)
        for name in ("cost", "offset", "lower", "upper", "integer"):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-10, 1e-9)


@pytest.mark.parametrize("method", ["ef", long("ph"), long("lshaped")])
def test_one_scenario_equals_the_deterministic_model(out, method):
    model = ScenarioCreator(overrides=SHORT).named("central")
    pyo.SolverFactory("highs").solve(model)
    run = solve_case(out=out(), overrides=SHORT, scenarios="central", method=method, gap=1e-6)
    assert run.objective == approx(pyo.value(model.total_cost), rel=1e-6)


def test_hourly_results_obey_the_physics_and_the_tariff(exact):
    hourly = exact.table("hourly")
    assert len(hourly) == 5 * 6 * 8 * 24
    supply = hourly.filter(like="generation_").sum(axis=1) + hourly.discharge_mw - hourly.charge_mw
    np.testing.assert_allclose(supply + hourly.unserved_mw, hourly.demand_mw, atol=1e-5)
    groups = hourly.filter(regex=r"^demand_.+_mw$")
    assert groups.shape[1] == 4
    np.testing.assert_allclose(groups.sum(axis=1), hourly.demand_mw, atol=1e-5)
    assert hourly.price_fcfa_per_kwh.between(65 - 1e-6, 125 + 1e-6).all()
    assert hourly.price_fcfa_per_kwh.max() > 120

    level = hourly.state_of_charge_mwh.to_numpy().reshape(-1, 24)
    flow = (0.95 * hourly.charge_mw - hourly.discharge_mw / 0.95).to_numpy().reshape(-1, 24)
    np.testing.assert_allclose(level - np.roll(level, 1, axis=1), flow, atol=1e-5)
    assert level.max() > 1000
    assert (np.minimum(hourly.charge_mw, hourly.discharge_mw) < 1e-6).all()
    installed = exact.table("capacity").pivot(index="period", columns="technology")["installed"]
    limits = {"state_of_charge_mwh": "storage_energy", "generation_solar_mw": "solar"}
    for column, asset in (
        limits | dict.fromkeys(["charge_mw", "discharge_mw"], "storage_power")
    ).items():
        assert hourly[column].between(-1e-6, hourly.period.map(installed[asset]) + 1e-5).all()

    central = hourly[hourly.scenario == "central"]
    weight = central.baseline_demand_mw * central.weight_days
    mean = (central.price_fcfa_per_kwh * weight).groupby(central.period).sum()
    reference = exact.table("indicators").mean_price_fcfa_per_kwh[0]
    assert (mean / weight.groupby(central.period).sum() <= reference + 1e-6).all()


def test_a_flat_tariff_shifts_nothing(out):
    flat = {f"tariff.bands.{band}.price_per_kwh": 90 for band in ("off_peak", "mid_peak", "peak")}
    for pinned in (
        {"switches.dynamic_tariff": False},
        {"tariff.floor_per_kwh": 90},  # with affordability, this leaves no room for a premium
    ):
        run = solve_case(out=out(), overrides=SHORT | flat | pinned, scenarios="central")
        hourly = run.table("hourly")
        np.testing.assert_allclose(hourly.price_fcfa_per_kwh, 90, atol=1e-5)
        np.testing.assert_allclose(hourly.demand_mw, hourly.baseline_demand_mw, atol=1e-3)


def test_2022_is_calibrated(exact):
    base = exact.table("indicators").query("period == 2022")
    assert len(base) == 5
    np.testing.assert_allclose(base.average_cost_fcfa_per_kwh, 83.8)
    np.testing.assert_allclose(base.subsidy_rate_pct, 27.5)
    np.testing.assert_allclose(base.renewable_share_pct, 21.4, atol=1.5)


def test_release_0_1s_case_keeps_its_objective(out):
    assert solve_case(FOUR_DAYS, out=out(), method="ef", gap=1e-7).objective == approx(
        10_997_729.93, rel=1e-7
    )


def test_the_plan_for_the_central_scenario_rents_plant_and_sheds_little(out):
    stressed = evaluate_plan(solve_case(out=out(), model="m0"), out=out(), scenarios="paper")
    indicators = stressed.table("indicators")
    assert indicators.unserved_pct.max() < 0.3
    assert indicators.emergency_mw.max() > 100
    assert indicators.revenue_linearisation_error_pct.abs().max() < 1e-6


def test_the_programmes_revenue_is_close_and_its_costs_add_up(exact):
    assert 0 < exact.table("indicators").revenue_linearisation_error_pct.abs().max() < 1.5
    costs = exact.table("scenario_costs")
    parts = costs[["cash", "lost_load", "penalties", "welfare"]].sum(axis=1)
    np.testing.assert_allclose(parts, costs.objective, rtol=1e-9)


def test_slopes_that_no_scenario_uses_are_zero(out):
    run = solve_case(out=out(), overrides=SHORT, method="ph", gap=0.01)
    unused = run.table("hourly").groupby(["period", "hour"]).signal.max() <= 0
    slopes = run.table("tariff").set_index(["period", "hour"]).up_slope_fcfa_per_kwh
    assert unused.any()
    assert (slopes[unused] == 0).all()


@pytest.fixture(
    scope="module",
    params=[{}, BOTH_READINGS, *(long(dict([each])) for each in BOTH_READINGS.items())],
    ids=str,
)
def setting(request):
    case = load_case(overrides=SHORT | request.param | {"groups.industrial.minimum_share": 0.85})
    setting = make_setting(case, PRESETS["m2"])
    return PlanningProblem(setting, ScenarioSet(case, 10_000, seed=11))


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), index=st.integers(0, 9999), most=st.sampled_from([0, 300, 3e4]))
def test_random_valid_plans_are_feasible_in_random_scenarios(setting, seed, index, most):
    rng, problem = np.random.default_rng(seed), setting
    program, first = problem.program(index), len(problem.first_stage)
    # A random corner of the first-stage set, the hardest kind of plan.
    rows = np.diff(program.matrix[:, first:].indptr) == 0
    corner = replace(
        program,
        cost=np.append(rng.normal(size=first), np.zeros(len(program.cost) - first)),
        upper=np.minimum(program.upper, np.maximum(program.lower, 0) + most + 60),
        row_lower=np.where(rows, program.row_lower, -np.inf),
        row_upper=np.where(rows, program.row_upper, np.inf),
    )
    plan = solve_lp(corner).point[:first]
    assert solve_lp(with_plan(program, plan)).status is Status.OPTIMAL


def test_the_exported_file_has_the_same_optimum(out):
    path = export_mps(out=out().with_suffix(".mps"), overrides=SHORT, scenarios=2, model="m1")
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    run = solve_case(out=out(), overrides=SHORT, scenarios=2, model="m1", gap=1e-7)
    assert highs.getObjectiveValue() == approx(run.objective, rel=1e-6)
    assert highs.getLp().col_names_[: len(run.plan)] == list(run.plan)


@pytest.mark.long
def test_whole_units_get_a_feasible_plan_and_a_true_bound(out):
    sizes = {"gas_combined_cycle": 400, "gas_open_cycle": 150}
    changes = SHORT | {f"technologies.{name}.unit_size_mw": mw for name, mw in sizes.items()}
    options = {"overrides": changes, "scenarios": 2}
    optimum = solve_case(out=out(), method="ef", gap=1e-7, **options).objective
    assert optimum > solve_case(out=out(), overrides=SHORT, scenarios=2, gap=1e-6).objective + 100
    for method in ("ph", "lshaped"):
        run = solve_case(out=out(), method=method, **options)
        assert run.status == "converged"
        assert_brackets(run, optimum)
        built = run.table("capacity").query("technology in @sizes")
        units = built.built / built.technology.map(sizes)
        np.testing.assert_allclose(units, units.round(), atol=1e-6)


@pytest.mark.long
def test_a_pilot_sample_leaves_the_bounds_true(out):
    options = {"overrides": {"time.periods": [2040]}, "scenarios": 43, "model": "m1"}
    optimum = solve_case(out=out(), method="ef", gap=1e-7, **options).objective
    assert_brackets(solve_case(out=out(), method="lshaped", **options), optimum)
    assert_brackets(solve_case(out=out(), method="ph", ranks=3, **options), optimum)
