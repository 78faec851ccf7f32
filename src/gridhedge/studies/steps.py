"""Run steps that may need each other's results, in parallel, keeping those that are finished."""

import multiprocessing
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.runtime.startup import tune_process
from gridhedge.store.run import Run, load_run


@dataclass(frozen=True)
class Step:
    """`work(out=folder)` writes a run. It must be picklable: a partial of a plain function."""

    work: Callable[..., Run]
    needs: str | None = None


def run_steps(
    steps: Mapping[str, Step], folder: Path, jobs: int, say: Callable[[str], None]
) -> dict[str, Run]:
    done = {name: run for name in steps if (run := finished(folder / name))}
    if done:
        say(f"{len(done)} of {len(steps)} steps were finished before")
    waiting = {name: step for name, step in steps.items() if name not in done}
    running: dict[Future[Run], str] = {}
    failures: list[str] = []
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), tune_process)
    try:
        while True:
            ready = [n for n, step in waiting.items() if step.needs is None or step.needs in done]
            for name in ready[: jobs - len(running)]:
                running[pool.submit(waiting.pop(name).work, out=folder / name)] = name
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)
                try:
                    status = future.result().status
                except (GridhedgeError, MemoryError) as error:
                    status = str(error) or "out of memory"
                if run := finished(folder / name):
                    done[name] = run
                    took = f"{run.summary['seconds']:.1f} s"
                    short = "" if status in ("converged", "evaluated") else f", {status}"
                    say(f"[{len(done):>2}/{len(steps)}] {name}: {took}{short}")
                else:
                    failures.append(f"{name}: {status}")
                    say(f"{name} failed")
    except BrokenProcessPool:
        failures.append("a worker process was killed, perhaps for memory; try --jobs 1")
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        raise GridhedgeError(
            "\n".join(failures) + f"\n{len(done)} of {len(steps)} steps are finished and kept in "
            f"{folder}. Run the same command again to go on from there."
        )
    return done


def finished(folder: Path) -> Run | None:
    """A run that has fallen short of its gap counts: it would do so again."""
    try:
        run = load_run(folder)
    except InputError:
        return None
    return None if run.status == "interrupted" else run
