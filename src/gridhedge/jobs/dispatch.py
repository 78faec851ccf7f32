"""Run a job on ranks that are started for it, or else on those of this process's MPI world."""

import contextlib
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from pydantic import TypeAdapter
from pydantic_core import PydanticSerializationError

from gridhedge.errors import GridhedgeError, InputError, SolveError
from gridhedge.jobs.job import Job, SolveJob
from gridhedge.runtime import launch, signals
from gridhedge.runtime.progress import PROGRESS_MARK, Progress, Report, ignore
from gridhedge.runtime.writing import writing
from gridhedge.store.run import Run, load_run


def dispatch(
    job: Job, report: Report = ignore, finish: Callable[[Run], None] | None = None
) -> Run | None:
    """One process calls `finish` with the run. An export gives no run."""
    if job.ranks is None or not launch.starts_own_ranks(job.ranks):
        launch.check_launcher()
        from gridhedge.jobs import runner

        return runner.run(job, report, finish)
    launch.check_ranks(job.ranks, job.spec.count or job.ranks)
    _run_on_own_ranks(job, report)
    run = load_run(job.out)
    if finish is not None:
        finish(run)
    return run


def _run_on_own_ranks(job: Job, report: Report) -> None:
    """Run a job in `worker` processes, passing on their progress and their error.

    They find the job inside `out`, because other nodes do not see this one's temporary folder.
    """
    out, kind = job.out, type(job)
    try:
        stated = TypeAdapter(kind).dump_json(
            job.for_other_processes() if isinstance(job, SolveJob) else job
        )
    except PydanticSerializationError as error:
        raise InputError(
            f"--extension-option: other ranks can be given only JSON ({error})"
        ) from None
    with contextlib.ExitStack() as stack:
        with writing(out, InputError):
            out.mkdir(parents=True, exist_ok=True)
            exchange = tempfile.TemporaryDirectory(
                prefix=".gridhedge-ranks-", dir=out.resolve(), ignore_cleanup_errors=True
            )
            folder = stack.enter_context(exchange)
            Path(folder, "job.json").write_bytes(stated)
        worker = [sys.executable, "-m", "gridhedge.jobs.worker", kind.__name__, folder]
        # A signal could kill ranks that are still starting. So they get a process group of
        # their own, and a file asks them to stop.
        process = subprocess.Popen(
            [launch.find_mpiexec(), "-n", str(job.ranks), *worker],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            errors="replace",
            process_group=0,
            env=launch.environment_for_ranks(),
        )
        stop, dead = Path(folder, "stop").touch, list[str]()
        with process, signals.catching(stop) if kind is SolveJob else contextlib.nullcontext():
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
