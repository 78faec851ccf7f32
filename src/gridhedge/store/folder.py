"""Write a run's folder whole or not at all, and touch nothing in it that is the user's."""

import contextlib
import itertools
import json
import os
import re
import shutil
import sys
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.power.case import AnyCase, load_case
from gridhedge.power.case.tables import HOURLY_TABLES, TABLES
from gridhedge.runtime.own_ranks import ORPHAN_SECONDS, has_orphans
from gridhedge.runtime.writing import FolderInUse, lock_folder, write_whole, writing
from gridhedge.sheets.reader import SUFFIXES
from gridhedge.sheets.text import fold
from gridhedge.store import unrecorded
from gridhedge.store.ownership import Ledger, is_there, not_ours
from gridhedge.store.seal import is_sealed, write_sealed

NETWORK_FILE = "network.nc"
_OPTIONAL_FILES = (
    "weights.csv",
    "policy.csv",
    "flows.csv",
    "line_capacity.csv",
    "waiting.csv",
    "trade_gains.csv",
    "second_stage.csv",
    "duals.csv",
    NETWORK_FILE,
    "report.html",
)
# The names that are checked before a solve. A run may write others too.
RUN_FILES = (
    "plan.json",
    "case",
    "capacity.csv",
    "tariff.csv",
    "indicators.csv",
    "hourly.csv",
    "expected.csv",
    "scenario_costs.csv",
    "convergence.csv",
    *_OPTIONAL_FILES,
    "summary.json",
)
CHECKPOINTS = ("checkpoint.npz", "checkpoint.previous.npz")
SNAPSHOT = ".gridhedge-best-plan.json"  # see `interrupted.py`
_BESIDE = "interrupted_run"  # takes an interrupted run that may not replace what is there
_DRAFT_MARK = ".gridhedge-draft"  # shows that a draft is gridhedge's, whatever else it holds
_CASE_TABLES = (*TABLES, *HOURLY_TABLES)


