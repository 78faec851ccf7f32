"""What a planner of another country needs: a peak, a reserve, honest shares and a clean plan."""

import numpy as np
import pytest
from helpers import ISLAND, tiny_case
from pytest import approx

from gridhedge import InputError, load_case, solve_case
from gridhedge.power.case.files import revise
from gridhedge.power.case.reference import current_origin
from gridhedge.power.distortions import case_warnings
from gridhedge.power.scenarios.draws import baseline_mw, undisturbed
from gridhedge.power.scenarios.system import System
from gridhedge.report.plan import figures
from gridhedge.report.plan.colours import fills
from gridhedge.report.plan.tables import PlanTables
from gridhedge.studies.sensitivity import varied_inputs

OLD = {"first_year": 2000, "last_year": 2050}
PEAKY = {"days.day.load": [100] * 12 + [200] * 12, "demand.base_year_gwh": 1314}
STRICT = {"policy.strict_shares": True}


def solve(changes, out, **options):
    return solve_case(tiny_case(changes), out=out, model="m0", **{"gap": 1e-9} | options)


def in_2025(run):
    return run.table("expected").set_index("period").loc[2025]


def test_a_peak_forecast_stretches_the_load_and_keeps_its_energy(out):
    run = solve(PEAKY | {"demand.peak_mw": {2025: 240}}, out())
    assert sorted(set(run.table("hourly").demand_mw)) == approx([60, 240])
    assert run.objective == approx(240 * 100 + 20 * 1314)
    assert run.table("expected").peak_mw.tolist() == approx([200, 240])


def test_senegal_reaches_a_peak_with_its_heat_and_its_groups_keep_their_shares():
    plain, case = load_case(), load_case(overrides={"demand.peak_mw": {2030: 1700, 2040: 3000}})
    before, after = (System(own, own.time.periods) for own in (plain, case))
    old, new = (baseline_mw(system, undisturbed(system)) for system in (before, after))
    assert after.yearly(new) == approx(before.yearly(old))
    peak, energy = new.sum(axis=0).max(axis=(1, 2)), after.yearly(new.sum(axis=0))
    assert peak[[1, 3]] == approx([1700, 3000])
    assert peak[3:] / energy[3:] == approx(peak[3] / energy[3])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (PEAKY | {"demand.peak_mw": 140}, "140 MW in 2025, where mean demand is 150 MW; a peak"),
        (PEAKY | {"demand.peak_mw": 300}, "would leave the quietest hour"),
        (PEAKY | {"demand.peak_mw": {2020: 240}}, "years before the base year"),
        ({"demand.peak_mw": 120}, "flat"),
    ],
)
def test_a_peak_that_cannot_be_reached_is_refused(changes, message):
    with pytest.raises(InputError, match=rf"demand.peak_mw: .*{message}"):
        revise(tiny_case(), changes)


@pytest.mark.long
def test_firm_capacity_lost_load_and_a_surplus_are_counted_and_told(out):
    short = {"technologies.gas.max_capacity_mw": 180, "technologies.gas.firm_share": 0.9}
    run = solve(PEAKY | short | {"reliability.reserve_margin": 0.1}, out(), report=True)
    found, served = in_2025(run), 1314 - 20 * 4.38
    assert (found.firm_capacity_mw, found.reserve_margin_pct) == approx((162, -19))
    assert found.lost_load_hours == approx(4380)
    assert found.surplus_million == approx(100 * served - 180 * 100 - 20 * served)
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    for words in (
        "162 MW of firm capacity against a peak of 200 MW",
        "shed load in up to 4,380.0 hours",
        "Revenue exceeds costs, most in 2025: 123 billion FCFA against 42.5 billion",
    ):
        assert words in page


def test_a_fuels_supply_limits_what_is_burnt(out):
    oil = {"technologies.oil": {"variable_usd_per_mwh": 90}}
    oil["fleet.engines"] = OLD | {"technology": "oil", "capacity_mw": 100}
    run = solve(oil | {"fuels.gas.max_mmbtu": 10 * 219e3}, out())
    assert run.objective == approx(25 * 100 + 20 * 219 + 90 * 657)


def test_strict_shares_keep_rented_plant_within_a_fuels_cap(out):
    """Half of demand must come from plant at 900 a MW, unless plant that is rented may serve it."""
    changes = {
        "fuels.oil": {"tco2_per_mmbtu": 0.08, "price_usd_per_mmbtu": 3},
        "technologies.oil": {"fuel": "oil", "heat_rate_mmbtu_per_mwh": 10},
        "technologies.clean": {"buildable": True, "capex_usd_per_kw": 900, "life_years": 1},
        "reliability.emergency_technology": "oil",
        "reliability.emergency_usd_per_kw_year": 200,
        "policy.fuel_share_cap": {"gas": 0.5},
    }
    gas = 50 * 100 + 20 * 438
    assert solve(changes, out()).objective == approx(gas + 50 * 200 + 30 * 438)
    assert solve(changes | STRICT, out()).objective == approx(gas + 50 * 900)
    own = {"fleet.engines": OLD | {"technology": "oil", "capacity_mw": 50}}
    assert solve(changes | STRICT | own, out()).objective == approx(gas + 30 * 438)
    assert "escape this cap by renting" in case_warnings(tiny_case(changes))[0]
    assert case_warnings(tiny_case(changes | STRICT)) == []


