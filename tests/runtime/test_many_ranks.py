"""The critical path, and jobs that have more ranks than scenarios."""

import json
import sys

import pytest
from helpers import FARMER, FINANCIAL, assert_refused, gridhedge, long, run_command
from pytest import approx
from toy import write_module

from gridhedge import InputError, evaluate_plan, load_run, solve_case
from gridhedge.runtime.mpi.hosts import silence_seconds

BY_HAND = """
import json
import numpy as np
from gridhedge.runtime.mpi import Ranks, channel, meter

clock = [0.0]
meter.cpu_seconds, channel._MOST_STRETCHES = lambda: clock[0], 2
ranks = Ranks()
ranks.restart_meter()
for seconds in ([5, 1], [1, 2], [0, 4]):
    clock[0] += seconds[ranks.rank]
    assert ranks.sum(np.ones(10)).tolist() == [2] * 10
clock[0] += 1
found = ranks.scaling()
assert ranks.max(np.nan if ranks.rank else 1.0) == np.inf
assert ranks.exchange([f"{ranks.rank} to {k}" for k in (0, 1)]) == [
    f"{k} to {ranks.rank}" for k in (0, 1)
]
if ranks.is_root:
    print(json.dumps(vars(found)))
"""


def test_the_critical_path_sums_each_stretchs_busiest_rank():
    done = run_command(sys.executable, "-c", BY_HAND, ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "critical_path_seconds": 5 + 2 + 4 + 1,
        "busy_seconds_by_rank": [7, 8],
        "collectives": 3,
        "bytes_sent": 2 * 3 * 80,
    }


@pytest.mark.parametrize(
    ("words", "idle"),
    [
        (["--method", "lshaped"], "scenarios (3)"),
        long(["--method", "ef", "--second-stage"], "scenarios (3)"),
        long(["--textbook", "--cold-start"], "scenarios (3)"),
        long(["--bundles", 1], "bundles (1)"),
    ],
)
def test_spare_ranks_stay_idle(out, words, idle):
    done = gridhedge("solve", "--module", FARMER, "--out", folder := out(), *words, ranks=4)
    assert done.returncode == 0, done.stderr
    assert idle in done.stderr
    run = load_run(folder)
    assert (run.status, run.summary["ranks"]) == ("converged", 4)
    assert run.objective == approx(-108_390, rel=1e-3)
    assert len(run.summary["busy_seconds_by_rank"]) == int(idle[-2])


@pytest.mark.long
def test_spare_ranks_share_an_error(tmp_path, out):
    module = write_module(tmp_path, "m.x.setub(0); m.y.setub(1)")
    done = gridhedge("solve", "--module", module, "--method", "lshaped", "--out", out(), ranks=4)
    assert (done.returncode, done.stderr.count("error")) == (1, 1), done.stderr
    assert "s2" in done.stderr
    words = ("--module", FARMER, "--bundles", 5, "--out", out())
    done = gridhedge("solve", *words, ranks=4)
    done.stderr = done.stderr.partition("\n")[2]  # after the warning of idle ranks
    assert_refused(done, "there are only 3 scenarios")


@pytest.mark.long
def test_spare_ranks_get_the_result_in_python():
    script = (
        "import gridhedge;"
        "problem = gridhedge.from_arrays(3, 10, [[1]], [[1]], h_lower=[10, 30]);"
        "print(*(round(gridhedge.solve_problem(problem).objective) for _ in 'ab'), end=' ')"
    )
    done = run_command(sys.executable, "-c", script, ranks=3)
    assert done.stdout.replace(" ", "") == "90" * 6, done.stderr


@pytest.mark.long
def test_ranks_that_small_batches_leave_out_come_back(out):
    run = solve_case(module=FARMER, scenarios=6, out=out())
    options = {"scenarios": 6, "fresh": True, "gap_batches": 2, "gap_batch_size": 2}
    one, three = (evaluate_plan(run, out=out(), ranks=ranks, **options) for ranks in (1, 3))
    assert three.objective == approx(one.objective)
    assert len(three.summary["busy_seconds_by_rank"]) == 3
    gaps = [own.summary["optimality_gap"]["estimate"] for own in (one, three)]
    assert gaps[0] == approx(gaps[1], abs=2e-4 * abs(one.objective))


@pytest.mark.long
def test_a_tree_takes_more_ranks_than_leaves(out):
    one, nine = (solve_case(module=FINANCIAL, method="lshaped", ranks=n, out=out()) for n in (1, 9))
    assert nine.objective == approx(one.objective, rel=2e-3)
    assert len(nine.summary["busy_seconds_by_rank"]) == 8


def test_the_size_of_the_extensive_form_is_counted_by_hand(tmp_path, out):
    extra = "m.cap = pyo.Constraint(expr=2 * m.x <= 9); m.y.domain = pyo.NonNegativeIntegers"
    summary = solve_case(module=write_module(tmp_path, extra), method="ef", out=out()).summary
    size = {"rows": 1 + 3, "columns": 1 + 3, "integer_columns": 3, "nonzeros": 1 + 3 * 2}
    assert (summary["extensive_form_size"], summary["first_stage_variables"]) == (size, 1)
    # Birge and Louveaux's plan has 15 nodes, each with one row and two columns.
    size = {"rows": 15, "columns": 30, "integer_columns": 0, "nonzeros": 2 + 14 * 4}
    assert solve_case(module=FINANCIAL, out=out()).summary["extensive_form_size"] == size


@pytest.mark.parametrize("text", ["soon", "-1", "1e3"])
def test_the_time_of_silence_must_be_whole_seconds(monkeypatch, text):
    monkeypatch.setenv("GRIDHEDGE_SILENCE_SECONDS", text)
    with pytest.raises(InputError, match="give whole seconds"):
        silence_seconds()
