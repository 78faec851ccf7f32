"""Checkpoints, signals, killed ranks and bad disks, with real processes."""

import contextlib
import errno
import json
import os
import pickle
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import FARMER, FOUR_DAYS, assert_brackets, assert_refused, gridhedge, long
from pytest import approx
from toy import write_module

from gridhedge import GridhedgeError, InputError, evaluate_plan, load_run, solve_case
from gridhedge.runtime.launch import find_mpiexec
from gridhedge.store import folder as folder_module

PROBLEM = {"case": FOUR_DAYS, "overrides": {"time.periods": [2035, 2050]}, "scenarios": 14}
WORDS = [FOUR_DAYS, "--set", "time.periods=[2035,2050]", "--scenarios", "14"]
KILLS = int(os.environ.get("GRIDHEDGE_TEST_KILLS", 2))


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    return solve_case(out=tmp_path_factory.mktemp("ef"), method="ef", gap=1e-7, **PROBLEM).objective


@contextlib.contextmanager
def started(folder, *words, mpiexec=True):
    """A solve to a gap of zero, which keeps it busy."""
    launcher = [find_mpiexec(), "-n", "2"] if mpiexec else []
    command = [*launcher, sys.executable, "-m", "gridhedge", "solve", *WORDS, "--gap", "0"]
    with subprocess.Popen(
        [*command, "--out", folder, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def ranks_of(process):
    family = psutil.Process(process.pid).children(recursive=True)
    return [member for member in family if "gridhedge" in member.cmdline()]


@pytest.mark.parametrize(
    ("first", "then"),
    [
        long({"method": "ph", "ranks": 2}, {"method": "ph", "ranks": 3}),
        long({"method": "lshaped"}, {"method": "lshaped", "ranks": 2}),
        ({"method": "ph"}, {"method": "lshaped"}),
        long({"textbook": True}, {"textbook": True, "gap": 0.01}),
    ],
    ids=str,
)
def test_a_resumed_solve_goes_on_where_it_stopped(out, optimum, first, then):
    folder = out()
    before = solve_case(out=folder, max_iterations=5, **first, **PROBLEM).table("convergence")
    with pytest.raises(InputError, match="add --resume"):
        solve_case(out=folder, **then, **PROBLEM)
    run = solve_case(out=folder, resume=True, **then, **PROBLEM)
    after = run.table("convergence")
    assert run.status == "converged"
    assert after[:6].astype(float).equals(before.astype(float))
    assert after.passes.is_monotonic_increasing
    assert after.lower_bound.is_monotonic_increasing
    assert after.upper_bound.is_monotonic_decreasing
    assert_brackets(run, optimum)


@pytest.mark.long
def test_resuming_uses_the_saved_cuts(out):
    """Two iterations were left. The exact count that follows depends on the solvers' rounding."""
    whole = solve_case(out=out(), **PROBLEM).summary["iterations"]
    folder = out()
    solve_case(out=folder, max_iterations=whole - 2, **PROBLEM)
    assert solve_case(out=folder, resume=True, **PROBLEM).summary["iterations"] < 1.5 * whole


def test_another_problems_checkpoint_is_refused(tmp_path, out):
    folder = out()
    solve_case(out=folder, max_iterations=1, **PROBLEM)
    with pytest.raises(InputError, match="another problem: seed was 0 and is now 4"):
        solve_case(out=folder, resume=True, seed=4, **PROBLEM)
    dearer = PROBLEM["overrides"] | {"fuels.gas.price_usd_per_mmbtu.2035": 9}
    with pytest.raises(
        InputError, match=r"gas\.price_usd_per_mmbtu\.2035 was 7\.0 and is now 9\.0"
    ):
        solve_case(FOUR_DAYS, out=folder, resume=True, scenarios=14, overrides=dearer)

    folder = out()
    solve_case(out=folder, module=write_module(tmp_path, "m.y.setub(5)"))
    with pytest.raises(InputError, match="the module's data"):
        solve_case(out=folder, resume=True, module=write_module(tmp_path, "m.y.setub(5.0001)"))


def test_a_checkpoint_is_refused_once_the_scenarios_are_reordered(case_folder, out):
    """Saved cuts belong to scenarios by position, so they would give a false bound."""
    options = {"out": out(), "overrides": {"time.periods": [2040]}}
    solve_case(case_folder, max_iterations=1, **options)
    header, *rows = (case_folder / "scenarios.csv").read_text().splitlines()
    (case_folder / "scenarios.csv").write_text("\n".join([header, *reversed(rows)]))
    with pytest.raises(InputError, match=r"case\.scenarios is in another order"):
        solve_case(case_folder, resume=True, **options)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("damage", ["cut short", "a changed byte", "a pickle", "a pickle inside"])
def test_a_damaged_checkpoint_gives_way_to_the_previous(tmp_path, out, capsys, damage):
    folder, trap = out(), Trap(tmp_path / "sprung")
    solve_case(out=folder, module=FARMER, max_iterations=3, gap=0)
    newest = folder / "checkpoint.npz"
    content = bytearray(newest.read_bytes())
    content[300] ^= 1
    if damage == "a pickle inside":
        np.savez(newest, about=np.array([trap]))
    else:
        forms = {
            "cut short": content[:900],
            "a changed byte": content,
            "a pickle": pickle.dumps(trap),
        }
        newest.write_bytes(forms[damage])
    run = solve_case(out=folder, module=FARMER, resume=True)
    assert "checkpoint.npz is damaged" in capsys.readouterr().err
    assert_brackets(run, -108_390)
    assert not trap.path.exists()

    for path in folder.glob("checkpoint*"):
        path.write_bytes(b"")
    with pytest.raises(InputError, match="no checkpoint is whole"):
        solve_case(out=folder, module=FARMER, resume=True)


@pytest.mark.parametrize(
    ("number", "method", "target"),
    [
        (signal.SIGINT, "ph", "--ranks"),
        (signal.SIGTERM, "lshaped", "mpiexec"),
        long(signal.SIGUSR1, "ph", "mpiexec"),
        long(signal.SIGTERM, "ph", "one rank"),
        (signal.SIGINT, "ef", "plain"),
    ],
)
def test_a_signal_saves_the_best_plan(out, optimum, number, method, target):
    folder, own_ranks = out(), ["--ranks", "2"] * (target == "--ranks")
    under_mpiexec = target in ("mpiexec", "one rank")
    with started(folder, "--method", method, *own_ranks, mpiexec=under_mpiexec) as process:
        wait_for(folder / (".draft" if method == "ef" else "checkpoint.npz"))
        (ranks_of(process)[1] if target == "one rank" else process).send_signal(number)
        printed, _ = process.communicate(timeout=60)
    assert process.returncode == 3, printed
    run = load_run(folder)
    assert run.status == "interrupted"
    assert_brackets(run, optimum)
    assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_rank_ends_the_job_and_loses_nothing(out, optimum, seed):
    rng, folder, method = random.Random(seed), out(), ("ph", "lshaped")[seed % 2]
    with started(folder, "--method", method, "--max-iterations", "25") as process:
        wait_for(folder / ".draft")
        ranks = ranks_of(process)
        time.sleep(rng.uniform(0, 2))
        with contextlib.suppress(psutil.NoSuchProcess):
            rng.choice(ranks).kill()
        process.communicate(timeout=60)
    _, alive = psutil.wait_procs(ranks, timeout=5)
    assert all(rank.status() == psutil.STATUS_ZOMBIE for rank in alive)
    if (folder / "summary.json").exists():
        assert_brackets(load_run(folder), optimum)
    else:
        assert process.returncode not in (0, 3)
    run = solve_case(out=folder, method=method, resume=True, **PROBLEM)
    assert run.status == "converged"
    assert_brackets(run, optimum)


@pytest.mark.long
def test_a_killed_rank_is_named(out):
    folder = out()
    with started(folder, "--ranks", "2", mpiexec=False) as process:
        wait_for(folder / ".draft")
        family = psutil.Process(process.pid).children(recursive=True)
        next(member for member in family if member.environ().get("PMI_RANK") == "1").kill()
        printed, _ = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "error: rank 1 failed" in printed


def test_a_pmix_launcher_is_refused_before_mpi_aborts(out):
    done = gridhedge("solve", "--out", out(), env={"PMIX_RANK": "0"})
    assert_refused(done, "PMIx", "pip uninstall mpich")


def test_two_jobs_cannot_share_a_folder(out):
    folder = out()
    with started(folder, mpiexec=False) as process:
        wait_for(folder / ".draft")
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(InputError, match="another job is writing"):
            solve_case(out=folder, module=FARMER, overwrite=True)


@pytest.mark.parametrize("method", ["ef", "lshaped"])
def test_a_full_disk_leaves_the_earlier_run_whole(monkeypatch, out, method):
    folder = out()
    solve_case(out=folder, module=FARMER, method="ef")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(folder_module.os, "fsync", full)
    with pytest.raises(GridhedgeError, match=r"cannot write .*No space left"):
        solve_case(out=folder, module=FARMER, method=method, scenarios=4, overwrite=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_folder_that_cannot_be_made_is_refused_before_solving(tmp_path):
    (tmp_path / "file").touch()
    done = gridhedge("solve", "--out", tmp_path / "file" / "run", ranks=2)
    assert_refused(done, "cannot write", "Not a directory")


@pytest.mark.parametrize("method", ["ph", "lshaped"])
@pytest.mark.long
def test_ranks_agree_within_the_gap_and_a_repeat_is_identical(out, optimum, method):
    runs = [solve_case(out=out(), method=method, ranks=ranks, **PROBLEM) for ranks in (1, 2, 3, 3)]
    assert [run.objective for run in runs] == approx([optimum] * 4, rel=1e-3)
    assert json.dumps(runs[2].plan) == json.dumps(runs[3].plan)


def test_doctor_passes_here_and_finds_a_wrong_launcher(tmp_path):
    done = gridhedge("doctor")
    assert done.returncode == 0, done.stderr
    assert "2 see each other" in done.stdout and "by the compiled kernel" in done.stdout
    foreign = tmp_path / "foreign"
    foreign.write_text(
        '#!/bin/sh\nshift 2\nOMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0 exec "$@"\n'
    )
    foreign.chmod(0o755)
    assert_refused(gridhedge("doctor", "--launcher", foreign), "MPI sees 1", code=1)


def test_a_plain_run_inside_a_larger_allocation_is_fine(out):
    allocation = {"SLURM_NTASKS": "64", "SLURM_PROCID": "0", "SLURM_JOB_ID": "1"}
    assert gridhedge("solve", "--module", FARMER, "--out", out(), env=allocation).returncode == 0
