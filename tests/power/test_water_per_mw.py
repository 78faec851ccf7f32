"""Energy budgets that grow with capacity, solved by hand. See `TINY` for the units.

Demand is a flat 100 MW. Each MW of it that gas serves costs 100 + 20 x 8.76 = 275.2 a year.
"""

import highspy
import numpy as np
import pytest
from helpers import ISLAND, TINY, assert_brackets, assert_refused, gridhedge, tiny_case
from pytest import approx

from gridhedge import Case, InputError, ScenarioCreator, export_mps, load_case, solve_case
from gridhedge.power.case import save_case
from gridhedge.power.distortions import case_warnings
from gridhedge.power.scenarios.draws import named_scenario, undisturbed
from gridhedge.power.scenarios.merit import merit_order
from gridhedge.power.scenarios.reduction import features
from gridhedge.power.scenarios.system import System

GAS = 275.2
DAY = TINY["days"]["day"]


def site(capex, mw=80, **more):
    dam = {"buildable": True, "capex_usd_per_kw": capex, "life_years": 1, "max_capacity_mw": mw}
    return {"technologies.dam": dam | more}


def river(**budget):
    return {"energy_budgets": {"river": {"technology": "dam"} | budget}}


def plant(name, mw, first_year=2000, last_year=2050):
    years = {"first_year": first_year, "last_year": last_year}
    return {f"fleet.{name}": {"technology": "dam", "capacity_mw": mw} | years}


HALF_LOAD = river(gwh_per_mw=4.38)
NOT_BUILDABLE = {"technologies.dam": {"capex_usd_per_kw": 1}}
LEVELISED = site(None, levelised_per_kwh=10)
# One MW runs all through the wet season, and at a quarter in the dry one.
SEASONS = {
    "days": {
        "rain": DAY | {"weight_days": 165, "season": "wet"},
        "dust": DAY | {"weight_days": 200, "season": "dry"},
    },
    "energy_budgets": {
        "flood": {"technology": "dam", "season": "wet", "gwh_per_mw": 5},
        "ebb": {"technology": "dam", "season": "dry", "gwh_per_mw": 1.2},
    },
}
GAS_IN_SEASONS = 80 * 100 + 20 * (20 * 3.96 + 80 * 4.8)
DROUGHT = {
    "scenarios": {
        "central": {"probability": 0.5},
        "dry": {"probability": 0.5, "energy_change": {"dam": -0.5}},
    }
}

# The changes, the dam's capacity in 2025 if it is buildable, and the objective.
CASES = {
    "all the water needs the whole site": (site(120) | HALF_LOAD, 80, 80 * 120 + 60 * GAS),
    "a dam that is too dear for its water": (site(150) | HALF_LOAD, 0, 100 * GAS),
    "turbines on a river of fixed size": (
        site(120) | river(gwh=350.4, gwh_per_mw=0),
        40,
        40 * 120 + 60 * GAS,
    ),
    "the fleet has gwh and new plant gwh_per_mw": (
        site(50, 140) | plant("old", 100) | river(gwh=438, gwh_per_mw=2.19),
        140,
        40 * 50 + 40 * GAS,
    ),
    "without gwh the fleet has gwh_per_mw too": (
        site(120) | plant("old", 30) | HALF_LOAD,
        80,
        50 * 120 + 60 * GAS,
    ),
    "water retires with its plant": (
        NOT_BUILDABLE
        | plant("old", 60, last_year=2025)
        | plant("young", 40)
        | HALF_LOAD
        | {"time.periods": [2025, 2026]},
        None,
        (50 + 80) * GAS,
    ),
    "by year": (site(50) | river(gwh_per_mw={2024: 4.38, 2026: 0}), 80, 80 * 50 + 80 * GAS),
    "by season": (site(50) | SEASONS, 80, 80 * 50 + GAS_IN_SEASONS),
    "a drought": (site(50) | HALF_LOAD | DROUGHT, 80, 80 * 50 + 80 * 100 + 20 * 8.76 * 70),
    "a levelised cost is paid on the water": (LEVELISED | HALF_LOAD, 80, 3504 + 60 * GAS),
    "a levelised cost by season": (LEVELISED | SEASONS, 80, 800 * (3.96 + 1.2) + GAS_IN_SEASONS),
}


