"""Second-stage values and duals, against a plant solved by hand and against finite differences."""

import json
import pickle

import plant
import pyomo.environ as pyo
import pytest
from helpers import FORMS, gridhedge, long, tiny_case
from pytest import approx

from gridhedge import InputError, ScenarioCreator, from_case, from_creator, load_run, solve_problem


def assert_as_by_hand(values, duals, name, sign=1, integer=False):
    _, own_values, own_duals = plant.by_hand(name, integer)
    assert dict(values) == approx(own_values, abs=1e-5)
    assert dict(duals) == approx({row: sign * dual for row, dual in own_duals.items()}, abs=1e-6)


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("sign, integer", [(1, False), (-1, True), long(-1, False), long(1, True)])
@pytest.mark.parametrize("make", [plant.as_creator, long(plant.as_arrays), long(plant.as_smps)])
def test_values_and_duals_are_those_found_by_hand(make, sign, integer, form, tmp_path):
    result = solve_problem(make(tmp_path, sign, integer), gap=1e-8, **form)
    assert result.status == "converged"
    assert result.objective == approx(sign * plant.optimum(integer))
    assert result.plan.to_dict() == approx({"x": 20})
    costs = result.scenario_costs.set_index("scenario")
    assert costs.probability.to_dict() == approx(plant.PROBABILITY)
    for name in plant.DEMAND:
        assert costs.objective[name] == approx(sign * plant.by_hand(name, integer)[0])
        assert_as_by_hand(result.second_stage(name), result.duals(name), name, sign, integer)


@pytest.mark.parametrize("form", [FORMS[0], *map(long, FORMS[1:])], ids=str)
@pytest.mark.parametrize("integer", [False, True])
def test_cvar_does_not_weight_the_duals(integer, form, tmp_path):
    problem = plant.as_arrays(tmp_path, integer=integer)
    result = solve_problem(problem, cvar_weight=2, cvar_alpha=0.6, gap=1e-8, **form)
    assert result.objective == approx(
        plant.optimum(integer) + 2 * plant.by_hand("high", integer)[0]
    )
    for name in plant.DEMAND:
        assert_as_by_hand(result.second_stage(name), result.duals(name), name, integer=integer)


def slopes(model, plan, row, step=1e-3):
    """Return the slopes of a Pyomo model's optimum on both sides of a constraint's position."""
    for name, value in plan.items():
        model.find_component(name).fix(value, skip_validation=True)
    constraint, optima = model.find_component(row), []
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    for move in (-step, 0, step):
        constraint.set_value((lower, body - move, upper))
        found = pyo.SolverFactory("highs").solve(model, load_solutions=False)
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        if pyo.check_optimal_termination(found):
            model.solutions.load_from(found)
            optima.append(pyo.value(objective))
        else:  # a plan at the edge of the feasible ones has a slope on one side only
            assert move
            optima.append(objective.sense * float("inf"))
    return (optima[1] - optima[0]) / step, (optima[2] - optima[1]) / step


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_duals_are_finite_differences(sign, form):
    result = solve_problem(from_creator(plant.scenario_creator, plant.DEMAND, sign=sign), **form)
    for name in plant.DEMAND:
        for row, dual in result.duals(name).items():
            found = slopes(plant.scenario_creator(name, sign), result.plan, row)
            assert found == approx((dual, dual), abs=1e-5), (name, row)


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_cases_duals_are_its_fuel_cost_and_finite_differences(form):
    """Gas costs 20 a MWh and is never short, so a MW in one hour of 365 days costs 7.3 million."""
    scenarios = {"central": {"probability": 0.25}, "other": {"probability": 0.75}}
    case = tiny_case(
        {
            "scenarios": scenarios,
            "reliability.reserve_margin": 0.2,
            "reliability.emergency_usd_per_kw_year": 500,
        }
    )
    result = solve_problem(from_case(case, model="m1"), gap=1e-7, **form)
    duals, values = result.duals("other"), result.second_stage("other")
    assert values.filter(like="generation_mw[").tolist() == approx([100] * 24)
    assert duals.filter(like="balance[").tolist() == approx([7.3] * 24)
    for row in duals.groupby(lambda name: name.partition("[")[0]).head(1).index:
        found = slopes(ScenarioCreator(case, model="m1").named("other"), result.plan, row)
        assert min(found) - 1e-3 <= duals[row] <= max(found) + 1e-3, row


