"""Hydro, limits on building, trade, contracts and carbon, on paper. See `TINY` for the units."""

import numpy as np
import pytest
from helpers import ISLAND, TINY, assert_refused, gridhedge, tiny_case
from pytest import approx

from gridhedge import InputError, load_case, solve_case
from gridhedge.power.case.files import save_case
from gridhedge.power.case.reference import current_origin
from gridhedge.power.case.start import init_case

DAY = TINY["days"]["day"]
GAS = "capacity[gas,2025]"
PEAKY = {"days.day.load": [100] * 12 + [200] * 12, "demand.base_year_gwh": 1314}
TWO_PERIODS = {"time.periods": [2025, 2027]}


def plant(technology, mw):
    return {"technology": technology, "capacity_mw": mw, "first_year": 2000, "last_year": 2050}


def half_the_time(**changes):
    return {"scenarios": {"central": {"probability": 0.5}, "other": {"probability": 0.5} | changes}}


DAM = {
    "technologies.hydro": {"renewable": True},
    "fleet.dam": plant("hydro", 100),
    "energy_budgets": {"lake": {"technology": "hydro", "gwh": 438}},
}
SEASONS = DAM | {
    "days": {
        "rain": DAY | {"weight_days": 165, "season": "wet"},
        "dust": DAY | {"weight_days": 200, "season": "dry"},
    },
    "energy_budgets": {
        "flood": {"technology": "hydro", "season": "wet", "gwh": 1000},
        "ebb": {"technology": "hydro", "season": "dry", "gwh": 240},
    },
}
# 32 MW arrive, at 10 each.
IMPORT = {"links": {"north": {"import_mw": 40, "loss_share": 0.2, "price_usd_per_mwh": 8}}}
# For half of the day, 50 MW leave and earn 48 each.
PRICES = {2024: [40] * 12 + [0] * 12, 2026: [80] * 12 + [0] * 12}
EXPORT = {"links": {"south": {"export_mw": 40, "loss_share": 0.2, "hourly_price": PRICES}}}
COAL = {"technologies.coal": {"variable_usd_per_mwh": 50, "must_run_share": 0.8}}
CLEAN = {"technologies.clean": {"buildable": True, "capex_usd_per_kw": 300, "life_years": 1}}
FREE_SUN = {"technologies.solar": {"profile": "sun"}, "fleet.farm": plant("solar", 100)}
OIL = {
    "fuels.oil": {"tco2_per_mmbtu": 0, "price_usd_per_mmbtu": 3},
    "technologies.oil": {"fuel": "oil", "heat_rate_mmbtu_per_mwh": 10},
    "fleet.engines": plant("oil", 100),
    "fleet.turbines": plant("gas", 100),
}

# The changes, the gas plant that results, and the objective.
CASES = {
    "a budget shaves the peak": (DAM | PEAKY, 100, 100 * 100 + 20 * 876),
    "water stays in its season": (SEASONS, 50, 50 * 100 + 20 * 240),
    "a drought": (
        DAM | half_the_time(energy_change={"hydro": -0.5}),
        75,
        75 * 100 + 20 * (438 + 657) / 2,
    ),
    "imports": (IMPORT, 68, 68 * 100 + 8.76 * (68 * 20 + 32 * 10)),
    "exports": (EXPORT, 150, 150 * 100 + 20 * (876 + 219) - 48 * 219),
    "exports that earn too little": (
        EXPORT | {"links.south.export_price_share": 0.5},
        100,
        100 * 100 + 20 * 876,
    ),
    "firm imports": (
        IMPORT
        | {
            "links.north.firm_share": 0.5,
            "reliability.reserve_margin": 0.5,
            "reliability.emergency_usd_per_kw_year": 1000,
        },
        134,
        134 * 100 + 8.76 * (68 * 20 + 32 * 10),
    ),
    "half of imports is renewable": (
        IMPORT
        | {
            "links.north.renewable_share": 0.5,
            "policy.renewable_target": 0.2,
            "policy.shortfall_cost_per_kwh": 10,
        },
        68,
        68 * 100 + 8.76 * (68 * 20 + 32 * 10 + (20 - 16) * 10),
    ),
    "a link fails": (
        IMPORT | half_the_time(link_change={"north": -1}),
        100,
        100 * 100 + 8.76 * (2000 + 68 * 20 + 32 * 10) / 2,
    ),
    "a link gets dearer": (
        IMPORT | half_the_time(link_price_change={"north": 0.5}),
        68,
        68 * 100 + 8.76 * (68 * 20 + 32 * 12.5),
    ),
    "must-run": (COAL | {"fleet.old": plant("coal", 50)}, 60, 6000 + 8.76 * (40 * 50 + 60 * 20)),
    "more must run than can": (
        COAL | {"fleet.old": plant("coal", 500)},
        0,
        8.76 * (100 * 50 + 300 * 1000),
    ),
    "take or pay": (FREE_SUN | {"fuels.gas.take_or_pay_mmbtu": 6e6}, 100, 100 * 100 + 2 * 6000),
    "fuel that is paid for goes first": (
        OIL | {"fuels.oil.take_or_pay_mmbtu": 2.19e6},
        100,
        30 * 219 + 20 * 657,
    ),
    "a carbon price": ({"policy.carbon_price_usd_per_t": 30}, 100, 100 * 100 + 35 * 876),
    "a carbon cap": (CLEAN | {"policy.carbon_cap_mt": 0.219}, 50, 5000 + 15_000 + 20 * 438),
    "a cap that cannot be met": ({"policy.carbon_cap_mt": 0.219}, 100, 27_520 + 219 * 1000),
    "demand in GWh": ({"demand.gwh": {2026: 1752}}, 150, 1.5 * 27_520),
    "a gas shock spares oil": (
        OIL | half_the_time(price_change={"gas": 1}),
        100,
        876 * (20 + 30) / 2,
    ),
    "one profile fails": (
        FREE_SUN | half_the_time(profile_change={"sun": -0.5}),
        100,
        100 * 100 + 20 * (438 + 657) / 2,
    ),
}


