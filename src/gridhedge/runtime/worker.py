"""One of the ranks that `own_ranks.call_on_ranks` starts, and how any rank's failure ends a job."""

import contextlib
import json
import os
import pickle
import sys
import traceback
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING

from gridhedge.errors import GridhedgeError, InputError, SolveError
from gridhedge.runtime import signals
from gridhedge.runtime.machine import out_of_memory
from gridhedge.runtime.own_ranks import CALL_FILE, OUTCOME_FILE
from gridhedge.runtime.progress import PROGRESS_MARK, Progress, ignore, showing_notes
from gridhedge.runtime.startup import tune_process
from gridhedge.runtime.supervisor import STOP_FILE
from gridhedge.runtime.writing import writing

if TYPE_CHECKING:
    from gridhedge.runtime.mpi import Ranks


@contextlib.contextmanager
def failing_together(ranks: "Ranks") -> Iterator[None]:
    """Raise on each rank an error that all of them meet. Abort the job at any other failure."""
    with ranks.watching_hosts():
        try:
            yield
        except BaseException as error:
            is_known = isinstance(error, GridhedgeError)
            if ranks.launched == 1 or (is_known and ranks.all_arrive()):
                raise
            cause = str(error) if is_known else out_of_memory(error)
            cause = cause or "\n" + traceback.format_exc()
            print(f"error on rank {ranks.rank}: {cause}", file=sys.stderr, flush=True)
            ranks.abort(getattr(error, "exit_code", 1))


def _report(news: Progress | str) -> None:
    print(PROGRESS_MARK + json.dumps(news if isinstance(news, str) else astuple(news)), flush=True)


def main(folder: Path) -> None:
    """Call the function that is stored in `folder`, and leave rank 0's result or error there."""
    signals.stop_files.append(folder / STOP_FILE)
    tune_process()
    import cloudpickle

    from gridhedge.runtime.mpi import Ranks

    ranks = Ranks()
    with contextlib.suppress(OSError):  # it serves only to name this rank if it dies
        (folder / f"{os.getpid()}.pid").write_text(str(ranks.rank))
    try:
        with failing_together(ranks), showing_notes(_report):
            # Other nodes may not see the new file yet.
            paths, function = pickle.loads(ranks.on_root((folder / CALL_FILE).read_bytes))
            sys.path[:0] = [path for path in paths if path not in sys.path]
            outcome = pickle.loads(function)(_report if ranks.is_root else ignore)
    except GridhedgeError as error:
        outcome = (InputError if isinstance(error, InputError) else SolveError)(str(error))
    if ranks.is_root:
        with writing(folder):
            (folder / OUTCOME_FILE).write_bytes(cloudpickle.dumps(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
