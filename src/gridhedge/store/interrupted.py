"""Make a run of the best plan of a solve that could not finish writing its own.

While a solve goes on, that plan is kept as a `Snapshot` in one hidden file. The solve places it in
the folder when it is signalled. If it dies unwarned, whoever opens the folder next does so.
"""

import contextlib
import fcntl
import json
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.power.case import save_case
from gridhedge.power.case.region import case_from
from gridhedge.runtime.writing import FolderInUse, write_text, writing
from gridhedge.store.folder import CHECKPOINTS, SNAPSHOT, RunFolder

FORMAT_VERSION = 1
MAY_OVERSTATE = "the plan may be better than its objective says; gridhedge evaluate settles that"


@dataclass(frozen=True)
class Snapshot:
    """A run without the tables that need another pass over the scenarios."""

    files: dict[str, str]  # the text of plan.json, convergence.csv and summary.json
    case: dict[str, Any] | None

    def save(self, folder: Path) -> None:
        write_text(folder / SNAPSHOT, json.dumps({"format_version": FORMAT_VERSION} | vars(self)))

    def write_run(self, draft: Path) -> None:
        if self.case is not None:
            save_case(case_from(self.case), draft / "case")
        for name in ("plan.json", "convergence.csv", "summary.json"):
            (draft / name).write_text(self.files[name], encoding="utf-8")

    def place(self, folder: RunFolder) -> str | None:
        """Put this run in a locked folder. Return a sentence that says so, if it was not there."""
        place = folder.commit_interrupted(self.files["summary.json"], self.write_run)
        if place is None:
            return None
        summary = json.loads(self.files["summary.json"])
        bound = summary["upper_bound" if summary["sense"] == "maximise" else "lower_bound"]
        proof = "no proven bound" if bound is None else f"proven bound {bound:,.9g}"
        objective = f"{summary['objective']:,.9g}"
        if MAY_OVERSTATE in summary["warnings"]:
            objective += " or better"
        beside = "" if place == folder.path else f" The files in {folder.path} stay as they were."
        return (
            f"best plan so far is saved in {place}: objective {objective}; {proof}."
            f"{beside} If the solve ends here, --resume goes on, and gridhedge evaluate "
            f"{shlex.quote(str(place))} --out NEW writes the plan's tables"
        )


def recover(path: Path) -> None:
    """Place the plan that a dead solve has left in this folder, if there is one."""
    if not (path / SNAPSHOT).is_file():
        return
    try:
        with writing(path), contextlib.suppress(FileNotFoundError, FolderInUse):
            _recover(path)
    except GridhedgeError as error:
        print(
            f"warning: {path} holds the plan of a solve that was cut short, which cannot be made "
            f"a run here: {error}",
            file=sys.stderr,
        )


def why_no_run(path: Path, missing: str) -> InputError:
    """Return the error for a folder that lacks a run's file, with the command that makes it."""
    if not any((path / name).exists() for name in (SNAPSHOT, *CHECKPOINTS)):
        return InputError(f"{path}: not a run's folder, as it holds no {missing}")
    return InputError(
        f"{path} holds no {missing}, as its solve is still running or was cut short. If it has "
        "ended, repeat its command with --resume --max-iterations 0 to write its best plan"
    )


def _recover(path: Path) -> None:
    with (path / SNAPSHOT).open("r+b") as file, RunFolder(path, overwrite=True) as folder:
        # Under mpiexec all ranks come here. The first does the work, and the others wait for it.
        with contextlib.suppress(OSError):  # some file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)
        folder.lock()
        try:
            values = json.loads((path / SNAPSHOT).read_bytes())
            if values.pop("format_version") > FORMAT_VERSION:
                raise InputError("it was written by a later gridhedge; upgrade gridhedge")
            saved = Snapshot(**values).place(folder)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path / SNAPSHOT} is damaged") from None
        (path / SNAPSHOT).unlink()
    if saved:
        print(f"warning: a solve was cut short, and its {saved}", file=sys.stderr, flush=True)
