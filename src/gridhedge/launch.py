"""Start ranks under mpiexec, and tell whether a launcher has started this process."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from gridhedge import signals
from gridhedge.errors import GridhedgeError, InputError, SolveError
from gridhedge.progress import Progress, Report

PROGRESS_MARK = "gridhedge-progress "
# The variables in which each launcher gives a task the number of tasks, and its own rank.
# Slurm sets those of a step only under srun, so a plain run in an allocation has none.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launched() -> tuple[str, int, int] | None:
    """The variable that gives the launcher's task count, that count, and this task's rank."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return size, int(os.environ[size]), int(os.environ[rank])
    return None


def check_launcher() -> None:
    """The embedded MPICH aborts under a PMIx launcher, so this must come before MPI starts."""
    if "PMIX_RANK" not in os.environ or {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"} & os.environ.keys():
        return
    packages = Path(sysconfig.get_path("platlib"))
    if any(packages.glob("mpich-*.dist-info")) and any(packages.glob("mpi4py/MPI.mpich*")):
        raise InputError(
            "this launcher speaks PMIx, as Open MPI's does, and the embedded MPICH does not. Use "
            f"--ranks, {find_mpiexec()} or srun --mpi=pmi2; or pip uninstall mpich to use your MPI"
        )


def check_world(size: int) -> None:
    """With the wrong launcher, every task believes that it is the only rank."""
    if (launcher := launched()) and launcher[1] != size:
        raise InputError(
            f"the launcher started {launcher[1]} tasks ({launcher[0]}), but MPI sees {size}. "
            "It belongs to another MPI, or srun needs --mpi=pmi2 or pmix; see gridhedge doctor"
        )


def check_ranks(ranks: int, scenarios: int) -> None:
    if ranks > scenarios:
        raise InputError(
            f"more ranks ({ranks}) than scenarios ({scenarios}): use fewer ranks or more scenarios"
        )


def find_mpiexec() -> str:
    """The launcher installed beside this Python belongs to its MPI, so it comes first."""
    folders = [sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)]
    if found := shutil.which("mpiexec", path=os.pathsep.join(folders)):
        return found
    raise InputError("--ranks needs mpiexec, and there is none; pip install mpich provides one")


def run_on_ranks(kind: str, job_json: str, ranks: int, report: Report) -> None:
    """Run a job in `gridhedge.worker` processes, passing on their progress and their error."""
    with tempfile.TemporaryDirectory(prefix="gridhedge-") as folder:
        Path(folder, "job.json").write_text(job_json, encoding="utf-8")
        worker = [sys.executable, "-m", "gridhedge.worker", kind, folder]
        # A signal could kill ranks that are still starting. So they get a process group of
        # their own, and a file asks them to stop.
        process = subprocess.Popen(
            [find_mpiexec(), "-n", str(ranks), *worker],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            errors="replace",
            process_group=0,
            env=os.environ,  # without what an MPI in this process has set behind Python's back
        )
        stop, dead = Path(folder, "stop").touch, list[str]()
        with process, signals.catching(stop) if kind == "SolveJob" else contextlib.nullcontext():
            try:
                if signals.stop_requested():
                    stop()
                for line in process.stdout or ():
                    text, mark, progress = line.partition(PROGRESS_MARK)
                    print(text, end="")
                    dead += re.findall(r"PID (\d+) RUNNING AT", text)  # MPICH's notice of a death
                    if mark:
                        report(Progress(*json.loads(progress)))
            except BaseException:
                process.kill()
                raise
        if (failure := Path(folder, "failure.json")).exists():
            code, message = json.loads(failure.read_text(encoding="utf-8"))
            raise (InputError if code == InputError.exit_code else SolveError)(message)
        if process.returncode:
            known = [path.read_text() for pid in dead for path in Path(folder).glob(f"{pid}.pid")]
            who = f"rank {known[0]}" if known else "a rank"
            raise GridhedgeError(f"{who} failed, and mpiexec ended with code {process.returncode}")
