import base64
import re
import shutil
import xml.etree.ElementTree as ElementTree

import pandas as pd
import pytest
from first_release import without_drawing
from helpers import FARMER, ISLAND, ROOT, assert_refused, gridhedge, long, tiny_case
from pytest import approx

from gridhedge import GridhedgeError, InputError, evaluate_plan, load_case, load_run, solve_case
from gridhedge.power.case import save_case
from gridhedge.power.case.files import revise
from gridhedge.report.study import paper
from gridhedge.studies.study import run_study

MARKUP = "=<script>x</script>$a$/../b"
FIGURES = [
    *("1_energy_mix", "2_cost_and_subsidy", "3_hourly_tariffs", "4_peak_reduction"),
    *("5_stress_test", "6_sensitivity", "7_summary", "tariff_schedule", "out_of_sample", "risk"),
    *("plan_builds", "plan_bills", "plan_dispatch", "plan_load_curve", "network_cost"),
]


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    done = gridhedge("study", ISLAND, "--out", folder, "--fresh", 8, "--vary", "demand.growth_rate")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.long
def test_a_study_of_another_case_has_every_figure_and_no_paper(island):
    for name in FIGURES:
        assert (island / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert ElementTree.parse(island / "figures" / f"{name}.svg").getroot().tag.endswith("svg")
        assert len(pd.read_csv(island / "figures" / f"{name}.csv")) >= (
            2 if name == "plan_bills" else 3
        )
    page = (island / "report.html").read_text()
    assert "Nowhere Island" in page
    assert not re.search(
        r"FCFA|Senegal|Against the paper|\bnan\b", re.sub(r'"data:[^"]*"', "", page)
    )
    assert not re.search(r'(src|href|srcset)="(?!data:|#)', page)


@pytest.mark.long
def test_the_figures_numbers_are_those_of_separate_solves(island, out):
    base = solve_case(ISLAND, out=out(), gap=1e-7)
    faster = solve_case(ISLAND, out=out(), gap=1e-7, overrides={"demand.growth_rate": 0.033})
    table = pd.read_csv(island / "figures/6_sensitivity.csv").set_index(["input", "change_pct"])
    change = table.total_cost_change_pct["demand.growth_rate", 10]
    assert change == approx(100 * (faster.objective / base.objective - 1), abs=0.003)
    stress = pd.read_csv(island / "figures/5_stress_test.csv").set_index(["model", "scenario"])
    assert stress.objective_million["M0", "steady"] == approx(
        load_run(island / "runs/m0").objective
    )
    assert stress.objective_million["M2"] @ [0.5, 0.3, 0.2] == approx(base.objective, rel=2e-5)
    signal = pd.read_csv(island / "tables/signal.csv")
    assert signal.correlation.max() > 0.5


@pytest.mark.long
def test_another_input_changes_the_numbers_and_names_stay_text(island, tmp_path):
    values = load_case(ISLAND).model_dump(mode="json")
    changes = {
        "name": MARKUP,
        "fuels.diesel.price_usd_per_mmbtu": 25,
        "groups": {MARKUP: values["groups"]["everyone"]},
        "scenarios": {
            MARKUP: {"probability": 0.6},
            "b": {"probability": 0.4, "demand_change": 0.1},
        },
        "central_scenario": MARKUP,
        "technologies": {
            MARKUP if n == "panels" else n: t for n, t in values["technologies"].items()
        },
    }
    save_case(revise(load_case(ISLAND), changes), tmp_path / "case")
    folder = tmp_path / "study"

    # A step that fails leaves the others, and a second run goes on from them.
    (folder / "runs" / "m1").mkdir(parents=True)
    with pytest.raises(InputError, match="not part of a study"):
        run_study(tmp_path / "case", out=folder, fresh=4)
    (folder / "runs").rename(tmp_path / "runs")
    lines = []

    def obstruct(line):
        (folder / "runs" / "stress_m0" / "case").mkdir(parents=True, exist_ok=True)

    with pytest.raises(GridhedgeError, match=r"(?s)stress_m0: .*30 of 31 steps are finished"):
        run_study(tmp_path / "case", out=folder, fresh=4, say=obstruct)
    (folder / "runs" / "stress_m0" / "case").rmdir()
    run_study(tmp_path / "case", out=folder, fresh=4, say=lines.append)
    assert lines[0] == "30 of 31 steps were finished before"

    old, new = (pd.read_csv(f / "figures/2_cost_and_subsidy.csv") for f in (island, folder))
    assert (new.average_cost_fcfa_per_kwh > old.average_cost_fcfa_per_kwh).all()
    page = (folder / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    for image in re.findall(r'base64,([^"]+)"', page):
        assert b"<script" not in base64.b64decode(image)
    for table in folder.rglob("*.csv"):
        assert not re.search(r'(^|,)"?=', table.read_text(), re.MULTILINE), table
    assert load_run(folder / "runs/m2").table("indicators").scenario[0] == MARKUP
    assert {path.name for path in tmp_path.iterdir()} == {"case", "study", "runs"}


@pytest.mark.long
def test_hedging_and_the_tariff_are_each_valued_by_a_run_of_their_own(island, out):
    worth = pd.read_csv(island / "tables/worth.csv").set_index("plan")
    parts = worth[["cash_million", "lost_load_million", "penalties_million", "welfare_million"]]
    assert parts.sum(axis=1).tolist() == approx(worth.total_million.tolist())
    options = {"model": "m0", "gap": 1e-7}
    hedged = solve_case(ISLAND, out=out(), overrides={"switches.uncertainty": True}, **options)
    assert worth.total_million["M0, hedged"] == approx(hedged.objective, rel=2e-5)
    dynamic = solve_case(ISLAND, out=out(), overrides={"switches.dynamic_tariff": True}, **options)
    stressed = evaluate_plan(dynamic, out=out(), scenarios="paper")
    assert worth.total_million["M0, dynamic"] == approx(stressed.objective, rel=1e-3)
    assert worth.total_million["M0"] > worth.total_million["M0, hedged"]


@pytest.mark.long
def test_the_network_sweep_and_the_readings_are_solves_of_their_own(island, out):
    network = pd.read_csv(island / "figures/network_cost.csv", index_col=0)
    assert network.index.tolist() == [0, 20, 40, 60, 80, 100]
    dear = {"reliability.network_usd_per_kw_year": 100}
    objective = solve_case(ISLAND, out=out(), overrides=dear, gap=1e-7).objective
    assert network.total_million[100] == approx(objective, rel=2e-5)
    readings = pd.read_csv(island / "tables/readings.csv")
    assert readings.total_million.round().nunique() == 3


@pytest.mark.long
@without_drawing()
def test_a_step_that_falls_short_is_marked_and_the_page_is_written(island, out):
    folder = shutil.copytree(island, out())
    for name in ("m2", "uncertainty"):
        shutil.rmtree(folder / "runs" / name)
    short = solve_case(ISLAND, out=folder / "runs/m2", max_iterations=0, cvar_alpha=0.8)
    assert short.status == "iteration_limit"
    findings = run_study(ISLAND, out=folder, fresh=8, vary=["demand.growth_rate"], say=str)
    assert findings[0].startswith("These solves fell short of their gap: m2 (")
    assert '<p class="alarm">These solves fell short' in (folder / "report.html").read_text()


def test_a_report_leads_with_the_plan_and_says_when_a_target_is_missed(out):
    case = tiny_case({"policy": {"renewable_target": 0.3, "shortfall_cost_per_kwh": 10}})
    with without_drawing():
        run = solve_case(case, out=out(), model="m0", method="ef", report=True)
    page = (run.folder / "report.html").read_text().replace("\u00a0", " ")
    assert "By 2025, build 100 MW of gas, for 10.0 billion FCFA." in page
    assert "27.5 billion FCFA in cash" in page  # 100 x 100 + 20 x 876
    assert "penalties of 2.6 billion FCFA" in page  # 10 x 0.3 x 876
    assert "at 0.0 % against 30.0 %" in page
    assert "doi:10.4236/ojapps.2026.164075" in page


@pytest.mark.long
@without_drawing()
def test_the_papers_claims_are_sorted_three_ways(out, monkeypatch):
    folder = out()
    run_study(out=folder, fresh=2, gap=1e-3, say=str)
    claims = pd.read_csv(folder / "tables/paper_claims.csv")
    assert set(claims.verdict) == {"holds", "differs", "cannot hold"}
    assert (claims.experiment.notna() == (claims.verdict == "differs")).all()
    arithmetic = " ".join(claims.query("verdict == 'cannot hold'").evidence)
    assert all(number in arithmetic for number in ("= 73.5", "= 0.24 t/MWh", "= 64.2"))
    results = pd.read_csv(folder / "tables/paper_results.csv")
    assert sorted(results.query("kind == 'input'").published) == [27.5, 35, 55, 65, 83.8, 90, 115]
    mix = results.query("model == 'M0' and result.str.contains('share in 2050')")
    mix = mix[mix.result.str.match("solar|wind|gas|storage|other")]
    assert (mix.published.sum(), mix.gridhedge.sum()) == approx((100, 100))

    # Had the paper printed numbers that agree with each other, no claim would conflict.
    assert (claims.verdict == "cannot hold").sum() == 5
    table = paper._published().copy()
    for measure, value in {
        "average_cost_fcfa_per_kwh": 73.5,
        "emission_reduction_pct": 20,
        "cost_change:storage capacity:10": 5,
        "mix:gas_combined_cycle+gas_open_cycle": 15,
    }.items():
        table.loc[table.measure == measure, "published"] = value
    monkeypatch.setattr(paper, "_published", lambda: table)
    run_study(out=folder, fresh=2, gap=1e-3, say=str)
    assert set(pd.read_csv(folder / "tables/paper_claims.csv").verdict) == {"holds", "differs"}


@pytest.mark.long
def test_bad_studies_are_refused(island, out):
    assert_refused(gridhedge("study", ISLAND, "--out", island), "fresh was 8 and is now 200")
    with pytest.raises(InputError, match=r"--vary demand\.growth: the case has no number"):
        run_study(ISLAND, out=out(), vary=["demand.growth"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"case": ISLAND}, "panels"),
        long({"case": ISLAND, "scenarios": 3}, "Costs by scenario"),
        ({"module": FARMER}, "acres"),
    ],
)
def test_a_single_solve_has_a_report(out, options, words):
    page = (solve_case(out=out(), report=True, **options).folder / "report.html").read_text()
    assert words in page
    assert "proven bound" in page


def test_only_the_comparison_reads_the_published_values():
    readers = [p.name for p in (ROOT / "src").rglob("*.py") if "published.csv" in p.read_text()]
    assert readers == ["paper.py"]