@pytest.fixture
def solve(out):
    def run(changes):
        options = {"model": "m0", "overrides": {"switches.uncertainty": True}}
        return solve_case(tiny_case(changes), out=out(), method="ef", gap=1e-8, **options)

    return run


def by_period(run, name):
    return run.table("expected").set_index("period")[name]


@pytest.mark.parametrize("name", CASES)
def test_on_paper(solve, name):
    changes, gas, objective = CASES[name]
    run = solve(changes)
    assert run.plan[GAS] == approx(gas, abs=1e-6)
    assert run.objective == approx(objective)
    parts = ("cash", "lost_load", "penalties", "welfare")
    assert sum(by_period(run, f"{part}_cost_million")[2025] for part in parts) == approx(objective)
    assert load_case(run.folder / "case") == tiny_case(changes)


@pytest.mark.parametrize(
    ("limits", "built"),
    [
        ({"max_build_mw_per_year": 30}, [30, 60]),
        ({"max_build_mw_per_year": {2025: 10, 2027: 30}}, [10, 20 + 30]),
        ({"first_build_year": 2026}, [0, 100]),
        ({"first_build_year": 2027, "max_build_mw_per_year": 30}, [0, 30]),
        ({"capacity_limit_mw": {2025: 20, 2029: 100}, "max_capacity_mw": 50}, [20, 50]),
        ({"capacity_limit_mw": {2025: 70, 2027: 40}, "life_years": 10}, [40, 40]),
    ],
)
def test_limits_on_building(solve, limits, built):
    run = solve(TWO_PERIODS | {f"technologies.gas.{key}": own for key, own in limits.items()})
    assert [run.plan[f"capacity[gas,{year}]"] for year in (2025, 2027)] == approx(built)


def test_limits_on_building_storage(out):
    limits = {"storage.first_build_year": 2040, "storage.max_build_mw_per_year": 20}
    plan = solve_case(out=out(), model="m0", overrides=limits).plan
    power = [plan[f"capacity[storage_power,{year}]"] for year in (2035, 2040, 2045, 2050)]
    assert power == approx([0, 20, 120, 220], abs=0.01)


def test_demand_grows_by_its_rate_past_the_last_gwh(solve):
    run = solve(TWO_PERIODS | {"demand.gwh": {2025: 1000}, "demand.growth_rate": 0.1})
    assert by_period(run, "demand_gwh").tolist() == approx([876, 1000, 1210])


def test_the_base_year_keeps_to_budgets_contracts_and_links(solve):
    """Coal must give 40. The lake gives 100 at night, imports 32, and gas the other 28."""
    fleet = {"fleet.old": plant("coal", 50), "fleet.turbines": plant("gas", 100)}
    run = solve(DAM | PEAKY | IMPORT | COAL | fleet)
    names = ["generation_coal", "generation_hydro", "import_north", "generation_gas"]
    assert [by_period(run, f"{name}_gwh")[2024] for name in names] == approx(
        8.76 * np.array([40, 50, 32, 28])
    )


