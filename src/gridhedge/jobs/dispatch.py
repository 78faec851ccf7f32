"""Run a job on ranks that are started for it, or else on those of this process's MPI world."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from gridhedge.errors import GridhedgeError
from gridhedge.jobs.job import Job, SolveJob, asks_to_stop
from gridhedge.jobs.options import Callback
from gridhedge.runtime import launch
from gridhedge.runtime.own_ranks import ask_caller, call_on_ranks
from gridhedge.runtime.progress import Report, ignore
from gridhedge.store.interrupted import recover
from gridhedge.store.run import Run

T = TypeVar("T")


def dispatch(
    job: Job,
    report: Report = ignore,
    finish: Callable[[Run], None] | None = None,
    callback: Callback | None = None,
) -> Run | None:
    """Carry out a job, and return its run unless it is an export. One process calls `finish`."""
    if job.ranks is None or not launch.starts_own_ranks(job.ranks):
        launch.check_launcher()
        return _run_here(job, report, callback, finish)
    work = partial(_run_here, job.for_other_processes() if isinstance(job, SolveJob) else job)
    try:
        run = on_new_ranks(job.ranks, work, report, callback, job.out, isinstance(job, SolveJob))
    except GridhedgeError:
        recover(job.out)
        raise
    if run is not None and finish is not None:
        finish(run)
    return run


def on_new_ranks(
    count: int,
    work: Callable[[Report, Callback | None], T],
    report: Report,
    callback: Callback | None,
    parent: Path | None = None,
    can_stop: bool = True,
) -> T:
    """Return rank 0's result of the work. `report` and `callback` are called in this process."""
    relay = None if callback is None else ask_caller
    answer = None if callback is None else partial(asks_to_stop, callback)
    return call_on_ranks(
        count, lambda own: work(own, relay), report, parent=parent, can_stop=can_stop, answer=answer
    )


def _run_here(
    job: Job,
    report: Report,
    callback: Callback | None,
    finish: Callable[[Run], None] | None = None,
) -> Run | None:
    from gridhedge.jobs import runner  # which starts MPI

    return runner.run(job, report, callback, finish)
