"""Start ranks under mpiexec, and tell whether a launcher has started this process."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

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
        job, failure = Path(folder, "job.json"), Path(folder, "failure.json")
        job.write_text(job_json, encoding="utf-8")
        worker = [sys.executable, "-m", "gridhedge.worker", kind, str(job), str(failure)]
        with subprocess.Popen(
            [find_mpiexec(), "-n", str(ranks), *worker],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                for line in process.stdout or ():
                    text, mark, progress = line.partition(PROGRESS_MARK)
                    print(text, end="")
                    if mark:
                        report(Progress(*json.loads(progress)))
            except BaseException:
                process.terminate()
                raise
        if failure.exists():
            code, message = json.loads(failure.read_text(encoding="utf-8"))
            raise (InputError if code == InputError.exit_code else SolveError)(message)
        if process.returncode:
            raise GridhedgeError(f"a rank failed, and mpiexec ended with code {process.returncode}")