def test_results_show_trade_carbon_and_untaken_fuel(solve):
    contracts = {"policy.carbon_price_usd_per_t": 4, "fuels.gas.take_or_pay_mmbtu": 2e7}
    run = solve(EXPORT | contracts)
    expected = run.table("expected").iloc[-1]
    assert expected.trade_cost_million == approx(-48 * 219)
    assert expected.carbon_cost_million == approx(4 * 0.5 * 1095)
    assert expected.untaken_fuel_cost_million == approx(2 * (20_000 - 10_950))
    assert run.table("hourly").export_south_mw.tolist() == approx([50] * 12 + [0] * 12)


def test_any_plan_stays_feasible_when_everything_fails(solve):
    """Nothing may be built, the lake is dry and the link is cut, and yet the dam must run."""
    disaster = {"energy_change": {"hydro": -1}, "link_change": {"north": -1}}
    changes = {f"scenarios.central.{key}": own for key, own in disaster.items()}
    changes |= {"technologies.hydro.must_run_share": 0.5, "technologies.gas.max_capacity_mw": 0}
    run = solve(SEASONS | IMPORT | changes | {"fuels.gas.take_or_pay_mmbtu": 1e6})
    assert run.objective == approx(876 * 5000 + 438 * 1000 + 2 * 1000)


@pytest.fixture
def folder(tmp_path):
    save_case(tiny_case(DAM), tmp_path / "case")
    tables = {
        "links.csv": "Link;import_mw.2025;import_mw.2030;loss share\nCôte Nord;40;80;2,5 %\n",
        "link_prices.csv": "hour,cote nord.2025,Cote Nord.2030\n"
        + "".join(f"{hour},{hour},50\n" for hour in range(1, 25)),
        "scenarios.csv": "scenario,probability,price_change.Gas,energy_change.hydro.2030\n"
        "central,0.5,,\nbad,0.5,0.3,-0.4\n",
    }
    for name, text in tables.items():
        (tmp_path / "case" / name).write_text(text, encoding="utf-8")
    return tmp_path / "case"


def test_the_tables_as_a_user_writes_them(folder):
    case = load_case(folder)
    link, bad = case.links["Côte Nord"], case.scenarios["bad"]
    assert (link.import_mw, link.loss_share) == ({2025: 40, 2030: 80}, 0.025)
    assert link.hourly_price == {2025: tuple(range(1, 25)), 2030: (50,) * 24}
    assert (bad.price_change, bad.energy_change) == ({"gas": {1900: 0.3}}, {"hydro": {2030: -0.4}})


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("scenarios", "price_change.Gas", "price_change", "name what changes"),
        ("scenarios", "price_change.Gas", "price_change.2030", "name what changes"),
        ("scenarios", "Gas", "Gaz", "'gaz' is not a row of fuels.csv"),
        ("scenarios", "hydro", "gas", "is not a technology in energy_budgets.csv"),
        ("link_prices", "cote nord.2025", "sud.2025", "not a row of links.csv"),
        ("link_prices", "cote nord.2025", "cote nord", "both with a year and without"),
        (
            "link_prices",
            "\n3,3,",
            "\n3,-3,",
            "link_prices.csv, row 4, cote nord.2025: input should",
        ),
        ("links", "loss share", "price_usd_per_mwh", "and not both"),
        ("energy_budgets", "hydro,", "hydro,wet", "gridhedge days --season"),
    ],
)
def test_faults_in_them_are_named(folder, table, old, new, message):
    path = folder / f"{table}.csv"
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    assert_refused(gridhedge("check", folder), message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand.growth_rate": None}, "required, or else demand.gwh"),
        ({"demand.gwh": {2030: 5}}, "base_year_gwh is"),
        (
            {
                "technologies.engines.buildable": False,
                "technologies.engines.first_build_year": 2030,
            },
            "set buildable",
        ),
        ({"links": {"a": {"export_mw": 1, "price_usd_per_mwh": 1e6}}}, "load would be shed"),
    ],
)
def test_inputs_that_contradict_each_other_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_case(ISLAND, changes)


def test_a_fault_speaks_of_a_workbook_by_its_own_name(tmp_path):
    init_case(tmp_path / "case", "island", xlsx=True)
    with pytest.raises(InputError, match=r"is not a row of fuels\.xlsx"):
        load_case(tmp_path / "case", {"technologies.engines.fuel": "peat"})


def test_senegals_origin_is_not_claimed_for_a_changed_input():
    case = load_case(overrides={"time.discount_rate": 0.05})
    assert current_origin(case, "time.discount_rate") == "your own value"
    assert current_origin(case, "demand.growth_rate").startswith("paper")
