"""Each constraint family on a case small enough to solve on paper. See `TINY` for the units."""

import numpy as np
import pytest
from helpers import METHODS, tiny_case
from pytest import approx

from gridhedge import solve_case

SOLAR = {"renewable": True, "buildable": True, "profile": "sun", "life_years": 1, "firm_share": 0}
OLD_GAS = {"old": {"technology": "gas", "capacity_mw": 500, "first_year": 2000, "last_year": 2050}}
# Free solar in hours 0-11 and gas at 20 after: the signal is -1, then +1.
DAY_AND_NIGHT = {
    "technologies.gas.buildable": False,
    "technologies.solar": SOLAR | {"buildable": False},
    "fleet": OLD_GAS | {"farm": OLD_GAS["old"] | {"technology": "solar"}},
}


def bands(day, night, day_hours=12):
    return {
        "day": {"price_per_kwh": day, "hours": list(range(day_hours))},
        "night": {"price_per_kwh": night, "hours": list(range(day_hours, 24))},
    }


@pytest.fixture
def solve(out):
    def run(changes=None, model="m0", method="ef", **options):
        return solve_case(
            tiny_case(changes), out=out(), model=model, method=method, gap=1e-8, **options
        )

    return run


def indicator(run, name, scenario="central"):
    table = run.table("indicators").set_index(["scenario", "period"])
    return table.loc[(scenario, 2025), name]


def test_capacity_meets_demand_at_its_availability(solve):
    run = solve({"technologies.gas.availability": 0.8})
    assert run.plan == approx({"capacity[gas,2025]": 125})
    assert run.objective == approx(125 * 100 + 20 * 876)
    assert indicator(run, "average_cost_fcfa_per_kwh") == approx(12500 / 876 + 20)
    assert indicator(run, "emissions_mt") == approx(876e3 * 10 * 0.05 / 1e6)


def test_load_is_shed_where_plant_would_cost_more(solve):
    # One MW for the one peak hour costs 100 + 20 x 0.365; shedding it costs 200 x 0.365 = 73.
    run = solve(
        {
            "days.day.load": [100] * 23 + [160],
            "demand.base_year_gwh": 876 + 60 * 0.365,
            "reliability.lost_load_usd_per_mwh": 200,
        }
    )
    assert run.plan["capacity[gas,2025]"] == approx(100)
    assert run.objective == approx(100 * 100 + 20 * 876 + 60 * 73)
    assert indicator(run, "unserved_pct") == approx(100 * 60 / 2460)
    assert indicator(run, "average_cost_fcfa_per_kwh") == approx(run.objective / 897.9)


@pytest.mark.parametrize(("rent", "built", "cost"), [(300, 110, 11000), (40, 100, 10400)])
def test_reserve_is_built_or_rented_whichever_is_cheaper(solve, rent, built, cost):
    run = solve({"reliability.reserve_margin": 0.1, "reliability.emergency_usd_per_kw_year": rent})
    assert run.plan["capacity[gas,2025]"] == approx(built)
    assert run.objective == approx(cost + 20 * 876)


def test_a_vintage_pays_its_own_annuity_until_it_retires(solve):
    run = solve(
        {
            "time": {"base_year": 2024, "periods": [2025, 2026, 2028], "discount_rate": 0.25},
            "finance.cost_of_capital": 0.5,  # over two years the recovery factor is 0.9
            "technologies.gas.life_years": 2,
            "technologies.gas.capex_usd_per_kw": {2025: 100, 2026: 80, 2028: 50},
            "fleet": {"old": OLD_GAS["old"] | {"capacity_mw": 30, "last_year": 2025}},
        }
    )
    gas = run.table("capacity").set_index("period")
    assert gas.built.tolist() == approx([70, 30, 100])
    fuel, weights = 20 * 876, (0.8, 0.8**2, 0.8**3 + 0.8**4)
    yearly = (70 * 90 + fuel, 70 * 90 + 30 * 72 + fuel, 100 * 45 + fuel)
    assert run.objective == approx(np.dot(weights, yearly))


def test_a_levelised_cost_is_paid_on_the_mean_output(solve):
    run = solve({"technologies.solar": SOLAR | {"levelised_per_kwh": 15}})
    assert run.plan["capacity[solar,2025]"] == approx(100)
    assert run.objective == approx(100 * 100 + 15 * 438 + 20 * 438)


