"""The command line: arguments and progress, and no logic."""

import contextlib
import io
import sys
import time

from gridhedge import signals
from gridhedge.errors import GridhedgeError
from gridhedge.launch import check_launcher, launched
from gridhedge.startup import tune_process

_until_exit = contextlib.ExitStack()


def main() -> None:
    tune_process()
    _, tasks, rank = launched() or ("", 1, 0)
    try:
        check_launcher()
    except GridhedgeError as error:
        if rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        time.sleep(2)  # without MPI, only time lets rank 0 speak before the launcher ends it
        sys.exit(error.exit_code)
    if sys.argv[1:2] == ["solve"]:
        # From the first moment to the last, so that no signal finds a solve unprepared.
        _until_exit.enter_context(signals.catching())
    with contextlib.redirect_stdout(io.StringIO() if rank else sys.stdout):
        code = _run(quiet=rank > 0)
    if tasks > 1:
        # A launcher may end all ranks as soon as one fails, so wait until rank 0 has spoken.
        from gridhedge.solve.mpi import Ranks

        sys.stdout.flush()
        Ranks().all_arrive(10)
    sys.exit(code)


def _run(quiet: bool) -> int:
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
        return code or 0
    except GridhedgeError as error:
        message, code = str(error), error.exit_code
    except (typer.Abort, KeyboardInterrupt):
        message, code = "interrupted", 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's errors of usage have no public base
            raise
        message, code = f"{error.format_message()} See gridhedge --help.", 2
    if not quiet:
        print(f"error: {message}", file=sys.stderr, flush=True)
    return code