class RunFolder:
    """Files go to `draft`, and `commit` moves them into place. Only rank 0 calls its methods."""

    def __init__(
        self, path: Path, overwrite: bool, resume: bool = False, optional: Sequence[str] = ()
    ) -> None:
        """`optional` are the files that this run is known to write, and that not every run does."""
        self.path, self.draft = path, path / ".draft"
        self._overwrite, self._resume, self._optional = overwrite, resume, optional
        self._cleanup = contextlib.ExitStack()
        self.mutex = threading.RLock()  # for the thread that saves the best plan at a signal
        self.is_committed = False

    def claim(self, check_same_problem: Callable[[], None] = lambda: None) -> None:
        """Fail now, not after the solve, if the run could not be saved.

        Resuming without a checkpoint starts afresh, and replaces a run that passes the check.
        """
        self.lock()
        ledger = self._checked_ledger()
        checkpoints = [self.path / name for name in CHECKPOINTS if is_there(self.path / name)]
        if self._resume and checkpoints:
            self._keep_doubtful(checkpoints)
        else:
            self._check_checkpoints()
            present = [name for name in RUN_FILES if name in ledger.names]
            present = [name for name in present if (self.path / name).exists()]
            if self._resume and not self._overwrite:
                if "summary.json" in present:
                    check_same_problem()
            elif (present or checkpoints) and not self._overwrite:
                held = "a run" if checkpoints or "summary.json" in present else present[0]
                advice = "add --resume to go on with it, " if checkpoints else ""
                raise InputError(
                    f"{self.path} holds {held}; {advice}choose another --out or add --overwrite"
                )
            self._remove_checkpoints()
        shutil.rmtree(self.draft, ignore_errors=True)
        with writing(self.path, InputError):
            self.draft.mkdir()
            (self.draft / _DRAFT_MARK).touch()
        self._cleanup.callback(shutil.rmtree, self.draft, ignore_errors=True)

    def commit(self) -> None:
        """Move all that is in the draft into place, or else keep it whole in `unplaced_run`."""
        with self.mutex:
            try:
                _move_run(self.draft, self._checked_ledger())
            except GridhedgeError as error:
                aside = free_name(self.path / "unplaced_run")
                with writing(aside):
                    self.draft.rename(aside)
                    (aside / _DRAFT_MARK).unlink(missing_ok=True)
                self._end_snapshots()
                raise GridhedgeError(f"{error}. The new run is in {aside}") from None
            self._end_snapshots()
        self._remove_failures()

    def commit_interrupted(self, summary: str, write: Callable[[Path], None]) -> Path | None:
        """Place a run without tables, which `write` puts into a draft, and return its folder.

        It replaces only another interrupted run, and otherwise goes into `interrupted_run`.
        Return None if a run with this summary is there already.
        """
        places = [self.path, free_name(self.path / _BESIDE, _is_without_tables)]
        if any(_summary_in(place) == json.loads(summary) for place in places):
            return None
        with (
            writing(self.path),
            tempfile.TemporaryDirectory(prefix=".gridhedge-", dir=self.path) as draft,
        ):
            write(Path(draft))
            if _summary_in(self.path).get("status", "interrupted") == "interrupted":
                with contextlib.suppress(InputError):  # a file of the user's is in the way
                    _move_run(Path(draft), self._ledger())
                    return self.path
            places[1].mkdir(exist_ok=True)
            _move_run(Path(draft), RunFolder(places[1], overwrite=True)._ledger())
        return places[1]

    def withdraw_interrupted(self, is_placed: bool) -> None:
        """Remove a failed solve's snapshot, and the run that was made of it if `is_placed`."""
        if is_placed and _is_without_tables(self.path):
            ledger = self._ledger()
            ledger.remove(["summary.json", *ledger.names])
        if is_placed:
            self._remove_run_beside()
        with writing(self.path):
            (self.path / SNAPSHOT).unlink(missing_ok=True)

    def add_report(self, page: str) -> None:
        with self:
            self.lock()
            self._ledger().write({"report.html": page.encode()})

    def add_tables(self, texts: Mapping[str, str]) -> None:
        """Add CSV files to the run that has been committed, while the folder is still held."""
        self._ledger().write({f"{name}.csv": text.encode() for name, text in texts.items()})

    def add_failure(self, scenario: str, write: Callable[[Path], object]) -> Path:
        """Keep a scenario's programme, which `write` puts into an MPS file."""
        name = f"failed_{re.sub(r'[^A-Za-z0-9_-]', '_', scenario)[:100]}.mps"
        path = free_name(self.path / name, is_replaceable=is_sealed)
        write_sealed(path, write)
        return path

    def check(self) -> None:
        """Refuse a folder in which a new run would meet a file of the user's."""
        self._checked_ledger()
        self._check_checkpoints()

    def clear(self) -> None:
        """Remove the run, and the folder too unless the user has put something there."""
        if not self.path.exists():
            return
        with self:
            self.lock()
            self.check()
            ledger = self._ledger()
            ledger.remove(["summary.json", *ledger.names])
            self._remove_checkpoints()
            self._remove_failures()
            self._end_snapshots()
            shutil.rmtree(self.draft, ignore_errors=True)
        with writing(self.path):
            lock = self.path / ".lock"
            if set(self.path.iterdir()) == {lock, ledger.path} and not self.path.is_symlink():
                shutil.rmtree(self.path)

    def lock(self) -> None:
        """Take the folder. Ranks whose starter was killed are waited for, as they end soon."""
        try:
            self._cleanup.enter_context(lock_folder(self.path))
        except FolderInUse:
            deadline = time.monotonic() + 2 * ORPHAN_SECONDS
            while has_orphans(self.path) and time.monotonic() < deadline:
                with contextlib.suppress(FolderInUse):
                    self._cleanup.enter_context(lock_folder(self.path))
                    return
            self._cleanup.enter_context(lock_folder(self.path))

    def _end_snapshots(self) -> None:
        self.is_committed = True
        with writing(self.path):
            (self.path / SNAPSHOT).unlink(missing_ok=True)
        self._remove_run_beside()

    def _remove_run_beside(self) -> None:
        if _is_without_tables(self.path / _BESIDE):
            with contextlib.suppress(InputError):  # the user has changed it
                RunFolder(self.path / _BESIDE, overwrite=True).clear()

    def _ledger(self) -> Ledger:
        return Ledger(self.path, "run", unrecorded.run_files)

    def _checked_ledger(self) -> Ledger:
        """Tables that this run would not write count too: they would be read as part of it."""
        ledger, case = self._ledger(), self.path / "case"
        if is_there(case) and not ledger.path.exists() and "plan.json" not in ledger.names:
            raise InputError(f"{case} is not part of a run; choose another --out")
        names = [name for name in RUN_FILES if name not in ("case", *_OPTIONAL_FILES)]
        names += ["case/case.toml", *self._optional]
        for path in case.glob("*"):
            if fold(path.stem) in _CASE_TABLES and path.suffix.lower() in SUFFIXES:
                names.append(f"case/{path.name}")
        ledger.check(names)
        if self.draft.is_symlink() or self.draft.is_file():
            raise not_ours(self.draft)
        for path in [] if (self.draft / _DRAFT_MARK).exists() else self.draft.glob("*"):
            # `write_whole` drafts summary.json as .summary.PID.json.
            if re.sub(r"^\.(\w+)\.\d+\.", r"\1.", path.name) not in RUN_FILES:
                raise not_ours(path)
        return ledger

    def _check_checkpoints(self) -> None:
        for name in CHECKPOINTS:
            if is_there(self.path / name) and not is_checkpoint(self.path / name):
                raise not_ours(self.path / name)

    def _keep_doubtful(self, checkpoints: list[Path]) -> None:
        """A checkpoint damaged past recognition must not stop a resume, but may be the user's."""
        doubtful = [path for path in checkpoints if not is_checkpoint(path)]
        for path in doubtful:
            if doubtful == checkpoints or not path.is_file() or zipfile.is_zipfile(path):
                raise not_ours(path)
            copy = free_name(path.with_name(f"damaged_{path.name}"))
            write_whole(copy, partial(shutil.copyfile, path))
            print(f"warning: {path} is no checkpoint, and is kept as {copy}", file=sys.stderr)

    def _remove_checkpoints(self) -> None:
        with writing(self.path, InputError):
            for name in CHECKPOINTS:
                (self.path / name).unlink(missing_ok=True)

    def _remove_failures(self) -> None:
        with writing(self.path):
            for path in filter(is_sealed, self.path.glob("failed_*.mps")):
                path.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()