def test_storage_carries_the_day_into_the_night(solve):
    storage = {
        "charge_efficiency": 0.75,
        "discharge_efficiency": 0.8,
        "power_capex_usd_per_kw": 3,
        "energy_capex_usd_per_kwh": 2,
        "throughput_cost_per_kwh": 1,
        "life_years": 1,
    }
    run = solve({"technologies": {"solar": SOLAR | {"capex_usd_per_kw": 10}}, "storage": storage})
    # The night's 1,200 MWh take 1,500 from the store and 2,000 from the sun, over 12 hours.
    power = 2000 / 12
    assert list(run.plan.values()) == approx([100 + power, power, 1500])
    assert run.objective == approx(10 * (100 + power) + 3 * power + 2 * 1500 + 3200 * 0.365)
    assert indicator(run, "storage_share_pct") == approx(50)


@pytest.mark.parametrize(("penalty", "solar", "extra"), [(1000, 60, 30), (12, 0, 12)])
def test_the_renewable_target_is_met_or_paid_for(solve, penalty, solar, extra):
    run = solve(
        {
            "technologies.solar": SOLAR | {"levelised_per_kwh": 50},
            "policy": {"renewable_target": 0.3, "shortfall_cost_per_kwh": penalty},
        }
    )
    assert run.plan["capacity[solar,2025]"] == approx(solar)
    assert run.objective == approx(100 * 100 + 20 * 876 + extra * 0.3 * 876)
    assert indicator(run, "renewable_share_pct") == approx(solar / 2)


def test_a_fuel_cap_limits_that_fuel(solve):
    run = solve(
        {
            "technologies.solar": SOLAR | {"levelised_per_kwh": 50},
            "policy.fuel_share_cap": {"gas": 0.6},
        }
    )
    assert indicator(run, "generation_gas_gwh") == approx(0.6 * 876)


@pytest.mark.parametrize("method", METHODS)
def test_builds_are_whole_units(solve, method):
    run = solve({"technologies.gas.unit_size_mw": 45}, method=method)
    assert run.plan == approx({"capacity[gas,2025]": 135, "units_built[gas,2025]": 3})
    assert run.summary["lower_bound"] == approx(135 * 100 + 20 * 876)


def test_price_equals_marginal_cost_when_consumption_is_valued(solve):
    # Chords break at 70, 80, ..., 130, and the one from 110 to 120 is the first dearer than 108.
    changes = {
        "fleet": OLD_GAS,
        "fuels.gas.price_usd_per_mmbtu": 10.8,
        "demand.common_elasticity": 0.2,
        "tariff.affordability": 2,
    }
    run = solve(changes, "m1")
    assert run.plan["base_price[2025]"] == approx(110)
    given_up = 876 * 0.2 * 0.1
    assert run.objective == approx(108 * (876 - given_up) + 105 * given_up)

    literal = solve(changes | {"finance.value_consumption": False}, "m1")
    assert literal.plan["base_price[2025]"] == approx(130)
    affordable = solve(changes | {"tariff.affordability": 1.04}, "m1")
    assert affordable.plan["base_price[2025]"] == approx(104)


def test_the_price_follows_the_signal_within_floor_and_cap(solve):
    changes = {"demand.common_elasticity": 0.2, "finance.value_consumption": False}
    run = solve(DAY_AND_NIGHT | changes, "m1")
    hourly = run.table("hourly")
    assert hourly.signal.tolist() == approx([-1] * 12 + [1] * 12)
    # The cap cuts gas at night, and affordability then needs the floor by day.
    assert hourly.price_fcfa_per_kwh.tolist() == approx([70] * 12 + [130] * 12)
    assert hourly.demand_mw.tolist() == approx([106] * 12 + [94] * 12)
    assert indicator(run, "peak_reduction_pct") == approx(-6)
    assert [run.plan[f"up_slope[2025,{hour}]"] for hour in range(12)] == [0] * 12


@pytest.mark.parametrize(
    ("cap", "minimum_share", "moved"),
    [(130, 0, 20), (160, 0, 10), (130, 0.95, 5)],
    ids=["flexibility", "half the premium", "demand floor"],
)
def test_shifting_is_limited_by(solve, cap, minimum_share, moved):
    group = {"share": 1, "elasticity": 0, "flexibility": 0.2, "minimum_share": minimum_share}
    changes = {"tariff.bands": bands(70, 130), "tariff.cap_per_kwh": cap, "groups.all": group}
    run = solve(DAY_AND_NIGHT | changes, overrides={"switches.load_shifting": True})
    demand = run.table("hourly").demand_mw
    assert demand[12:].tolist() == approx([100 - moved] * 12)
    assert demand.sum() == approx(2400)
    assert run.objective == approx(4.38 * (20 * (100 - moved) + 1 * moved))


