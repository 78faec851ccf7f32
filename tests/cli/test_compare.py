"""`gridhedge compare`."""

import re

import pandas as pd
import pytest
from helpers import FARMER, ISLAND, ROOT, assert_refused, gridhedge, tiny_case, tiny_region
from pytest import approx

from gridhedge import compare_runs, evaluate_plan, solve_case


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Plant costs 100 a MW in the first two, and 130 in the third."""
    folder = tmp_path_factory.mktemp("runs")
    costs = {"a/base": 100, "b/base": 100, "b/dear": 130}
    cases = {name: tiny_case({"technologies.gas.capex_usd_per_kw": c}) for name, c in costs.items()}
    return [solve_case(case, model="m0", out=folder / name).folder for name, case in cases.items()]


def test_runs_stand_side_by_side_with_what_their_bounds_prove(runs, out):
    done = gridhedge("compare", *runs, "--out", at := out())
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(at / "compare.csv").set_index("run")
    assert table.difference.to_dict() == approx({"a/base": 0, "b/base": 0, "b/dear": 3000})
    assert table.least_difference["b/dear"] == approx(3000, rel=1e-6)
    assert table.cash_million.tolist() == approx([27_520, 27_520, 30_520])
    same, dear, _ = done.stdout.splitlines()
    assert "within the gaps" in same
    assert re.search(r"3.0 billion FCFA higher .* The bounds prove", dear)
    page = (at / "report.html").read_text(encoding="utf-8")
    assert "technologies.gas.capex_usd_per_kw was 100.0 and is now 130.0" in page
    assert "b/base has the same inputs as a/base" in page


@pytest.mark.long
def test_bad_input_is_refused_and_nothing_of_the_users_is_replaced(runs, out):
    assert_refused(gridhedge("compare", runs[0], "--out", out()), "two or more")
    assert_refused(gridhedge("compare", runs[0], runs[0], "--out", out()), "given twice")
    assert_refused(gridhedge("compare", runs[0], missing := out(), "--out", out()), str(missing))
    assert_refused(gridhedge("compare", *runs, "--out", runs[0]), "holds a run")
    compare_runs(runs, out=(at := out()))
    assert_refused(gridhedge("compare", *runs, "--out", at), "add --overwrite")
    assert len(compare_runs(runs[:2], out=at, overwrite=True)) == 2
    (at / "compare.csv").write_text("mine")
    assert_refused(gridhedge("compare", *runs, "--out", at, "--overwrite"), "compare.csv")
    assert (at / "compare.csv").read_text() == "mine"


@pytest.mark.long
def test_any_runs_can_be_compared(runs, out):
    tie = {"from_zone": "north", "to_zone": "south", "buildable": True, "capex_usd_per_kw": 200}
    region = solve_case(tiny_region({"lines.tie": tie}), model="m0", out=out())
    tree = solve_case(ISLAND, tree="2035:2", out=out())
    farmer = solve_case(module=FARMER, scenarios=3, out=out())
    table = compare_runs([runs[0], region, tree, ROOT / "tests/fixtures/v1/run"], out=(at := out()))
    assert table.difference[1] == approx(region.objective - 27_520)
    assert "line tie" in (at / "report.html").read_text(encoding="utf-8")
    table = compare_runs([farmer, runs[0]], out=(at := out()))
    assert table.difference.isna().tolist() == [False, True]
    assert next(iter(farmer.plan)) in (at / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_plans_on_one_fresh_sample_are_compared_in_pairs(out):
    plans = [solve_case(ISLAND, model=model, out=out()) for model in ("m0", "m2")]
    fresh = [evaluate_plan(run, scenarios=30, out=out()) for run in plans]
    row = compare_runs(fresh, out=out()).iloc[1]
    first, second = (run.table("scenario_costs").objective for run in fresh)
    half = 2.045230 * (second - first).std() / 30**0.5  # Student's t for 29 degrees of freedom
    assert (row.paired_low, row.paired_high) == approx(
        (row.difference - half, row.difference + half)
    )
    other = evaluate_plan(plans[1], scenarios=30, seed=1, out=out())
    assert pd.isna(compare_runs([fresh[0], other], out=out()).paired_low[1])
