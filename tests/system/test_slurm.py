"""The job scripts under a real, private Slurm. Needs root and Debian's Slurm packages."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import FARMER, ROOT, assert_refused, run_command

from gridhedge import load_run

SLURM = ROOT / "slurm"


@pytest.fixture(scope="module")
def slurm():
    folder = Path(tempfile.mkdtemp(prefix="slurm-"))  # short, as it holds a socket
    env = {
        "SLURM_CONF": str(folder / "slurm.conf"),
        "GRIDHEDGE_SITE": str(SLURM / "site.sh"),
        "GRIDHEDGE_VENV": sys.prefix,
    }

    def call(*words, check=True):
        done = run_command(*words, env=env, cwd=folder)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done.stdout.strip() if check else done

    try:
        call(SLURM / "local-cluster.sh", "start", folder)
        yield call
    finally:
        call(SLURM / "local-cluster.sh", "stop", folder)
        shutil.rmtree(folder, ignore_errors=True)


def wait_until(condition, log):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, log.read_text() if log.exists() else "no log"
        time.sleep(0.2)


def test_a_solve_is_signalled_requeued_and_finished(slurm, tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    job = slurm(
        *("sbatch", "--parsable", "--nodes=1", "--ntasks-per-node=2", f"--output={log}"),
        *(SLURM / "solve.sbatch", out, "--method", "ph", "--scenarios", 150),
    )
    wait_until((out / "checkpoint.npz").exists, log)
    slurm("scancel", "--signal=USR1", job)  # what --signal sends before the time limit
    wait_until(lambda: not slurm("squeue", "--noheader"), log)

    printed, state, run = log.read_text(), slurm("scontrol", "show", "job", job), load_run(out)
    assert "Restarts=1" in state, printed
    assert "JobState=COMPLETED" in state, printed
    assert printed.index("Stopped by a signal") < printed.index("Reached the gap")
    assert (run.status, run.summary["ranks"]) == ("converged", 2)
    assert run.gap <= 1e-3
    iterations = [line.split()[0] for line in printed.splitlines() if line[:9].strip().isdecimal()]
    assert iterations == [str(number) for number in range(run.summary["iterations"] + 1)]


@pytest.mark.parametrize(
    "how", [(), ("--signal=TERM", "--full"), ("--signal=TERM", "--batch")], ids=str
)
def test_a_cancelled_solve_saves_its_plan_and_is_not_requeued(slurm, tmp_path, how):
    out, log = tmp_path / "run", tmp_path / "log"
    job = slurm(
        *("sbatch", "--parsable", "--nodes=1", "--ntasks-per-node=2", f"--output={log}"),
        *(SLURM / "solve.sbatch", out, "--method", "ph", "--scenarios", 60, "--gap", 0),
    )
    wait_until((out / "checkpoint.npz").exists, log)
    slurm("scancel", *how, job)
    wait_until(lambda: not slurm("squeue", "--noheader"), log)
    assert load_run(out).status == "interrupted", log.read_text()
    assert "Restarts=0" in slurm("scontrol", "show", "job", job)


def test_the_extensive_form_runs_and_replaces_its_stopped_run(slurm, tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    small = "--set", "time.periods=[2040, 2050]"  # so that a busy machine has a plan in the grace
    for limit, status in ((("--time-limit", 0.01), "time_limit"), ((), "converged")):
        slurm(
            *("sbatch", "--nodes=1", "--ntasks-per-node=2", f"--output={log}"),
            *(SLURM / "solve.sbatch", out, "--method", "ef", *small, *limit),
        )
        wait_until(lambda: not slurm("squeue", "--noheader"), log)
        assert load_run(out).status == status, log.read_text()


@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_a_shell_from_srun_solves_alone_and_on_ranks(slurm, tmp_path, mpi):
    solve = f"{sys.executable} -m gridhedge solve --module {FARMER} --out {tmp_path}"
    typed = f"[ $SLURM_PROCID = 0 ] || exit 0; {solve}/1; {solve}/2 --ranks 2; exit"
    terminal = (sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])")
    printed = slurm(*terminal, "srun", "--pty", f"--mpi={mpi}", "--ntasks=2", "bash", "-c", typed)
    assert printed.count("Reached the gap") == 2, printed
    assert [load_run(tmp_path / name).summary["ranks"] for name in "12"] == [1, 2]


def test_a_job_array_yields_one_report(slurm, tmp_path):
    out, log = tmp_path / "sweep", tmp_path / "log"
    slurm(
        *("sbatch", "--array=0-2", f"--output={log}", "--open-mode=append"),
        *(SLURM / "benchmark.sbatch", out, "--module", FARMER, "--scenarios", "3,9"),
        *("--methods", "ef,ph", "--ranks", "1,2"),
    )
    wait_until(lambda: not slurm("squeue", "--noheader"), log)
    cells = pd.read_csv(out / "benchmark.csv")
    assert cells.status.tolist() == ["converged"] * 8, log.read_text()
    assert (out / "report.html").read_text().count("<td>converged</td>") == 8


def test_srun_without_mpi_is_refused(slurm, tmp_path):
    gridhedge = (sys.executable, "-m", "gridhedge")
    solve = (*gridhedge, "solve", "--module", FARMER, "--out", tmp_path / "run")
    done = slurm("srun", "--mpi=none", "--ntasks=2", *solve, check=False)
    done.stderr = "".join(line for line in done.stderr.splitlines() if not line.startswith("srun:"))
    assert_refused(done, "started 2 tasks", "MPI sees 1")
    assert "All is well" in slurm(*gridhedge, "doctor", "--launcher", "srun --mpi=pmi2")


@pytest.mark.parametrize(
    ("seconds", "memory_mb", "status"), [(60, 100, "memory_limit"), (5, 10_000, "time_limit")]
)
def test_a_cell_under_srun_is_measured_and_leaves_no_step(slurm, seconds, memory_mb, status):
    script = f"""
import subprocess, sys
from pathlib import Path
from gridhedge.studies.measure import measure

srun = ["srun", "--mpi=pmi2", "--kill-on-bad-exit=1", "-n", "2", sys.executable, "-c"]
hog = "import time; b = b'x' * 300 * 2**20; time.sleep(100)"
cell = measure([*srun, hog], Path("first.log"), {seconds}, {memory_mb})
assert cell.killed_for == "{status}" and cell.peak_memory_mb > {min(memory_mb, 600)}, cell
assert not subprocess.check_output(["squeue", "--steps", "--noheader"])
cell = measure([*srun, "pass"], Path("next.log"), 60, 100)
print(cell.exit_code, repr(Path("next.log").read_text()))
"""
    # srun says so when it has to wait for an earlier step.
    assert slurm("salloc", "--ntasks=2", sys.executable, "-c", script) == "0 ''"
