"""A run on a tree: limits, checkpoints, the saved policy, the report and the benchmark."""

import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from helpers import FINANCIAL, assert_brackets, assert_refused, gridhedge, long
from pytest import approx

from gridhedge import evaluate_plan, load_run, solve_case
from gridhedge.store import policy as policy_module

UTILITY = -1.514085
ITERATING = ["lshaped", "ph"]


def edit_plan(folder, change):
    plan = json.loads((path := folder / "plan.json").read_text())
    change(plan)
    path.write_text(json.dumps(plan))


@pytest.mark.parametrize(
    ("first", "then", "ranks"),
    [
        ("lshaped", "lshaped", None),
        long("ph", "ph", None),
        long(*ITERATING, 2),
        long("ph", "lshaped", 3),
        long("ph", "ph", 3),
    ],
)
def test_a_stopped_solve_has_a_policy_and_goes_on(out, first, then, ranks):
    options = {"module": FINANCIAL, "out": out()}
    stopped = solve_case(method=first, max_iterations=1, **options)
    assert stopped.status == "iteration_limit"
    assert evaluate_plan(stopped, out=out()).objective == approx(stopped.objective)
    run = solve_case(method=then, resume=True, ranks=ranks, **options)
    assert run.status == "converged"
    assert run.table("convergence").lower_bound.is_monotonic_increasing
    assert_brackets(run, UTILITY, slack=1e-6)


@pytest.mark.parametrize("method", ["lshaped", long("ph")])
def test_resuming_uses_the_saved_cuts_or_weights(out, method):
    options = {"module": FINANCIAL, "method": method}
    whole, folder = solve_case(out=out(), **options).summary["iterations"], out()
    solve_case(out=folder, max_iterations=whole - 2, **options)
    assert solve_case(out=folder, resume=True, **options).summary["iterations"] < 1.6 * whole


@pytest.mark.parametrize("method", ITERATING)
def test_a_signal_leaves_a_policy_of_the_stated_cost(out, method):
    def signal_once(progress):
        if progress.iteration == 1:
            os.kill(os.getpid(), signal.SIGTERM)

    run = solve_case(out=out(), module=FINANCIAL, method=method, progress=signal_once)
    assert run.status == "interrupted"
    assert evaluate_plan(run, out=out()).objective == approx(run.objective)


@pytest.mark.long
def test_a_killed_solve_leaves_its_policy(out):
    code = (
        "import gridhedge, os, time\n"
        "def die(progress):\n"
        "    if progress.iteration == 2: time.sleep(2.5), os._exit(9)\n"
        f"gridhedge.solve_case(out={str(folder := out())!r}, module={str(FINANCIAL)!r}, "
        "method='lshaped', progress=die)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 9
    run = load_run(folder)
    assert (run.status, run.objective < UTILITY - 0.01) == ("interrupted", True)
    assert evaluate_plan(run, out=out()).objective == approx(run.objective)


def test_evaluate_costs_the_saved_policy_and_no_better_one(out):
    """With all in bonds, the worst of the eight scenarios ends with 55 x 1.12^3."""
    solve_case(out=(folder := out()), module=FINANCIAL)

    def all_in_bonds(plan):
        plan["variables"] = {"invested[0,stocks]": 0, "invested[0,bonds]": 55}
        wealth = [55]
        for stage in plan["policy"]:
            wealth = [each * rate for each in wealth for rate in (1.14, 1.12)]
            stage |= {
                "decisions": [[0, each] for each in wealth],
                "line_of_node": [*range(len(wealth))],
            }

    edit_plan(folder, all_in_bonds)
    costs = evaluate_plan(folder, out=out()).table("scenario_costs").objective
    assert (costs[0], costs[7]) == approx((55 * 1.14**3 - 80, 4 * (55 * 1.12**3 - 80)))


def test_a_root_without_a_policy_is_followed_by_the_best_one(out):
    solve_case(out=(folder := out()), module=FINANCIAL, gap=1e-9)
    edit_plan(folder, lambda plan: plan.pop("policy"))
    assert evaluate_plan(folder, out=out()).objective == approx(UTILITY)


@pytest.mark.parametrize(
    ("change", "message", "code"),
    [
        (
            {"decisions": [[1, 1], [2, 2]]},
            "at the node ROOT_0, the policy breaks the row budget[1]",
            1,
        ),
        ({"decisions": [[1], [2]]}, "policy.0.decisions: each line needs 2 numbers", 2),
        ({"line_of_node": [0, 2]}, "policy.0.line_of_node: it needs a line for each of 2 nodes", 2),
        ({"line_of_node": [0, -1]}, "policy.0.line_of_node.1", 2),
        ({"variables": ["a", "b"]}, "policy.0.variables: a is unknown", 2),
    ],
)
def test_a_damaged_policy_is_refused(out, change, message, code):
    solve_case(out=(folder := out()), module=FINANCIAL)
    edit_plan(folder, lambda plan: plan["policy"][0].update(change))
    assert_refused(gridhedge("evaluate", folder, "--out", out()), message, code=code)


@pytest.mark.parametrize("words", ["--value", "--fresh", "--gap-batches 3"])
def test_evidence_from_other_scenarios_is_refused(out, words):
    solve_case(out=(folder := out()), module=FINANCIAL)
    done = gridhedge("evaluate", folder, "--out", out(), *words.split())
    assert_refused(done, f"{words.split()[0]} is not offered on trees")


def test_hedgings_weights_sum_to_zero_at_each_node(out):
    run = solve_case(out=out(), module=FINANCIAL, method="ph", max_iterations=10)
    weights = run.table("weights").pivot(index="subproblem", columns="variable", values="weight")
    for stage, scenarios in enumerate((8, 4, 2)):
        own = weights[f"invested[{stage},stocks]"].to_numpy().reshape(-1, scenarios)
        assert own.sum(axis=1) == approx(0, abs=1e-9)
        assert abs(own).max() > 1e-3


def test_the_report_and_the_last_stage(out):
    run = solve_case(out=out(), module=FINANCIAL, report=True, second_stage=True, gap=1e-9)
    page = (run.folder / "report.html").read_text()
    assert "A policy for 4 stages" in page and "Decisions by stage" in page
    values = run.table("second_stage").set_index(["scenario", "variable"]).value
    assert (values["scen0", "surplus"], values["scen7", "shortfall"]) == approx(
        (24.8, 12.16), abs=0.01
    )


def test_a_long_table_ends_at_a_stage_and_says_so(monkeypatch, out):
    monkeypatch.setattr(policy_module, "_MOST_ROWS", 10)
    run = solve_case(out=out(), module=FINANCIAL)
    assert run.table("policy").stage.tolist() == [1, 1, 2, 2, 2, 2]
    assert "policy.csv ends with stage 2" in run.summary["warnings"][0]
    assert evaluate_plan(run, out=out()).objective == approx(run.objective)


@pytest.mark.long
def test_a_benchmark_compares_the_methods_and_refuses_two_stage_peers(out):
    words = ["--module", FINANCIAL, "--scenarios", 8, "--ranks", 1, "--out", folder := out()]
    done = gridhedge("benchmark", *words, "--methods", "ef,lshaped,ph,stock-lshaped")
    cells = pd.read_csv(folder / "benchmark.csv").set_index("method")
    assert cells.status.pop("stock-lshaped") == "refused", done.stderr
    assert cells.objective[["ef", *ITERATING]].tolist() == approx([UTILITY] * 3, rel=1e-3)
