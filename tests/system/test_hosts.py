"""Solves and benchmarks on three hosts, under mpiexec and under Slurm, and their faults."""

import sys

import pandas as pd
import pytest
from helpers import FARMER, ROOT
from hosts import LOGIN, NODES, Hosts, wait_until
from pytest import approx

from gridhedge import load_run, solve_case

PROBLEM = ("--module", FARMER, "--scenarios", 12)
# It keeps a solve in its third iteration, so that a fault is sure to find it at work.
HOLD = """
import time
from pathlib import Path
from mpisppy.extensions.extension import Extension

class Hold(Extension):
    def miditer(self):
        while self.opt._PHIter == 3 and Path("hold").exists():
            Path("held").touch()
            time.sleep(0.05)
"""
SILENCE = {"GRIDHEDGE_SILENCE_SECONDS": "8"}


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    out = tmp_path_factory.mktemp("alone")
    return solve_case(module=FARMER, scenarios=12, method="ef", gap=1e-8, out=out).objective


@pytest.fixture
def hosts():
    with Hosts() as made:
        yield made


@pytest.fixture
def slurm(hosts):
    hosts.start_slurm()
    hosts.environment |= {
        "GRIDHEDGE_SITE": str(ROOT / "slurm/site.sh"),
        "GRIDHEDGE_VENV": sys.prefix,
    }
    return hosts


def held_solve(hosts):
    """Return the options of a solve that waits for `release`."""
    (hosts.folder / "hold.py").write_text(HOLD)
    (hosts.folder / "hold").touch()
    return *PROBLEM, "--textbook", "--cold-start", "--extension", "hold.py:Hold", "--gap", 1e-4


def printed(hosts):
    logs = (hosts.folder / name for name in ("log", "slurmctld.log"))
    return "".join(log.read_text() for log in logs if log.exists())


def wait_until_held(hosts):
    wait_until((hosts.folder / "held").exists, lambda: printed(hosts))
    assert (hosts.folder / "run/checkpoint.npz").exists()


def release(hosts):
    (hosts.folder / "hold").unlink()


def assert_resumed(hosts, optimum, host_count):
    run = load_run(hosts.folder / "run")
    assert (run.status, run.summary["hosts"]) == ("converged", host_count), printed(hosts)
    assert run.summary["lower_bound"] <= optimum + 1e-3
    assert run.objective == approx(optimum, rel=1e-4)
    firsts = [line for line in printed(hosts).splitlines() if line.split()[:1] == ["0"]]
    assert len(firsts) == 1, printed(hosts)  # the second solve has not started afresh


def submit(slurm, script, *words, sbatch=(), **variables):
    options = ("--parsable", "--output=log", "--open-mode=append", *sbatch)
    return slurm.run(LOGIN, "sbatch", *options, ROOT / "slurm" / script, *words, **variables)


def wait_for_job(slurm, job):
    wait_until(lambda: not slurm.run(LOGIN, "squeue", "--noheader"), lambda: printed(slurm))
    return slurm.run(LOGIN, "scontrol", "show", "job", job)


def test_each_host_has_its_own_name_and_temporary_folder(hosts):
    script = 'hostname; ls "$TMPDIR"; touch "$TMPDIR/$(hostname)"'
    assert sorted(hosts.run(LOGIN, "mpiexec", "-n", 3, "sh", "-c", script).split()) == list(NODES)
    assert hosts.run(NODES[1], "ls", hosts.folder / "tmp") == NODES[1]


def test_senegal_is_solved_over_a_slow_link(hosts, tmp_path):
    hosts.slow_link(NODES[2], milliseconds=2)
    case = ROOT / "tests/fixtures/v1/senegal"
    alone = solve_case(case, scenarios=12, method="lshaped", out=tmp_path)
    solve = ("gridhedge", "solve", case, "--scenarios", 12, "--method", "lshaped", "--out", "run")
    hosts.run(LOGIN, "mpiexec", "-n", 3, *solve)
    run = load_run(hosts.folder / "run")
    assert (run.status, run.summary["hosts"]) == ("converged", 3)
    assert run.summary["lower_bound"] <= alone.objective
    assert alone.summary["lower_bound"] <= run.objective
    assert run.table("indicators").scenario.equals(alone.table("indicators").scenario)
    assert hosts.bytes_sent(NODES[2]) > 1e5  # so the ranks did use that link


