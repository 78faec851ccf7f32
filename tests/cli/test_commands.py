"""The command line: files, exit codes and messages."""

import json
import os
import pty
import subprocess
import sys

import pytest
from helpers import FARMER, METHODS, assert_refused, gridhedge, long
from pytest import approx

import gridhedge as package
from gridhedge import InputError, evaluate_plan, load_run, solve_case

QUICK = ("--set", "time.periods=[2040]")


def test_a_run_has_the_documented_files_and_a_readable_summary(out):
    folder = out()
    done = gridhedge("solve", *QUICK, "--method", "ph", "--ranks", 2, "--out", folder)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[0].split()[:3] == ["iteration", "lower", "bound"]
    assert all(word in done.stdout for word in ("proven bound", "solar, MW", "average cost"))
    assert "\x1b" not in done.stdout
    assert {path.name for path in folder.glob("[!.]*")} >= {
        *("summary.json", "plan.json", "case", "capacity.csv", "tariff.csv"),
        *("indicators.csv", "hourly.csv", "convergence.csv"),
    }
    summary = load_run(folder).summary
    assert (summary["scenarios"], summary["ranks"], summary["format_version"]) == (5, 2, 1)
    assert summary["gap"] == approx(1 - summary["lower_bound"] / summary["objective"])
    assert summary["peak_memory_mb"] > 100
    assert summary["iterations"] == load_run(folder).table("convergence").iteration.max()


@pytest.mark.long
def test_a_terminal_gets_a_live_line(out):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gridhedge", "solve", *QUICK, "--ranks", "2", "--out", out()]
    with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"Files are in" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 0
    assert b"\x1b[2K" in shown
    assert b"lower bound" in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "scenarios.central.probability=0.5"], ["scenarios.csv", "sum to 1.1"]),
        long(["--set", "tariff.floor_per_kwh=130"], ["tariff.floor_per_kwh", "above the cap"]),
        long(["--set", "tariff.ceiling=130"], ["tariff.ceiling", "unknown key"]),
        (["--metod", "ph"], ["--metod"]),
    ],
)
def test_bad_input_under_mpiexec_gets_one_message(out, arguments, words):
    folder = out()
    assert_refused(gridhedge("solve", "--out", folder, *arguments, ranks=2), *words)
    assert not folder.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ranks": 0}, "--ranks: input should be greater than or equal to 1"),
        ({"gap": -1}, "--gap: input should be greater"),
        ({"gap": float("nan")}, "--gap: input should be"),
        ({"method": "benders"}, "--method: input should be 'ef', 'ph' or 'lshaped'"),
        ({"model": "m3"}, "--model: input should be"),
        ({"scenarios": "many"}, "--scenarios: give paper"),
        ({"model": "m0", "scenarios": 9}, "central scenario alone"),
        ({"seed": -1}, "--seed"),
        ({"cvar_alpha": 1}, "--cvar-alpha"),
        ({"solver": "nonesuch"}, "--solver nonesuch: Pyomo finds no such solver"),
        ({"solver": "highs", "method": "ph"}, "only --method ef"),
        ({"module": "absent.py"}, "absent.py, on loading: there is no such Python file"),
        ({"module": FARMER, "model": "m1"}, "drop CASE, --set and --model"),
        ({"overrides": {"switches.shifting": True}}, "the switches are"),
        ({"overrides": {"calibration.average_cost_per_kwh": 9}}, "average_cost_per_kwh: fuel"),
    ],
)
def test_bad_options(out, options, message):
    with pytest.raises(InputError, match=message):
        solve_case(out=out(), **options)


@pytest.mark.parametrize(
    ("method", "limit", "status"),
    [("ph", ("--max-iterations", 2), "iteration_limit")]
    + [long(method, ("--time-limit", 0.01), "time_limit") for method in METHODS],
)
def test_a_limit_saves_the_best_plan_and_exits_with_3(out, method, limit, status):
    folder = out()
    done = gridhedge("solve", *QUICK, "--method", method, *limit, "--out", folder, ranks=2)
    assert done.returncode == 3, done.stderr
    run = load_run(folder)
    assert run.status == status
    assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-9)


def test_a_run_is_overwritten_only_when_asked(out):
    folder, options = out(), {"overrides": {"time.periods": [2040]}, "gap": 0.1}
    solve_case(out=folder, **options)
    before = (folder / "summary.json").read_bytes()
    with pytest.raises(InputError, match="add --overwrite"):
        solve_case(out=folder, **options)
    assert (folder / "summary.json").read_bytes() == before
    assert solve_case(out=folder, scenarios=2, overwrite=True, **options).summary["scenarios"] == 2
    assert not (folder / "hourly.csv").exists()


def test_a_users_case_is_never_replaced_by_a_runs_copy(case_folder):
    with pytest.raises(InputError, match="not part of a run"):
        solve_case(case_folder, out=case_folder.parent, overwrite=True)


@pytest.mark.long
def test_evaluate_on_other_scenarios(out, exact):
    m0 = solve_case(out=out(), model="m0")
    folder = out()
    done = gridhedge("evaluate", m0.folder, "--scenarios", "paper", "--out", folder, ranks=2)
    assert done.returncode == 0, done.stderr
    stressed = load_run(folder)
    costs = stressed.table("scenario_costs").set_index("scenario").objective
    assert costs["central"] == approx(m0.objective)
    assert stressed.objective > exact.objective
    assert stressed.summary["lower_bound"] is None
    samples = [evaluate_plan(exact, out=out(), scenarios=2, seed=seed) for seed in (1, 2)]
    assert samples[0].objective != approx(samples[1].objective)


@pytest.mark.long
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda plan: plan["variables"].pop("base_price[2030]"), r"base_price\[2030\] is missing"),
        (lambda plan: plan["variables"].update({"base_price[2030]": 10}), "from 65 to 125"),
        (
            lambda plan: plan["variables"].update({"base_price[2030]": 124}),
            "first-stage constraint",
        ),
        (lambda plan: plan["variables"].update({"base_price[2030]": "x"}), "valid number"),
        (lambda plan: plan["reference"].pop("wind"), "reference.wind"),
        (lambda plan: plan.update(format_version=99), "upgrade gridhedge"),
    ],
)
def test_a_damaged_plan_is_refused(out, exact, edit, message):
    folder = out()
    folder.mkdir()
    (folder / "case").symlink_to(exact.folder / "case")
    plan = json.loads((exact.folder / "plan.json").read_text())
    edit(plan)
    (folder / "plan.json").write_text(json.dumps(plan))
    with pytest.raises(InputError, match=rf"plan\.json, .*{message}"):
        evaluate_plan(folder, out=out())


def test_export_writes_a_file_once(out):
    path = out().with_suffix(".mps")
    assert gridhedge("export", *QUICK, "--out", path).returncode == 0
    assert "capacity[solar,2040]" in path.read_text()
    assert_refused(gridhedge("export", *QUICK, "--out", path), "--overwrite")


def test_every_public_name_exists():
    assert all(getattr(package, name).__name__ == name for name in package.__all__)
