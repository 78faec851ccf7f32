"""The supply side against the same system in PyPSA's stochastic optimisation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from gridhedge import load_case, solve_case

pypsa = pytest.importorskip("pypsa")

YEAR, TARGET, USD, RENT = 2040, 0.5, 620, 120


def annuity(usd_per_kw, life):
    return usd_per_kw * 0.1 / (1 - 1.1**-life)


def in_year(by_year):
    return np.interp(YEAR, list(by_year), list(by_year.values()))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_the_optimum_matches_pypsa(out):
    """Money is in millions. Only the case's raw inputs pass from gridhedge to PyPSA."""
    off = {
        "time.periods": [YEAR],
        "demand.common_elasticity": 0,
        "demand.heat_sensitivity_per_c": 0,
        "finance.cost_of_public_funds": 0,
        "reliability.network_usd_per_kw_year": 70,
        "reliability.emergency_usd_per_kw_year": RENT,
        "reliability.reserve_margin": 0,
        # With this much firm capacity the reserve asks for nothing, and plant is rented to run.
        "technologies.biomass": {"availability": 0},
        "policy.renewable_target": TARGET,
        "policy.shortfall_cost_per_kwh": 1e5,
        "calibration": None,
        "fleet": {
            "dam": {
                "technology": "hydro",
                "capacity_mw": 250,
                "first_year": 2000,
                "last_year": 2060,
            },
            "idle": {
                "technology": "biomass",
                "capacity_mw": 1e4,
                "first_year": 2000,
                "last_year": 2060,
            },
        },
    }
    switches = {"switches.uncertainty": True}
    case = load_case(overrides=off)
    run = solve_case(case, out=out(), model="m0", overrides=switches, method="ef", gap=1e-8)

    days, store = list(case.days.values()), case.storage
    weight = np.repeat([day.weight_days for day in days], 24)
    load = np.ravel([day.load for day in days])
    growth = np.prod(1 + np.interp(range(2023, YEAR + 1), [2025, 2035, 2050], [0.058, 0.062, 0.05]))
    load = load * 5908e3 * growth / (load @ weight)
    profile = {
        name: np.ravel([d.profiles[name] for d in days]) for name in ("solar", "wind", "hydro")
    }

    n = pypsa.Network(snapshots=range(len(load)))
    n.snapshot_weightings["objective"] = n.snapshot_weightings["generators"] = weight
    n.add("Bus", "grid")
    n.add("Load", "demand", bus="grid", p_set=load)
    n.add("Generator", "shed", bus="grid", p_nom=1e5, marginal_cost=2000 * USD / 1e6)
    n.add(
        "Generator",
        "hydro",
        bus="grid",
        p_nom=250,
        p_max_pu=profile["hydro"],
        marginal_cost=0.5 * USD / 1e6,
    )
    for name in ("solar", "wind"):
        cost = in_year(case.technologies[name].levelised_per_kwh) * (profile[name] @ weight) / 1e3
        n.add(
            "Generator",
            name,
            bus="grid",
            p_nom_extendable=True,
            p_max_pu=profile[name],
            capital_cost=cost,
        )
    gas = {name: tech for name, tech in case.technologies.items() if tech.fuel == "gas"}
    for name, tech in gas.items():
        cost = annuity(in_year(tech.capex_usd_per_kw), 30) + tech.fixed_usd_per_kw_year
        n.add("Generator", name, bus="grid", p_nom_extendable=True, capital_cost=cost * USD / 1e3)
    # Plant is rented in each scenario anew, so each has its own, which runs in that one alone.
    for key, s in case.scenarios.items():
        cost = s.probability * RENT * USD / 1e3
        n.add("Generator", f"rented {key}", bus="grid", p_nom_extendable=True, capital_cost=cost)
    rented = [f"rented {key}" for key in case.scenarios]
    # Each day cycles on its own, so each has a store. The first pays, and the others equal it.
    power = (annuity(in_year(store.power_capex_usd_per_kw), 20) + 14) * USD / 1e3
    energy = annuity(in_year(store.energy_capex_usd_per_kwh), 20) * USD / 1e3
    for d in range(len(days)):
        link = {
            "p_nom_extendable": True,
            "efficiency": 0.95,
            "p_max_pu": np.repeat(np.arange(len(days)) == d, 24) * 1.0,
        }
        n.add("Bus", f"store{d}")
        n.add(
            "Store",
            f"store{d}",
            bus=f"store{d}",
            e_cyclic=True,
            e_nom_extendable=True,
            capital_cost=energy * (d == 0),
        )
        n.add(
            "Link",
            f"in{d}",
            bus0="grid",
            bus1=f"store{d}",
            marginal_cost=1e-3,
            capital_cost=power * (d == 0),
            **link,
        )
        n.add("Link", f"out{d}", bus0=f"store{d}", bus1="grid", marginal_cost=0.95e-3, **link)

    n.set_scenarios({name: scenario.probability for name, scenario in case.scenarios.items()})
    for key, s in case.scenarios.items():
        n.loads_t.p_set[key, "demand"] = load * (1 + in_year(s.demand_change))
        for name, factors in profile.items():
            n.generators_t.p_max_pu[key, name] = factors * (1 + in_year(s.renewable_change))
        for name, tech in gas.items():
            fuel = tech.heat_rate_mmbtu_per_mwh * 7 * (1 + in_year(s.fuel_price_change))
            n.generators.loc[(key, name), "marginal_cost"] = (
                (fuel + tech.variable_usd_per_mwh) * USD / 1e6
            )
            n.generators.loc[(key, name), "p_max_pu"] = 0.85 * (1 + s.thermal_availability_change)
        oil = 9 * 11 * (1 + in_year(s.fuel_price_change)) + 7.5
        for name in rented:
            n.generators.loc[(key, name), "marginal_cost"] = oil * USD / 1e6
            n.generators.loc[(key, name), "p_max_pu"] = float(name == f"rented {key}")

    def ties(n, snapshots):
        m = n.model
        link, size = m["Link-p_nom"], m["Store-e_nom"]
        for d in range(len(days)):
            m.add_constraints(
                0.95 * link.sel(name=f"out{d}", drop=True) == link.sel(name="in0", drop=True)
            )
            if d:
                m.add_constraints(
                    link.sel(name=f"in{d}", drop=True) == link.sel(name="in0", drop=True)
                )
                m.add_constraints(
                    size.sel(name=f"store{d}", drop=True) == size.sel(name="store0", drop=True)
                )
        hours = pd.Series(weight, n.snapshots).to_xarray()
        for key, s in case.scenarios.items():
            mwh = (m["Generator-p"].sel(scenario=key, drop=True) * hours).sum("snapshot")
            burnt = mwh.sel(name=[*gas, *rented]).sum() + (1 - TARGET) * mwh.sel(
                name="shed", drop=True
            )
            m.add_constraints(
                burnt <= (1 - TARGET) * (1 + in_year(s.demand_change)) * (load @ weight)
            )

    assert n.optimize(extra_functionality=ties, solver_name="highs") == ("ok", "optimal")
    years = sum(1.08**-k for k in range(1, YEAR - 2022 + 1))
    level = sum(s.probability * (1 + in_year(s.demand_change)) for s in case.scenarios.values())
    fixed = (250 * 50 + 70 * level * load.max()) * USD / 1e3
    assert run.objective == approx(years * (n.objective + fixed), rel=1e-6)
    assert run.table("expected").generation_oil_gwh.iloc[-1] > 1
    assert run.plan[f"capacity[storage_energy,{YEAR}]"] > 100