def test_ranks_and_a_benchmark_reach_other_hosts(hosts, optimum):
    hosts.run(LOGIN, "gridhedge", "solve", *PROBLEM, "--method", "ph", "--ranks", 4, "--out", "run")
    run = load_run(hosts.folder / "run")
    assert (run.summary["hosts"], run.objective) == (3, approx(optimum, rel=1e-3))
    sweep = ("--methods", "ef,lshaped", "--ranks", 3, "--out", "sweep")
    hosts.run(LOGIN, "gridhedge", "benchmark", *PROBLEM, *sweep)
    cells = pd.read_csv(hosts.folder / "sweep/benchmark.csv")
    assert cells.hosts.tolist() == [3, 3]
    assert cells.objective.tolist() == approx([optimum] * 2, rel=1e-3)


@pytest.mark.parametrize("fault", ["a host dies", "rank 0's host dies", "a link stops"])
def test_a_fault_ends_mpiexec_and_the_solve_resumes(hosts, optimum, fault):
    solve = ("gridhedge", "solve", *held_solve(hosts), "--out", "run", "--resume")
    log = hosts.folder / "log"
    job = hosts.start(LOGIN, "mpiexec", "-n", 3, *solve, log=log, **SILENCE)
    wait_until_held(hosts)
    dead = {"a host dies": NODES[2], "rank 0's host dies": NODES[0]}.get(fault)
    alive = [node for node in NODES if node != dead]
    hosts.lose_power(dead) if dead else hosts.cut_link(*NODES[1:])
    release(hosts)
    wait_until(lambda: job.poll() is not None, log.read_text)
    assert job.returncode, log.read_text()
    assert "has heard nothing from host" in log.read_text()
    wait_until(lambda: all(len(hosts.processes(node)) == 1 for node in alive), log.read_text)

    hosts.bury(dead) if dead else hosts.mend_link(NODES[1])
    (hosts.folder / "nodes").write_text("\n".join(alive) + "\n")
    job = hosts.start(LOGIN, "mpiexec", "-n", len(alive), *solve, log=log)
    wait_until(lambda: job.poll() is not None, log.read_text)
    assert_resumed(hosts, optimum, len(alive))


def test_slurm_requeues_a_solve_at_its_time_limit(slurm, optimum):
    nodes = ("--nodes=3", "--ntasks-per-node=1")
    job = submit(slurm, "solve.sbatch", "run", *held_solve(slurm), sbatch=nodes)
    wait_until_held(slurm)
    slurm.run(LOGIN, "scancel", "--signal=USR1", job)  # what --signal sends before the limit
    wait_until(lambda: "Stopping" in printed(slurm), lambda: printed(slurm))
    release(slurm)
    assert "Restarts=1" in wait_for_job(slurm, job), printed(slurm)
    assert_resumed(slurm, optimum, 3)


def test_slurm_goes_on_without_a_host_that_dies(slurm, optimum):
    nodes = ("--nodes=2", "--ntasks-per-node=2")
    job = submit(slurm, "solve.sbatch", "run", *held_solve(slurm), sbatch=nodes, **SILENCE)
    wait_until_held(slurm)
    assert slurm.run(LOGIN, "squeue", "--noheader", "--format=%N") == "node[1-2]"
    slurm.lose_power(NODES[1])
    release(slurm)
    assert "NodeList=node[1,3]" in wait_for_job(slurm, job), printed(slurm)
    assert_resumed(slurm, optimum, 2)


def test_slurm_requeues_a_solve_whose_link_stops(slurm, optimum):
    nodes = ("--nodes=3", "--ntasks-per-node=1")
    job = submit(slurm, "solve.sbatch", "run", *held_solve(slurm), sbatch=nodes, **SILENCE)
    wait_until_held(slurm)
    slurm.cut_link(*NODES[1:])
    release(slurm)
    wait_until(lambda: "has heard nothing from host" in printed(slurm), lambda: printed(slurm))
    slurm.mend_link(NODES[1])
    assert "Restarts=1" in wait_for_job(slurm, job), printed(slurm)
    assert_resumed(slurm, optimum, 3)


def test_a_benchmark_runs_under_slurm_over_a_slow_link(slurm, optimum):
    slurm.slow_link(NODES[2], milliseconds=2)
    sweep = ("sweep", *PROBLEM, "--methods", "lshaped", "--ranks", 3)
    job = submit(slurm, "benchmark.sbatch", *sweep, sbatch=("--array=0", "--nodes=3", "--ntasks=3"))
    assert "JobState=COMPLETED" in wait_for_job(slurm, job), printed(slurm)
    [cell] = pd.read_csv(slurm.folder / "sweep/benchmark.csv").itertuples()
    assert (cell.hosts, cell.objective) == (3, approx(optimum, rel=1e-3))
    assert cell.cpu_seconds > cell.critical_path_seconds > 0
