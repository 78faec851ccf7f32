"""A case with hydro, trade, must-run plant and a carbon cap, against PyPSA."""

import numpy as np
import pytest
from helpers import METHODS, assert_brackets, tiny_case
from pytest import approx

from gridhedge import solve_case
from gridhedge.power.case.files import revise
from gridhedge.power.problem import PlanningProblem, make_setting
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.power.switches import PRESETS
from gridhedge.solve.recourse.blocks import Layout

RNG, HOUR = np.random.default_rng(3), np.arange(24)
WEIGHTS = {"wet": 150, "dry": 215}
LOAD = (100 + 40 * np.sin(HOUR / 4) + RNG.uniform(0, 25, (2, 24))).round(1)
SUN = (np.outer([0.5, 0.8], np.maximum(np.sin((HOUR - 6) * np.pi / 12), 0))).round(3)
PRICE = RNG.uniform(10, 130, 24).round(1)
WATER_GWH, CAP_MT, LOSS = 260, 0.2, 0.06
# Probability, and the changes in water and in the price of gas.
SCENARIOS = {"central": (0.5, 0, 0), "drought": (0.3, -0.4, 0), "gas shock": (0.2, 0, 0.8)}


def case():
    old = {"first_year": 2000, "last_year": 2050}
    return tiny_case(
        {
            "demand.base_year_gwh": LOAD.sum(axis=1) @ list(WEIGHTS.values()) / 1e3,
            "days": {
                name: {
                    "weight_days": weight,
                    "load": load.tolist(),
                    "temperature_c": [25] * 24,
                    "profiles": {"sun": sun.tolist()},
                }
                for (name, weight), load, sun in zip(WEIGHTS.items(), LOAD, SUN, strict=True)
            },
            "fuels.coal": {"tco2_per_mmbtu": 0.1, "price_usd_per_mmbtu": 6},
            "fuels.gas.price_usd_per_mmbtu": 4,
            "technologies.coal": {
                "fuel": "coal",
                "heat_rate_mmbtu_per_mwh": 10,
                "availability": 0.9,
                "must_run_share": 0.4,
            },
            "technologies.hydro": {"variable_usd_per_mwh": 1},
            "technologies.solar": {
                "buildable": True,
                "profile": "sun",
                "capex_usd_per_kw": 120,
                "life_years": 1,
            },
            "fleet": {
                "dam": old | {"technology": "hydro", "capacity_mw": 70},
                "old": old | {"technology": "coal", "capacity_mw": 30},
            },
            "energy_budgets": {"lake": {"technology": "hydro", "gwh": WATER_GWH}},
            "links": {
                "east": {
                    "import_mw": 45,
                    "export_mw": 25,
                    "loss_share": LOSS,
                    "hourly_price": PRICE.tolist(),
                }
            },
            "policy.carbon_cap_mt": CAP_MT,
            "policy.carbon_price_usd_per_t": 5,
            "scenarios": {
                name: {
                    "probability": chance,
                    "energy_change": {"hydro": water},
                    "price_change": {"gas": gas},
                }
                for name, (chance, water, gas) in SCENARIOS.items()
            },
        }
    )


def solve(out, method):
    options = {"model": "m0", "overrides": {"switches.uncertainty": True}}
    return solve_case(case(), out=out, method=method, gap=1e-7, **options)


def test_all_methods_agree_and_every_feature_binds(out):
    runs = [solve(out(), method) for method in METHODS]
    for run in runs:
        assert run.status == "converged"
        assert_brackets(run, runs[0].objective, slack=2e-7)
    found = runs[0].table("indicators").query("period == 2025").set_index("scenario")
    assert found.generation_hydro_gwh.tolist() == approx([260, 156, 260])
    assert found.emissions_mt.max() == approx(CAP_MT)
    assert runs[0].table("hourly").generation_coal_mw.min() == approx(30 * 0.9 * 0.4)
    assert (found[["import_east_gwh", "export_east_gwh"]] > 1).all(axis=None)


@pytest.mark.long
def test_the_report_shows_trade_and_what_each_scenario_changes(out):
    run = solve_case(case(), out=out(), model="m1", report=True)
    page = (run.folder / "report.html").read_text(encoding="utf-8").replace("\u00a0", " ")
    for words in ("imports, % of demand", "hydro energy, %", "gas price, %", "cap on a year"):
        assert words in page


def test_periods_stay_separate_blocks():
    later = revise(case(), {"time.periods": [2025, 2030, 2035], "fuels.gas.take_or_pay_mmbtu": 1e6})
    problem = PlanningProblem(make_setting(later, PRESETS["m2"]), ScenarioSet(later))
    assert Layout(problem.program(0), len(problem.first_stage)).blocks == 3


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_the_optimum_matches_pypsa(out):
    """In thousands of dollars, which are the case's millions."""
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network(snapshots=range(48))
    n.snapshot_weightings.loc[:, :] = np.repeat(list(WEIGHTS.values()), 24)[:, None] * 1.0
    n.add("Carrier", ["gas", "coal"], co2_emissions=[0.5, 1.0])
    n.add("Bus", ["home", "border"])
    n.add("Load", "demand", bus="home", p_set=LOAD.ravel())

    def generator(name, usd_per_mwh, bus="home", **more):
        n.add("Generator", name, bus=bus, marginal_cost=usd_per_mwh / 1e3, **more)

    generator("shed", 5000, p_nom=1e4)
    generator("hydro", 1, p_nom=70)
    generator("coal", 60 + 5, carrier="coal", p_nom=30, p_max_pu=0.9, p_min_pu=0.36)
    generator("gas", 0, carrier="gas", p_nom_extendable=True, capital_cost=100)
    generator("solar", 0, p_nom_extendable=True, capital_cost=120, p_max_pu=SUN.ravel())
    generator("market", np.tile(PRICE, 2), bus="border", p_nom=1e3, p_min_pu=-1)
    n.add("Link", "in", bus0="border", bus1="home", p_nom=45, efficiency=1 - LOSS)
    n.add("Link", "out", bus0="home", bus1="border", p_nom=25 / (1 - LOSS), efficiency=1 - LOSS)
    n.add(
        "GlobalConstraint",
        "cap",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=1e6 * CAP_MT,
    )
    n.set_scenarios({name: chance for name, (chance, _, _) in SCENARIOS.items()})
    for name, (_, water, gas) in SCENARIOS.items():
        n.generators.loc[(name, "hydro"), "e_sum_max"] = 1e3 * WATER_GWH * (1 + water)
        n.generators.loc[(name, "gas"), "marginal_cost"] = (40 * (1 + gas) + 2.5) / 1e3

    assert n.optimize(solver_name="highs") == ("ok", "optimal")
    assert solve(out(), "ef").objective == approx(n.objective, rel=1e-6)