def test_strict_shares_give_nothing_for_trading_back_and_forth(out):
    """The target is 40 %, and imports cost 300. Sent straight back, they cost nothing."""
    link = {"import_mw": 500, "export_mw": 500, "price_usd_per_mwh": 300, "renewable_share": 1}
    changes = {"links": {"north": link}, "policy.renewable_target": 0.4}
    changes["technologies.gas.max_capacity_mw"] = 100
    assert solve(changes, out()).objective == approx(100 * 100 + 20 * 876)
    run = solve(changes | STRICT, out())
    assert run.objective == approx(60 * 100 + 8.76 * (60 * 20 + 40 * 300))
    assert "importing and exporting again" in case_warnings(tiny_case(changes))[0]


SLIVER = {
    "technologies.dam": {"buildable": True, "capex_usd_per_kw": 100, "life_years": 1},
    "technologies.dam.max_capacity_mw": 0.0075,
    "technologies.gas.max_capacity_mw": 200,
    "technologies.oil": {"variable_usd_per_mwh": 90},
    "fleet.engines": OLD | {"technology": "oil", "capacity_mw": 100},
}


def test_a_sliver_is_taken_out_if_the_gap_allows_and_the_cost_is_the_clean_plans(out):
    def dam(run):
        return run.table("capacity").set_index("technology").built["dam"]

    clean = SLIVER | {"finance.smallest_build_mw": 1}
    kept, cleaned, tight = solve(SLIVER, out()), solve(clean, out(), gap=1e-3), solve(clean, out())
    assert (dam(kept), dam(cleaned), dam(tight)) == approx((0.0075, 0, 0.0075), abs=1e-9)
    assert cleaned.objective == approx(kept.objective + 0.0075 * (90 * 8.76 - 100), rel=1e-9)
    assert cleaned.summary["lower_bound"] <= kept.objective * (1 + 1e-9)
    assert (cleaned.status, cleaned.summary["warnings"]) == ("converged", [])
    assert "keeps its smallest builds" in tight.summary["warnings"][0]


def test_imports_are_in_the_mix_and_no_panel_is_empty(out):
    link = {"links": {"north": {"import_mw": 30, "price_usd_per_mwh": 8}}}
    fleet = {"fleet.old": OLD | {"technology": "gas", "capacity_mw": 100}}
    plan = PlanTables(solve(link | fleet, out()), tiny_case(link | fleet))
    assert plan.mix.loc[2025, ["generation_gas_pct", "imports_pct"]].tolist() == approx([70, 30])
    assert b"imports" in figures.energy_mix(plan).render("svg")
    assert [len(chart(plan).panels) for chart in (figures.builds, figures.bills)] == [1, 1]


def test_a_technologys_colour_follows_its_kind_and_not_its_place():
    senegal = load_case()
    backwards = senegal.model_copy(
        update={"technologies": dict(reversed(senegal.technologies.items()))}
    )
    for name in ("solar", "wind", "hydro", "biomass", "coal", "oil"):
        assert fills(backwards)[name] == fills(senegal)[name]
    river = revise(
        senegal,
        {"technologies": senegal.model_dump()["technologies"] | {"a": {"profile": "hydro"}}},
    )
    red, _, blue = bytes.fromhex(fills(river)["a"]["facecolor"][1:])
    assert blue > 2 * red


def test_a_case_made_from_senegal_does_not_claim_its_origins():
    mali = load_case(overrides={"name": "Mali", "time.discount_rate": 0.06})
    assert current_origin(mali, "time.discount_rate") == "your own value"
    assert current_origin(mali, "demand.growth_rate") == "the example's value, left as it was"
    own = revise(mali, {"origins": mali.origins | {"time": "World Bank"}})
    assert current_origin(own, "time.discount_rate") == "World Bank"


def test_a_study_varies_what_this_case_depends_on():
    changes = {
        "fuels": {
            "diesel": {"tco2_per_mmbtu": 0.07, "price_usd_per_mmbtu": 30},
            "gas": {"tco2_per_mmbtu": 0.05, "price_usd_per_mmbtu": 2},
        },
        "technologies.diesel": {"fuel": "diesel", "heat_rate_mmbtu_per_mwh": 10},
        "technologies.hydro": {"renewable": True},
        "fleet.dam": OLD | {"technology": "hydro", "capacity_mw": 30},
        "energy_budgets": {"lake": {"technology": "hydro", "gwh": 100}},
        "links": {"north": {"import_mw": 30, "price_usd_per_mwh": 8}},
        "scenarios.central.demand_change": 0.5,
    }
    varied = varied_inputs(tiny_case(changes), ())
    assert list(varied) == ["gas price", "elasticity", "demand", "water", "import prices"]
    central = {label: own(1.2).scenarios["central"] for label, own in varied.items()}
    assert np.ravel(list(central["demand"].demand_change.values())) == approx(0.8)
    assert list(central["water"].energy_change["hydro"].values()) == approx([0.2])
    assert list(central["import prices"].link_price_change["north"].values()) == approx([0.2])
    assert "demand" in varied_inputs(load_case(ISLAND), ())