def test_a_creators_denouement_gets_its_solved_models():
    seen = {}

    def denouement(rank, name, model):
        seen[name] = pyo.value(model.cost)

    solve_problem(
        from_creator(plant.scenario_creator, plant.DEMAND, scenario_denouement=denouement)
    )
    assert seen == approx({name: plant.by_hand(name)[0] for name in plant.DEMAND})


def test_a_result_never_answers_from_data_that_have_changed(monkeypatch):
    result = solve_problem(from_creator(plant.scenario_creator, plant.DEMAND))
    copy = pickle.loads(pickle.dumps(result))  # which has to build the scenario again
    monkeypatch.setitem(plant.DEMAND, "low", 11)
    assert_as_by_hand(result.second_stage("low"), result.duals("low"), "low")
    with pytest.raises(InputError, match="scenario low have changed since the solve"):
        copy.duals("low")


def test_an_unknown_scenario_is_refused(tmp_path):
    with pytest.raises(InputError, match="no scenario 'huge'; they run from low to high"):
        solve_problem(plant.as_arrays(tmp_path)).duals("huge")


@pytest.mark.parametrize(
    "method, ranks, sign, integer",
    [
        ("lshaped", None, -1, False),
        long("ef", None, 1, True),
        long("ph", 2, -1, True),
        long("lshaped", 2, 1, False),
    ],
)
def test_solve_and_evaluate_write_the_second_stage(method, ranks, sign, integer, tmp_path, out):
    plant.as_smps(tmp_path, sign, integer)
    solve = ["solve", "--smps", tmp_path / "plant.cor", "--method", method, "--gap", 1e-8]
    solved, evaluated = out(), out()
    for words, folder in (
        (solve + ["--maximise"] * (sign < 0), solved),
        (["evaluate", solved], evaluated),
    ):
        done = gridhedge(*words, "--second-stage", "--out", folder, ranks=ranks)
        assert done.returncode == 0, done.stderr
        values, duals = (load_run(folder).table(name) for name in ("second_stage", "duals"))
        assert list(values) == ["scenario", "variable", "value"]
        assert list(duals) == ["scenario", "constraint", "dual"]
        assert values.scenario.unique().tolist() == list(plant.DEMAND)
        values = values.set_index(["scenario", "variable"]).value
        duals = duals.set_index(["scenario", "constraint"]).dual
        for name in plant.DEMAND:
            assert_as_by_hand(values[name], duals[name], name, sign, integer)


_MODULE = """\
import json, pathlib, sys
sys.path.insert(0, {support!r})
import plant
import pyomo.environ as pyo
from plant import scenario_names_creator

def scenario_creator(name):
    model = plant.scenario_creator(name, sign=-1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model

def scenario_denouement(rank, name, model):
    values = dict((each, model.component(each).value) for each in plant.PRICES)
    duals = dict((row, model.dual[model.component(row)]) for row in plant.ROWS)
    with pathlib.Path(__file__).with_name(name + ".json").open("x") as file:
        json.dump([rank, pyo.value(model.cost), values, duals], file)
"""


@pytest.mark.parametrize("ranks", [None, long(2)])
def test_a_modules_denouement_gets_each_solved_model_once(ranks, tmp_path, out):
    module = tmp_path / "watched.py"
    module.write_text(_MODULE.format(support=plant.__file__.rpartition("/")[0]))
    done = gridhedge("solve", "--module", module, "--gap", 1e-8, "--out", out(), ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "scenario_denouement" not in done.stderr
    seen = {name: json.loads((tmp_path / f"{name}.json").read_text()) for name in plant.DEMAND}
    assert {rank for rank, *_ in seen.values()} == set(range(ranks or 1))
    for name, (_, objective, values, duals) in seen.items():
        assert objective == approx(-plant.by_hand(name)[0])
        assert_as_by_hand(values, duals, name, sign=-1)