def _move_run(draft: Path, ledger: Ledger) -> None:
    """Replace the ledger's run by the draft's. If that fails, the draft is left whole.

    summary.json is removed first and comes last, so a folder that has it holds a whole run.
    """
    paths = sorted(path for path in draft.rglob("*") if path.is_file() and path.name != _DRAFT_MARK)
    names = [path.relative_to(draft).as_posix() for path in paths]
    names.sort(key=lambda name: (name != "plan.json", name == "summary.json"))
    stale = [name for name in ledger.names if name not in names]
    try:
        ledger.move_in(draft, names, remove_first=["summary.json", *stale])
    except GridhedgeError:
        for name in names:
            if not (draft / name).exists():
                with contextlib.suppress(OSError):
                    (ledger.folder / name).rename(draft / name)
        raise


def _summary_in(folder: Path) -> dict[str, Any]:
    """Return the content of a folder's summary.json, or nothing if it cannot be read."""
    try:
        return dict(json.loads((folder / "summary.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _is_without_tables(folder: Path) -> bool:
    return _summary_in(folder).get("has_tables") is False


def check_case_is_kept(source: Path, case: AnyCase | None, out: Path) -> None:
    """A run keeps its resolved case in OUT/case, which may be the only copy of what it reads."""
    if source.resolve() != (out / "case").resolve():
        return
    with contextlib.suppress(InputError):  # it may be valid only with --set
        if load_case(source) == case:
            return
    raise InputError(f"--set would change {source}, the case that is read; choose another --out")


def free_name(path: Path, is_replaceable: Callable[[Path], bool] = lambda _: False) -> Path:
    """`path`, or if that is taken, the first of NAME_2, NAME_3 and so on that is not."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    names = itertools.chain([path], numbered)
    return next(name for name in names if not is_there(name) or is_replaceable(name))


def is_checkpoint(path: Path) -> bool:
    """Checkpoints change too often for the ledger. Each is a zip file that starts with about.npy.

    An empty one, as a crash of the machine can leave, holds nothing to lose.
    """
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        start = file.read(39)
    return not start or (start.startswith(b"PK") and start.endswith(b"about.npy"))
