import json
import re
import subprocess
import sys

import pandas as pd
import pytest
import smps_files
from helpers import FARMER, ROOT, assert_refused, gridhedge, long
from newsvendor import newsvendor
from pytest import approx
from toy import write_module

from gridhedge import InputError, SolveError, load_run
from gridhedge.studies import cell as cell_module
from gridhedge.studies import experiment
from gridhedge.studies.benchmark import run_benchmark
from gridhedge.studies.measure import measure


@pytest.mark.long
def test_a_benchmark_measures_resumes_and_checks_its_bounds(out):
    folder = out()
    options = ["--module", FARMER, "--scenarios", "3", "--out", folder, "--time-limit", 60]
    done = gridhedge("benchmark", *options, "--methods", "ef,lshaped", "--ranks", "1,2,4")
    assert done.returncode == 0, done.stderr
    first = pd.read_csv(folder / "benchmark.csv")
    assert list(first)[:9] == [
        *("method", "scenarios", "ranks", "status", "seconds", "peak_memory_mb"),
        *("objective", "lower_bound", "gap"),
    ]
    assert first.status.tolist() == ["converged"] * 6
    solved = first.dropna(subset="seconds")
    assert solved.objective.tolist() == approx([-108_390] * 6, rel=1e-3)
    assert solved.peak_memory_mb.iloc[1] > 1.5 * solved.peak_memory_mb.iloc[0]

    done = gridhedge("benchmark", *options, "--methods", "lshaped", "--ranks", "1", "--repeats", 2)
    assert done.stdout.count("measured before") == 1
    second = pd.read_csv(folder / "benchmark.csv")
    pd.testing.assert_frame_equal(second.query("repeat == 1").reset_index(drop=True), first)
    page = (folder / "report.html").read_text()
    assert all(
        title in page for title in ("Time and memory", "Gap against time", "Speed-up", "highspy")
    )
    assert not re.search(r'(src|href|srcset)="(?!data:|#)', page)

    assert_refused(gridhedge("benchmark", *options, "--gap", 0.1), "gap was 0.001 and is now 0.1")
    cell = folder / "cells" / "ef_s3_r1_1" / "cell.json"
    cell.write_text(json.dumps(json.loads(cell.read_text()) | {"lower_bound": -100_000}))
    with pytest.raises(SolveError, match="BOUNDS CROSS"):
        run_benchmark(out=folder, module=FARMER, scenarios=[3], methods=["ef"], ranks=[1])
    assert "Bounds cross" in (folder / "report.html").read_text()


