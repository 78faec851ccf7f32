"""The command line: arguments and progress, and no logic."""

import contextlib
import io
import sys
import time

from gridhedge.errors import GridhedgeError
from gridhedge.runtime import signals
from gridhedge.runtime.launch import launched, leave_shells_step, mpi_would_abort
from gridhedge.runtime.machine import out_of_memory
from gridhedge.runtime.startup import tune_process

_until_exit = contextlib.ExitStack()


def main() -> None:
    tune_process()
    leave_shells_step()
    _, tasks, rank = launched() or ("", 1, 0)
    if sys.argv[1:2] == ["solve"]:
        # From the first moment to the last, so that no signal finds a solve unprepared.
        _until_exit.enter_context(signals.catching())
    with contextlib.redirect_stdout(io.StringIO() if rank else sys.stdout):
        code = _run(quiet=rank > 0)
    sys.stdout.flush()
    if tasks > 1 and (code or "mpi4py.MPI" in sys.modules):
        _wait_for_rank_0()
    sys.exit(code)


def _wait_for_rank_0() -> None:
    """A launcher may end all ranks as soon as one fails, so wait until rank 0 has spoken."""
    if mpi_would_abort():
        time.sleep(2)
        return
    from gridhedge.runtime.mpi import Ranks

    Ranks().all_arrive()


def _run(quiet: bool) -> int:
    try:
        return _command()
    except GridhedgeError as error:
        message, code = str(error), error.exit_code
    except KeyboardInterrupt:
        message, code = "interrupted", 1
    except Exception as error:
        if advice := out_of_memory(error):
            message, code, quiet = advice, 1, False  # rank 0 may have had enough
        elif hasattr(error, "format_message"):  # Typer's errors of usage have no public base
            message, code = f"{error.format_message()} See gridhedge --help.", 2
        else:
            raise
    if not quiet:
        print(f"error: {message}", file=sys.stderr, flush=True)
    return code


def _command() -> int:
    import typer

    from gridhedge.cli.commands import app

    # What follows `--` belongs to the user's module.
    arguments = sys.argv[1:]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    try:
        code = app(
            arguments[:split] or ["--help"],
            prog_name="gridhedge",
            obj=arguments[split + 1 :],
            standalone_mode=False,
        )
    except typer.Abort:
        raise KeyboardInterrupt from None
    return code or 0
