"""Zones and lines, against cases solved by hand, separate solves and PyPSA. See `TINY`."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import (
    ALL_DAY,
    FORMS,
    ISLAND,
    ROOT,
    TINY,
    assert_brackets,
    gridhedge,
    long,
    tiny_region,
)
from pytest import approx

from gridhedge import (
    ScenarioCreator,
    compare_runs,
    evaluate_plan,
    export_mps,
    load_case,
    load_run,
    solve_case,
)
from gridhedge.power.case import save_case
from gridhedge.power.case.files import RawCase, revise
from gridhedge.power.scenarios.sets import ScenarioSet

HEDGED = {"model": "m0", "overrides": {"switches.uncertainty": True}}
# One MW, all year, costs this much to build and to run.
NORTH, SOUTH = 100 + 20 * 8.76, 100 + 60 * 8.76
ALONE = 100 * (NORTH + SOUTH)


def line(**own):
    return {"lines.tie": {"from_zone": "north", "to_zone": "south"} | own}


LOSSY = line(capacity_mw=40, loss_share=0.2)
CANDIDATE = {"buildable": True, "loss_share": 0.2, "life_years": 1}
CHEAP_TARIFF = {"floor_per_kwh": 20, "bands": {"flat": {"price_per_kwh": 30, "hours": ALL_DAY}}}
DEAR_RESERVE = {"reliability.emergency_usd_per_kw_year": 1000}

# The changes, the MW sent south, and the objective.
CASES = {
    "no line": ({}, None, ALONE),
    "a limit": (line(capacity_mw=40), 40, 140 * NORTH + 60 * SOUTH),
    "losses": (LOSSY, 40, 140 * NORTH + 68 * SOUTH),
    "losses that cost more than trade saves": (line(capacity_mw=40, loss_share=0.6), 0, ALONE),
    "a line that is open only the wrong way": (line(reverse_capacity_mw=40), 0, ALONE),
    "a candidate that pays": (line(**CANDIDATE, capex_usd_per_kw=200), 125, 225 * NORTH + 25_000),
    "a candidate that does not": (line(**CANDIDATE, capex_usd_per_kw=230), 0, ALONE),
    "a line that is decided on": (
        line(**CANDIDATE, capex_usd_per_kw=230, min_added_mw=50),
        50,
        150 * NORTH + 60 * SOUTH + 50 * 230,
    ),
    "a candidate that comes too late": (
        line(**CANDIDATE, capex_usd_per_kw=200, first_build_year=2026),
        0,
        ALONE,
    ),
    "a line that is widened to its limit": (
        line(**CANDIDATE, capex_usd_per_kw=200, capacity_mw=40, max_added_mw=10),
        50,
        150 * NORTH + 60 * SOUTH + 2000,
    ),
    "whole lines": (
        line(**CANDIDATE, capex_usd_per_kw=200, unit_size_mw=100),
        100,
        200 * NORTH + 20 * SOUTH + 20_000,
    ),
    "each zone keeps its own reserve": (LOSSY | DEAR_RESERVE, 40, 140 * NORTH + 68 * SOUTH + 3200),
    "a line that is half firm": (
        LOSSY | DEAR_RESERVE | {"lines.tie.firm_share": 0.5},
        40,
        140 * NORTH + 68 * SOUTH + 1600,
    ),
    # The south pays 50 for each of 32 MW, bills 30, and so needs a subsidy. The north needs none.
    "each zone has its own tariff and subsidy": (
        LOSSY | {"finance.cost_of_public_funds": 0.5, "zones.south.tariff": CHEAP_TARIFF},
        40,
        140 * NORTH + 68 * SOUTH + 0.5 * (68 * SOUTH + 50 * 32 * 8.76 - 30 * 876),
    ),
    "a zone without plant": (
        line(capacity_mw=200, loss_share=0.2)
        | {"technologies": {}, "zones.north.technologies": TINY["technologies"]},
        125,
        225 * NORTH,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_case_solved_by_hand(out, name):
    changes, sent_mw, objective = CASES[name]
    run = solve_case(tiny_region(changes), out=out(), model="m0", gap=1e-9)
    assert run.objective == approx(objective)
    assert sum(run.summary["cost_split"].values()) == approx(objective)
    if sent_mw is None:
        assert not (run.folder / "flows.csv").exists()
        return
    [flow] = run.table("flows").itertuples()
    assert (flow.gwh, flow.peak_mw) == approx((8.76 * sent_mw, sent_mw), abs=1e-6)
    assert flow.peak_mw <= flow.limit_mw + 1e-6


@pytest.mark.long
def test_each_zone_has_its_own_accounts_and_the_report_its_gain(out):
    changes = line(**CANDIDATE, capex_usd_per_kw=200, max_added_mw=40)
    run = solve_case(tiny_region(changes), out=out(), model="m0", gap=1e-9, report=True)
    paid, half = 50 * 32 * 8.76, 40 * 200 / 2
    cash = run.table("expected").query("period == 2025").set_index("zone").cash_cost_million
    assert cash.to_dict() == approx(
        {"north": 140 * NORTH + half - paid, "south": 68 * SOUTH + half + paid}
    )
    assert run.table("line_capacity").investment_million.tolist() == approx([8000])
    gains = run.table("trade_gains").set_index("zone")
    assert gains.cash_alone_million.tolist() == approx([100 * NORTH, 100 * SOUTH])
    assert gains.cash_with_trade_million.tolist() == approx(cash.tolist())
    assert gains.least_total_gain_million.iloc[0] == approx(ALONE - run.objective, rel=1e-5)
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    for words in ("south gains 2.0 billion", "north loses 992 million", "tie (40 MW"):
        assert words in page


@pytest.mark.long
def test_lost_load_is_apart_from_the_other_gains(out):
    scarce = {"zones.south.technologies": {"gas": {"max_capacity_mw": 90}}}
    region = tiny_region(line(capacity_mw=10) | scarce)
    run = solve_case(region, out=out(), model="m0", gap=1e-9, report=True)
    gains = run.table("trade_gains").set_index("zone")
    assert gains.lost_load_alone_million.tolist() == approx([0, 5000 * 87.6])
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert "south loses 4.4 billion" in page
    assert "avoids lost load worth 438 billion" in page


OUTAGE = {
    "scenarios": {
        "central": {"probability": 0.75},
        "storm": {"probability": 0.25, "link_change": {"tie": -1}},
    }
}


@pytest.mark.parametrize("form", [FORMS[0], *map(long, FORMS[1:])])
def test_a_line_that_may_fail_leaves_the_south_its_plant(out, form):
    optimum = 240 * 100 + 8.76 * (0.75 * (140 * 20 + 68 * 60) + 0.25 * (100 * 20 + 100 * 60))
    run = solve_case(tiny_region(LOSSY | OUTAGE), out=out(), gap=1e-7, **HEDGED, **form)
    assert run.objective == approx(optimum, rel=1e-6)
    assert_brackets(run, optimum)
    assert run.table("flows").limit_mw.tolist() == [40, 0]


def two_islands(**more):
    values = load_case(ISLAND).model_dump(mode="json")
    fleet, own = values.pop("fleet"), {"demand": {"common_elasticity": 0.2, "base_year_gwh": 120}}
    zones = {"east": {"fleet": fleet}, "west": {"fleet": fleet} | own}
    return RawCase(values | {"zones": zones} | more, {(): "two"}, []).validated({})


@pytest.mark.parametrize("scenarios", ["paper", long(6)])
def test_zones_without_lines_equal_separate_solves(out, scenarios):
    options = {"scenarios": scenarios, "method": "ef", "gap": 1e-9}
    west = {"demand.common_elasticity": 0.2, "demand.base_year_gwh": 120}
    apart = [solve_case(ISLAND, overrides=own, out=out(), **options) for own in ({}, west)]
    run = solve_case(two_islands(), out=out(), **options)
    assert apart[0].objective != approx(apart[1].objective, rel=1e-2)
    assert run.objective == approx(sum(each.objective for each in apart), rel=1e-7)
    installed = run.table("capacity").groupby("zone").installed
    for zone, each in zip(("east", "west"), apart, strict=True):
        alone = each.table("capacity")
        assert installed.get_group(zone).tolist() == approx(alone.installed.tolist(), abs=1e-3)
        assert {"zone", "node"}.isdisjoint(alone)


def joined_islands():
    cable = {"from_zone": "east", "to_zone": "west", "capacity_mw": 0.1, "loss_share": 0.03}
    cable |= {"buildable": True, "capex_usd_per_kw": 50}
    region = two_islands(lines={"cable": cable}, trade_price_usd_per_mwh=150, zone_correlation=0.3)
    return revise(region, {"zones.west.fuels.diesel.price_usd_per_mmbtu": 40})


@pytest.mark.long
def test_all_methods_agree_on_two_ranks_and_a_stored_run_is_evaluated_again(out, tmp_path):
    save_case(joined_islands(), tmp_path / "case")
    problem = [tmp_path / "case", "--scenarios", 8, "--tree", "2035:2", "--gap", 1e-5]
    runs = []
    for method in ("ef", "lshaped", "ph"):
        done = gridhedge("solve", *problem, "--method", method, "--out", at := out(), ranks=2)
        assert done.returncode == 0, done.stdout + done.stderr
        runs.append(load_run(at))
        assert_brackets(runs[-1], runs[0].objective, slack=1e-5)
    assert runs[0].table("line_capacity").added_mw.max() > 0.1
    assert sum(runs[1].summary["cost_split"].values()) == approx(runs[1].objective, rel=1e-7)
    again = evaluate_plan(runs[1], out=out(), hourly=True, report=True)
    assert again.objective == approx(runs[1].objective, rel=1e-8)
    hours = again.table("hourly")
    supply = hours.filter(regex="^(generation|import)_|discharge|unserved").sum(axis=1)
    use = hours.demand_mw + hours.charge_mw + hours.export_cable_mw
    assert supply.tolist() == approx(use.tolist(), abs=1e-6)
    assert hours.import_cable_mw.sum() == approx(0.97 * hours.export_cable_mw.sum())


@pytest.mark.long
def test_any_names_and_a_zone_without_plant_reach_the_reports(out, tmp_path):
    coast, inland = "Côte d'Ivoire, [sud]", "2030"
    tie = {"from_zone": coast, "to_zone": inland, "buildable": True, "capex_usd_per_kw": 30}
    boom = {"central": {"probability": 0.5}, "boom": {"probability": 0.5, "demand_change": 0.1}}
    changes = {"time.periods": [2025, 2026], "scenarios": boom, "technologies": {}}
    changes["zones"] = {coast: {"technologies": TINY["technologies"]}, inland: {}}
    save_case(tiny_region(changes | {"lines": {"1": tie}}), tmp_path / "case")
    options = {"tree": "2025:2", "method": "ph", "gap": 1e-6, "report": True}
    run = solve_case(tmp_path / "case", out=out(), **options)
    assert run.objective == approx(220 * 100 + 210 * 100 + 2 * 210 * 20 * 8.76 + 2 * 110, rel=1e-5)
    assert set(run.table("expected").zone) == {coast, inland}
    assert run.table("flows").line.tolist() == ["1"] * 4
    fresh = evaluate_plan(run, scenarios=4, out=out(), report=True, gap_batches=2, gap_batch_size=3)
    assert len(compare_runs([run, fresh], out=out())) == 2


@pytest.mark.long
def test_the_scenario_creator_and_the_exports_hold_the_same_problem(out, tmp_path):
    region, optimum = tiny_region(LOSSY), 140 * NORTH + 68 * SOUTH
    model = ScenarioCreator(region, model="m0").named("central")
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.total_cost) == approx(optimum)
    assert len(model._mpisppy_node_list[0].nonant_vardata_list) == 2
    path = export_mps(region, model="m0", out=tmp_path / "region.smps")
    assert solve_case(smps=path, out=out(), gap=1e-9).objective == approx(optimum)


def test_zones_share_fuel_prices_and_their_demand_is_as_correlated_as_asked():
    noise = {"sampling": {"demand_sd": 0.05, "fuel_price_sd": 0.1}, "zone_correlation": 0.4}
    members = ScenarioSet(tiny_region(noise), 2000)
    drawn = [members.scenario(k) for k in range(2000)]
    demand = np.log([[own.demand_level[0] for own in zones] for zones in drawn])
    assert demand.std(axis=0) == approx([0.05, 0.05], rel=0.06)
    assert np.corrcoef(demand.T)[0, 1] == approx(0.4, abs=0.06)
    ratios = [south.fuel_usd_per_mmbtu / north.fuel_usd_per_mmbtu for north, south in drawn]
    assert np.ravel(ratios) == approx(3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_three_zones_equal_pypsa(out, seed):
    """In thousands of dollars. A line is two of PyPSA's links, whose sizes are tied together."""
    pypsa = pytest.importorskip("pypsa")
    rng, hour, weights = np.random.default_rng(seed), np.arange(24), {"wet": 150, "dry": 215}
    scenarios = {"central": (0.6, 0, 0), "dear": (0.4, 0.7, 0.15)}  # chance, gas, demand
    n = pypsa.Network(snapshots=range(48))
    n.snapshot_weightings.loc[:, :] = np.repeat(list(weights.values()), 24)[:, None] * 1.0
    zones, loads, prices = {}, {}, dict(zip("abc", rng.permutation([2, 5, 9]), strict=True))
    for zone, price in prices.items():
        load = loads[zone] = rng.uniform(50, 150) + rng.uniform(0, 60, (2, 24))
        sun = np.outer(rng.uniform(0.3, 1, 2), np.maximum(np.sin((hour - 6) * np.pi / 12), 0))
        sun = sun.round(3)
        days = {
            name: {"weight_days": weight, "load": load[d].tolist()}
            | {"temperature_c": [25] * 24, "profiles": {"sun": sun[d].tolist()}}
            for d, (name, weight) in enumerate(weights.items())
        }
        zones[zone] = {
            "demand": {"base_year_gwh": load.sum(axis=1) @ list(weights.values()) / 1e3},
            "fuels": {"gas": {"price_usd_per_mmbtu": float(price)}},
            "days": days,
        }
        n.add("Bus", zone)
        n.add("Load", zone, bus=zone, p_set=load.ravel())
        built = {"bus": zone, "p_nom_extendable": True}
        n.add("Generator", f"gas {zone}", capital_cost=100, **built)
        n.add("Generator", f"sun {zone}", capital_cost=90, p_max_pu=sun.ravel(), **built)
        n.add("Generator", f"shed {zone}", bus=zone, p_nom=1e4, marginal_cost=5)
    lines = {
        "ab": {"capacity_mw": 30, "reverse_capacity_mw": 45, "loss_share": 0.04},
        "bc": {"capacity_mw": 15, "loss_share": 0.07},
        "ca": {"loss_share": 0.05, "buildable": True, "capex_usd_per_kw": 110, "life_years": 1},
    }
    for name, own in lines.items():
        own |= {"from_zone": name[0], "to_zone": name[1]}
        limits = (
            own.get("capacity_mw", 0),
            own.get("reverse_capacity_mw", own.get("capacity_mw", 0)),
        )
        for ends, mw in zip((name, name[::-1]), limits, strict=True):
            link = {
                "p_nom": mw,
                "p_nom_extendable": name == "ca",
                "efficiency": 1 - own["loss_share"],
            }
            n.add(
                "Link", ends, bus0=ends[0], bus1=ends[1], capital_cost=110 * (ends == "ca"), **link
            )
    n.set_scenarios({name: chance for name, (chance, _, _) in scenarios.items()})
    for name, (_, gas, demand) in scenarios.items():
        for zone, price in prices.items():
            n.generators.loc[(name, f"gas {zone}"), "marginal_cost"] = price * (1 + gas) / 100
            n.loads_t.p_set[name, zone] = loads[zone].ravel() * (1 + demand)

    def tie_sizes(network, _):
        size = network.model.variables["Link-p_nom"]
        network.model.add_constraints(
            size.sel(name="ca", drop=True) == size.sel(name="ac", drop=True), name="one line"
        )

    assert n.optimize(solver_name="highs", extra_functionality=tie_sizes) == ("ok", "optimal")
    solar = {"buildable": True, "profile": "sun", "capex_usd_per_kw": 90, "life_years": 1}
    named = {
        name: {"probability": chance, "fuel_price_change": gas, "demand_change": demand}
        for name, (chance, gas, demand) in scenarios.items()
    }
    region = tiny_region(
        {
            "zones": zones,
            "lines": lines,
            "days": {},
            "technologies.solar": solar,
            "scenarios": named,
        }
    )
    run = solve_case(region, out=out(), gap=1e-8, **HEDGED)
    assert run.objective == approx(n.objective, rel=1e-6)
    assert run.table("flows").groupby("line").gwh.sum().min() > 1
    assert run.table("line_capacity").added_mw.max() > 1


@pytest.mark.long
def test_the_west_african_tutorial_gives_its_answer(tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/west_africa.md").read_text(), re.DOTALL)
    path = f"export PATH={Path(sys.executable).parent}:$PATH\n"
    done = subprocess.run(
        ["bash", "-ec", path + "".join(blocks)], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "warning" not in done.stdout + done.stderr
    answer = pd.read_csv(tmp_path / "out/answer/compare.csv").set_index("run")
    assert answer.most_difference["best"] < -3000
    assert answer.least_difference["whole"] > 180_000
    best = load_run(tmp_path / "out/best")
    flows, gains = best.table("flows"), best.table("trade_gains")
    assert (flows.peak_mw <= flows.limit_mw + 1e-6).all()
    assert gains.filter(like="with_trade").sum(axis=None) == approx(best.objective, rel=1e-7)
    built = best.table("capacity").built
    assert not built.between(1e-6, 1, inclusive="neither").any()