def test_groups_respond_by_their_own_elasticity(solve):
    groups = {"a": {"share": 0.25, "elasticity": 0.1}, "b": {"share": 0.75, "elasticity": 0.4}}
    changes = {"groups": groups, "finance.value_consumption": False, "tariff.affordability": 2}
    run = solve(changes, "m2")
    assert indicator(run, "peak_reduction_a_pct") == approx(3)
    assert indicator(run, "peak_reduction_b_pct") == approx(12)
    assert run.plan["capacity[gas,2025]"] == approx(25 * 0.97 + 75 * 0.88)


def test_the_lifeline_lowers_revenue_and_the_subsidy_covers_it(solve):
    lifeline = {"group": "all", "households": 500_000, "kwh_per_month": 50, "price_per_kwh": 40}
    run = solve(
        {
            "lifeline": lifeline,  # 300 GWh
            "fuels.gas.price_usd_per_mmbtu": 9,
            "finance.cost_of_public_funds": 0.25,
        }
    )
    cost, revenue = 100 * 100 + 90 * 876, 100 * 576 + 40 * 300
    assert run.objective == approx(cost + 0.25 * (cost - revenue))
    assert indicator(run, "subsidy_rate_pct") == approx(100 * (1 - revenue / cost))
    assert indicator(run, "lifeline_cost_million") == approx(60 * 300)


def test_climate_raises_demand_and_derates_plant(solve):
    stress = {
        "probability": 1,
        "temperature_change_c": 5,
        "thermal_availability_change": -0.12,
        "renewable_change": -0.9,
        "fuel_price_change": 0.5,
    }
    run = solve(
        {
            "demand.heat_sensitivity_per_c": 0.02,
            "scenarios.central": stress,
            "technologies.solar": SOLAR | {"buildable": False},
            "fleet": {"farm": OLD_GAS["old"] | {"technology": "solar"}},
        }
    )
    assert run.plan["capacity[gas,2025]"] == approx(110 / 0.88)
    assert run.objective == approx(125 * 100 + 30 * 4.38 * (60 + 110))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("chance", "built"), [(0.1, 100), (0.2, 150)])
def test_capacity_hedges_like_a_newsvendor(solve, method, chance, built):
    # A MW costs 100 and saves (100 - 20) x 8.76 = 700.8 when needed: worth it above 14.3 %.
    scenarios = {
        "central": {"probability": 1 - chance},
        "boom": {"probability": chance, "demand_change": 0.5},
    }
    changes = {"scenarios": scenarios, "reliability.lost_load_usd_per_mwh": 100}
    run = solve(changes, method=method, overrides={"switches.uncertainty": True})
    assert run.plan["capacity[gas,2025]"] == approx(built, rel=1e-5)
    boom = 8.76 * (20 * built + 100 * (150 - built))
    assert run.objective == approx(100 * built + (1 - chance) * 20 * 876 + chance * boom)


FLEXIBLE = DAY_AND_NIGHT | {"tariff.bands": bands(70, 130), "groups.all.flexibility": 0.2}
SHIFTING = {"switches.load_shifting": True}


@pytest.mark.parametrize(("network", "moved"), [(50, 20), (100, 0)])
def test_load_moves_to_a_new_peak_only_if_that_pays_for_its_network(solve, network, moved):
    # A MW that moves from night to day saves (20 - 1) x 4.38 = 83.2.
    run = solve(FLEXIBLE | {"reliability.network_usd_per_kw_year": network}, overrides=SHIFTING)
    fuel = 4.38 * 20 * (100 - moved)
    assert indicator(run, "peak_mw") == approx(100 + moved)
    assert run.objective == approx(fuel + 4.38 * moved + network * (100 + moved))
    assert indicator(run, "network_cost_million") == approx(network * (100 + moved))
    assert indicator(run, "average_cost_fcfa_per_kwh") == approx(fuel / 876)