def solve(changes, folder):
    options = {"model": "m0", "overrides": {"switches.uncertainty": True}}
    return solve_case(tiny_case(changes), out=folder, method="ef", gap=1e-9, **options)


@pytest.mark.parametrize("name", CASES)
def test_on_paper(out, name):
    changes, dam, objective = CASES[name]
    run = solve(changes, out())
    assert run.plan.get("capacity[dam,2025]") == approx(dam, abs=1e-6)
    assert run.objective == approx(objective)
    assert run.table("expected").cash_cost_million[1:].sum() == approx(objective)
    assert run.summary["warnings"] == []
    assert load_case(run.folder / "case") == tiny_case(changes)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_site_is_built_in_full_if_its_water_pays_for_it(out, seed):
    capex, mw, old, gwh_per_mw = np.random.default_rng(seed).uniform(1, [200, 60, 40, 8.76])
    changes = site(capex, old + mw) | plant("old", old) | river(gwh_per_mw=gwh_per_mw)
    saved = GAS * gwh_per_mw / 8.76
    optimum = 100 * GAS - old * saved - mw * max(saved - capex, 0)
    assert solve(changes, out()).objective == approx(optimum)


def test_the_price_signal_spends_the_water_of_the_reference_plan():
    """At 40 MW the dam has water for half of the day, and spends it on the peak."""
    peaky = {"days.day.load": [100] * 12 + [200] * 12, "demand.base_year_gwh": 1314}
    system = System(tiny_case(site(50) | HALF_LOAD | peaky), (2025,))
    dispatch = merit_order(system, undisturbed(system), np.array([[200.0], [40.0]]))
    assert dispatch.generation_mw[1].ravel() == approx([0] * 12 + [40] * 12, abs=1e-6)


def test_a_reduction_tells_a_drought_from_a_normal_year():
    system = System(tiny_case(site(50) | HALF_LOAD | DROUGHT), (2025,))
    scenarios = [named_scenario(system, name) for name in ("central", "dry")]
    central, dry = features([[own] for own in scenarios], np.array([0.5, 0.5]))
    assert np.linalg.norm(central - dry) == approx(2)  # each lies one deviation from the mean


@pytest.mark.long
def test_every_method_and_export_has_the_same_optimum(out, tmp_path):
    dam = site(3300, 20, life_years=50, renewable=True)["technologies.dam"]
    values = load_case(ISLAND).model_dump()
    values["technologies"]["dam"] = dam
    values["scenarios"]["dear diesel"]["energy_change"] = {"dam": -0.3}
    case = Case.model_validate(values | river(gwh_per_mw=3.065))
    exact = solve_case(case, out=out(), method="ef", gap=1e-7)
    for method in ("lshaped", "ph"):
        run = solve_case(case, out=out(), method=method)
        assert run.status == "converged"
        assert_brackets(run, exact.objective)
    used = exact.table("indicators").query("period == 2040").generation_dam_gwh
    water = 3.065 * exact.plan["capacity[dam,2040]"]
    assert used.tolist() == approx([water, water, 0.7 * water])
    assert water > 0

    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(export_mps(case, out=tmp_path / "dam.mps")))
    highs.run()
    smps = solve_case(smps=export_mps(case, out=tmp_path / "dam.smps"), out=out(), method="ef")
    assert [highs.getObjectiveValue(), smps.objective] == approx([exact.objective] * 2)