@pytest.mark.long
def test_stock_mpisppy_runs_as_a_peer(out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hub.log").write_text("mine")
    cells = run_benchmark(
        out=out(),
        overrides={"time.periods": [2030]},
        model="m1",
        scenarios=[2],
        methods=["stock-ph", "ef"],
        ranks=[1],
        gap=0.2,
        time_limit=120,
    ).set_index("method")
    assert cells.status.tolist() == ["converged"] * 2
    assert (
        cells.lower_bound["stock-ph"] <= cells.objective["ef"] <= cells.objective["stock-ph"] + 1e-3
    )
    assert [path.read_text() for path in tmp_path.glob("*.log")] == ["mine"]


@pytest.mark.parametrize(
    ("peer", "ranks"), [long("scip-benders", 1), long("stock-lshaped", 1), long("stock-lshaped", 2)]
)
def test_a_peer_solves_every_scenario_of_a_maximisation(tmp_path, out, peer, ranks):
    if peer == "scip-benders":
        pytest.importorskip("pyscipopt")
    core = smps_files.CORE.replace("3.0 ", "-3.0").replace("COST      10.0 ", "COST      -10.0")
    words = ("--smps", smps_files.write(tmp_path, core=core), "--maximise", "--out", out())
    assert gridhedge("benchmark", *words, "--methods", peer, "--ranks", ranks).returncode == 0
    (cell,) = pd.read_csv(words[-1] / "benchmark.csv").itertuples()
    assert (cell.status, cell.scenarios) == ("converged", 4)
    assert -115.2 < cell.objective == cell.lower_bound <= -115 <= cell.upper_bound + 1e-6
    assert "vendor.cor" in (words[-1] / "report.html").read_text()
    assert_refused(gridhedge("benchmark", *words, "--scenarios", 4), "another problem")


@pytest.mark.long
def test_scip_is_not_given_an_export_that_it_would_misread(tmp_path, out):
    pytest.importorskip("pyscipopt")
    module = newsvendor(tmp_path, "m.z = pyo.Var(bounds=(0, 1e12)); m.cost.expr -= 1e-10 * m.z")
    options = {"scenarios": [4], "ranks": [1], "methods": ["scip-benders"]}
    cells = run_benchmark(module=module, out=(folder := out()), **options)
    assert cells.status.item() == "refused"
    (log,) = folder.rglob("log.txt")
    assert "will not suit SCIP: the cost -1e-10 of z counts as 0" in log.read_text()


@pytest.mark.long
def test_all_peers_get_the_same_sample(tmp_path, out):
    pytest.importorskip("pyscipopt")
    uniform = smps_files.stoch("INDEP UNIFORM", " RHS MEET 0 40")
    methods = ["ef", "scip-benders", "stock-lshaped", "stock-ph"]
    options = {"scenarios": [6], "seed": 3, "ranks": [1], "methods": methods, "time_limit": 60}
    for problem in ({"smps": smps_files.write(tmp_path, stoch=uniform)}, {"module": FARMER}):
        problem |= {"methods": methods[:3], "seed": 0} if "module" in problem else {}
        cells = run_benchmark(out=out(), **options | problem).set_index("method")
        assert set(cells.status.drop("stock-ph", errors="ignore")) == {"converged"}
        assert (cells.lower_bound <= cells.objective.min() + 1e-4).all()
        assert cells.objective.tolist() == approx([cells.objective.ef] * len(cells), rel=0.02)


@pytest.mark.parametrize(
    ("plan", "claimed", "status", "objective"),
    [long(20.0, 115.0, "wrong_cost", 135), long(200.0, 115.0, "infeasible_plan", None)],
)
def test_a_peers_answer_is_checked(tmp_path, out, monkeypatch, plan, claimed, status, objective):
    answer = {"plan": {"X": plan}, "cost": claimed, "bound": claimed}
    answer |= {"is_out_of_time": False, "history": []}
    script = f"import sys; open(sys.argv[2], 'w').write({json.dumps(answer)!r})"
    monkeypatch.setitem(cell_module._PEERS, "stock-lshaped", ("-c", script))
    options = {"smps": smps_files.write(tmp_path), "methods": ["stock-lshaped"], "ranks": [1]}
    (row,) = run_benchmark(out=out(), **options).itertuples()
    assert (row.status, pd.isna(row.seconds)) == (status, True)
    assert pd.isna(row.objective) if objective is None else row.objective == approx(objective)


@pytest.mark.long
def test_stock_lshaped_is_not_given_integers_that_it_would_relax(tmp_path, out):
    core = smps_files.write(tmp_path, core=smps_files.with_sections("BOUNDS", " UI B Y 99"))
    cells = run_benchmark(out=out(), smps=core, methods=["stock-lshaped"], ranks=[1])
    assert cells.status.tolist() == ["refused"]


@pytest.mark.parametrize(
    ("body", "options", "status"),
    [
        long("import os; os.abort()", {}, "failed"),
        ("import time; time.sleep(60)", {"memory_limit": 0.01}, "memory_limit"),
        ("pass", {"time_limit": 1e-3, "methods": ["ef"]}, "time_limit"),
        long("m.y.domain = pyo.Integers", {}, "refused"),
    ],
)
def test_a_failure_is_a_row_without_a_time(tmp_path, out, body, options, status):
    sweep = {"scenarios": [3], "methods": ["lshaped"], "ranks": [1], "gap": 0} | options
    module = write_module(tmp_path, f"m.cost.expr += 2 * m.y; {body}")
    (cell,) = run_benchmark(out=out(), module=module, **sweep).itertuples()
    assert cell.status == status
    assert pd.isna(cell.seconds)


def test_a_process_that_ignores_its_time_limit_is_killed(tmp_path):
    command = [sys.executable, "-c", "import time; time.sleep(600)"]
    measured = measure(command, tmp_path / "log", seconds=0.1, memory_mb=1e6)
    assert (measured.killed_for, measured.exit_code) == ("time_limit", -9)


def test_a_process_does_not_report_its_parents_memory():
    held = b"x" * (400 * 2**20)
    code = (
        "import subprocess; from gridhedge.runtime.machine import peak_memory_mb as peak;"
        "before = peak(); held = b'x' * (100 * 2**20); subprocess.run('true');"
        "print(before, peak())"
    )
    before, after = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    assert before < len(held) / 2**20
    assert after - before == approx(100, abs=10)


def test_an_experiment_runs_its_steps_once(tmp_path, out):
    file, folder = tmp_path / "trial.toml", out()
    file.write_text(
        'format_version = 1\n[[step]]\ncommand = "solve"\nout = "plan"\nmodel = "m0"\n'
        'set.time.periods = [2040]\n[[step]]\ncommand = "evaluate"\nrun = "plan"\nout = "test"\n'
        "scenarios = 2\n"
    )
    assert gridhedge("run", file, "--out", folder).returncode == 0
    assert set(load_run(folder / "test").table("indicators").period) == {2022, 2040}
    assert gridhedge("run", file, "--out", folder).stdout.count("finished before") == 2
    file.write_text(file.read_text().replace("scenarios =", "scenario ="))
    with pytest.raises(InputError, match=r"step 2: evaluate .* 'scenario'"):
        experiment.run_experiment(file, out(), print)


@pytest.mark.parametrize("file", sorted((ROOT / "runs").glob("*.toml")), ids=lambda f: f.name)
def test_each_shipped_experiment_is_valid(file, tmp_path):
    values = experiment.read_toml(file)
    for step in values["step"]:
        for key in {"smps", "stoch", "pypsa"} & set(step):
            (path := tmp_path / step[key].removeprefix("{problems}/")).parent.mkdir(exist_ok=True)
            path.touch()
        _, options = experiment._step(
            file, 1, values.get("defaults", {}) | step, tmp_path, tmp_path
        )
        assert options["out"].is_relative_to(tmp_path)


def test_an_experiment_is_told_where_its_problems_are(tmp_path, out):
    file = tmp_path / "trial.toml"
    file.write_text(
        'format_version = 1\n[[step]]\ncommand = "solve"\nmodule = "{problems}/farmer.py"'
    )
    assert "step 1, module: say where" in gridhedge("run", file, "--out", out()).stderr
    assert "there is no" in gridhedge("run", file, "--out", out(), "--problems", tmp_path).stderr
    done = gridhedge("run", file, "--out", out(), "--problems", ROOT / "scenario_creators")
    assert "converged, objective -108,390" in done.stdout


@pytest.mark.long
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs the git history")
def test_the_default_method_is_timed_against_an_earlier_commit_with_cvar(out):
    problem = {"module": FARMER, "scenarios": (3,), "ranks": (1,)}
    problem |= {"cvar_weight": 1, "cvar_alpha": 0.5, "methods": ("default", "earlier")}
    with pytest.raises(InputError, match="--earlier no-such-commit: "):
        run_benchmark(out=out(), earlier="no-such-commit", **problem)
    cells = run_benchmark(out=out(), earlier="HEAD", **problem)
    assert list(cells.status) == ["converged"] * 2
    # The plan's three profits weigh in again through the worse half of them.
    assert (cells.objective < -1.5 * 108_390).all()


@pytest.mark.long
def test_settings_of_a_method_are_rows_of_one_report(out):
    methods = "ph --bundles 2,ph  --bundles 6,textbook-ph --rho 5 --fixed-rho"
    words = ["--module", FARMER, "--scenarios", 6, "--ranks", 1, "--out", folder := out()]
    done = gridhedge("benchmark", *words, "--methods", methods)
    assert done.returncode == 0, done.stderr
    cells = pd.read_csv(folder / "benchmark.csv")
    assert cells.method.tolist() == methods.replace("  ", " ").split(",")
    assert set(cells.status) == {"converged"}
    runs = [load_run(path) for path in sorted(folder.glob("cells/*/run"))]
    assert [run.table("weights").subproblem.nunique() for run in runs] == [2, 6, 6]
    assert set(runs[2].table("convergence").rho) == {5}
    assert "Settings of progressive hedging at 6" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("ph --gap 0.5", "a method's settings are --rho"),
        ("ph --rho -1", "greater than 0"),
        ("lshaped --bundles 2", "an option of --method ph"),
        ("stock-ph --bundles 1", "only stock-ph takes a setting"),
        ("hedging", "give one of ef, ph"),
    ],
)
def test_settings_are_checked_before_any_cell_runs(out, method, message):
    with pytest.raises(InputError, match=message):
        run_benchmark(out=(folder := out()), module=FARMER, methods=["ef", method])
    assert not folder.exists()