@pytest.mark.parametrize("method", METHODS)
def test_rented_plant_runs_at_its_technologys_cost_and_emissions(solve, method):
    diesel = {"fuel": "oil", "heat_rate_mmbtu_per_mwh": 12, "variable_usd_per_mwh": 3}
    changes = {
        "technologies.gas.buildable": False,
        "technologies.diesel": diesel,
        "fuels.oil": {"tco2_per_mmbtu": 0.08, "price_usd_per_mmbtu": 5},
        "fleet": {"old": OLD_GAS["old"] | {"capacity_mw": 60}},
        "reliability.emergency_usd_per_kw_year": 200,
    }
    assert indicator(solve(changes), "unserved_pct") == approx(40)
    run = solve(changes | {"reliability.emergency_technology": "diesel"}, method=method)
    assert run.objective == approx(200 * 40 + 8.76 * (20 * 60 + 63 * 40))
    assert indicator(run, "emissions_mt") == approx(8760 * (60 * 0.5 + 40 * 0.96) / 1e6)
    assert indicator(run, "unserved_pct") == approx(0, abs=1e-9)


@pytest.mark.parametrize(("billed", "mean_price"), [(True, 94), (False, 100)])
def test_shifted_load_is_billed_in_the_hour_that_it_enters(solve, billed, mean_price):
    # 120 MW at 70 and 80 MW at 130 average 94.
    changes = {
        "technologies.gas.fixed_usd_per_kw_year": 200,
        "finance.cost_of_public_funds": 0.1,
        "finance.bill_shifted_load": billed,
    }
    run = solve(FLEXIBLE | changes, overrides=SHIFTING)
    cash, discomfort = 500 * 200 + 4.38 * 20 * 80, 4.38 * 20
    welfare = discomfort + 0.1 * (cash - mean_price * 876)
    assert run.objective == approx(cash + welfare)
    assert run.summary["cost_split"] == approx(
        {"cash": cash, "lost_load": 0, "penalties": 0, "welfare": welfare}
    )
    error = indicator(run, "revenue_linearisation_error_pct")
    assert error == approx(100 * (mean_price / 94 - 1), abs=1e-9)


@pytest.mark.parametrize(("most", "day", "night"), [(5, 75, 125), (20, 70, 130)])
def test_prices_move_around_the_bands_within_floor_and_cap(solve, most, day, night):
    changes = {
        "tariff.bands": bands(80, 120),
        "tariff.around_bands_per_kwh": most,
        "demand.common_elasticity": 0.2,
        "finance.value_consumption": False,
    }
    run = solve(DAY_AND_NIGHT | changes, "m1")
    assert run.table("hourly").price_fcfa_per_kwh.tolist() == approx([day] * 12 + [night] * 12)
    assert run.table("tariff").base_price_fcfa_per_kwh.tolist() == [80] * 12 + [120] * 12
    assert run.objective == approx(4.38 * 20 * (100 - 0.2 * (night - 100)), rel=1e-5)


def test_load_that_follows_the_price_moves_even_at_a_loss(solve):
    changes = FLEXIBLE | {"demand.shifting_cost_per_kwh": 50}
    assert solve(changes, overrides=SHIFTING).objective == approx(4.38 * 20 * 100)
    run = solve(changes | {"demand.shifting_rule": "price"}, overrides=SHIFTING)
    assert run.table("hourly").demand_mw.tolist() == approx([120] * 12 + [80] * 12)
    assert run.objective == approx(4.38 * (20 * 80 + 50 * 20))


def test_no_more_follows_the_price_than_the_cheap_hours_can_take(solve):
    changes = {"tariff.bands": bands(70, 110, day_hours=6), "tariff.cap_per_kwh": 110}
    run = solve(FLEXIBLE | changes | {"demand.shifting_rule": "price"}, overrides=SHIFTING)
    assert run.table("hourly").demand_mw.tolist() == approx([120] * 6 + [100 - 120 / 18] * 18)


def test_a_total_is_split_into_cash_lost_load_and_penalties(solve):
    changes = {
        "technologies.gas.max_capacity_mw": 90,
        "policy": {"renewable_target": 0.5, "shortfall_cost_per_kwh": 10},
    }
    run = solve(changes)
    split = {
        "cash": 90 * 100 + 20 * 788.4,
        "lost_load": 5000 * 87.6,
        "penalties": 10 * 0.5 * 788.4,
        "welfare": 0,
    }
    assert run.summary["cost_split"] == approx(split)
    assert run.table("scenario_costs").iloc[0][list(split)].to_dict() == approx(split)
    assert indicator(run, "full_cost_fcfa_per_kwh") == approx(run.objective / 876)
    assert run.table("capacity").investment_million.tolist() == approx([90 * 100])
