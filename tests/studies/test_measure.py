"""Measure ranks that a daemon starts, as under srun. tests/system/test_slurm.py uses a real one."""

import sys

import psutil
import smps_files

from gridhedge.studies.benchmark import run_benchmark
from gridhedge.studies.measure import measure

# The shell ends at once, so the rank does not descend from the launcher.
DETACHING = (
    "import subprocess, sys, time;"
    "subprocess.run(['sh', '-c', '\"$@\" &', 'sh', *sys.argv[1:]], start_new_session=True);"
    "time.sleep(60)"
)


def test_a_detached_rank_is_measured_and_ended(tmp_path):
    hog = "import os, time; print(os.getpid(), flush=True); b = b'x' * 150 * 2**20; time.sleep(60)"
    command = [sys.executable, "-c", DETACHING, sys.executable, "-c", hog]
    measured = measure(command, tmp_path / "log", seconds=30, memory_mb=100)
    assert (measured.killed_for, measured.local_ranks) == ("memory_limit", 1)
    assert measured.peak_memory_mb > 100
    rank = int((tmp_path / "log").read_text())
    assert not psutil.pid_exists(rank) or psutil.Process(rank).status() == psutil.STATUS_ZOMBIE


def test_ranks_out_of_sight_leave_the_memory_unknown(tmp_path, out):
    lines, options = [], {"smps": smps_files.write(tmp_path), "methods": ["ef"], "ranks": [1]}
    cells = run_benchmark(out=out(), launcher="true", say=lines.append, **options)
    assert cells.peak_memory_mb.isna().all()
    assert "0 of 1 ranks were seen" in lines[0]


def test_cpu_time_is_that_of_all_processes(tmp_path):
    spin = "import time\nwhile time.process_time() < 0.2: pass"
    both = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {spin!r}])\n{spin}"
    assert measure([sys.executable, "-c", both], tmp_path / "log", 60, 1e6).cpu_seconds >= 0.39