def test_a_fixed_budget_on_buildable_plant_is_solved_with_a_warning(tmp_path):
    save_case(tiny_case(site(120) | river(gwh=350.4)), folder := tmp_path / "case")
    remedy = "Give gwh_per_mw in place of gwh (4.38 for a site of 80 MW)"
    checked = gridhedge("check", folder)
    assert checked.returncode == 0
    assert "energy_budgets.csv, row 2 (river), gwh: this budget is fixed" in checked.stdout
    assert remedy in checked.stdout
    assert "valid" not in checked.stdout.replace(str(folder), "")

    run = solve_case(folder, out=tmp_path / "run", model="m0", method="ef")
    assert run.objective == approx(40 * 120 + 60 * GAS)
    (warning,) = run.summary["warnings"]
    assert warning.startswith("energy_budgets.csv, row 'river', gwh: ")
    assert remedy in warning
    with pytest.warns(UserWarning, match="this budget is fixed"):
        ScenarioCreator(folder, model="m0").named("central")

    (folder / "energy_budgets.csv").write_text("budget,technology,GWh per MW\nriver,dam,4.38\n")
    assert "is a valid case" in gridhedge("check", folder).stdout
    assert solve_case(folder, out=tmp_path / "again", model="m0").objective == approx(26_112)


FIXED = river(gwh=200)
RETIRES = plant("old", 60, last_year=2024)
WARNED = {
    "more plant on an old river": (site(50) | plant("old", 30) | FIXED, "no energy of its own"),
    "a site of several units": (site(50, unit_size_mw=40) | FIXED, "a part of the site"),
    "a site of one unit": (site(50, unit_size_mw=80) | FIXED, None),
    "a site that is full": (site(50) | plant("old", 80) | FIXED, None),
    "a site that opens too late": (site(50, first_build_year=2030) | FIXED, None),
    "no water at all": (site(50) | river(gwh=0), None),
    "one of two dams retires": (
        NOT_BUILDABLE | RETIRES | plant("young", 40) | FIXED,
        "100 MW of dam in 2024 and 40 MW in 2025",
    ),
    "a second dam is committed": (
        NOT_BUILDABLE | plant("old", 60) | plant("new", 40, first_year=2025) | FIXED,
        "60 MW of dam in 2024 and 100 MW in 2025",
    ),
    "new plant inherits water": (
        site(50) | RETIRES | river(gwh=200, gwh_per_mw=3),
        "60 MW of dam in 2024 and 0 MW in 2025",
    ),
    "the only dam retires": (NOT_BUILDABLE | RETIRES | FIXED, None),
    "the budget follows the fleet": (
        NOT_BUILDABLE | RETIRES | plant("young", 40) | river(gwh={2024: 500, 2025: 200}),
        None,
    ),
    "the budget is said to be fixed": (
        NOT_BUILDABLE | RETIRES | plant("young", 40) | river(gwh=200, gwh_per_mw=0),
        None,
    ),
}


@pytest.mark.parametrize("name", WARNED)
def test_a_budget_gets_a_warning_only_if_its_capacity_can_change(name):
    changes, words = WARNED[name]
    assert [words in text for text in case_warnings(tiny_case(changes))] == [True] * bool(words)


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        ({}, "give gwh, gwh_per_mw or both"),
        ({"gwh_per_mw": -1}, "greater than or equal to 0"),
        ({"gwh": 5, "gwh_per_mw": 1}, "engines is not buildable"),
    ],
)
def test_a_budget_that_cannot_be_meant_is_refused(budget, message):
    changes = {"energy_budgets.river": {"technology": "engines"} | budget}
    with pytest.raises(InputError, match=message):
        load_case(ISLAND, changes | {"technologies.engines.buildable": False})


def test_check_doubts_more_than_a_mw_can_generate_and_refuses_text(tmp_path):
    save_case(tiny_case(site(50) | river(gwh_per_mw=4380)), folder := tmp_path / "case")
    assert "gwh_per_mw: 4380 is unusually large; is it in MWh?" in gridhedge("check", folder).stdout
    (folder / "energy_budgets.csv").write_text("budget,technology,gwh_per_mw\nriver,dam,much\n")
    assert_refused(gridhedge("check", folder), "energy_budgets.csv, row 2 (river), gwh_per_mw")
