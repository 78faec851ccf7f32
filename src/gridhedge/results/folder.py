"""Write a run's folder whole or not at all, and by one job at a time."""

import contextlib
import errno
import fcntl
import os
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Self

from gridhedge.errors import GridhedgeError, InputError

# In the order in which they are put in place. A folder with the last one holds a whole run.
RUN_FILES = (
    *("plan.json", "case", "capacity.csv", "tariff.csv", "indicators.csv", "hourly.csv"),
    *("expected.csv", "scenario_costs.csv", "convergence.csv", "report.html", "summary.json"),
)
CHECKPOINTS = ("checkpoint.npz", "checkpoint.previous.npz")


@contextlib.contextmanager
def writing(path: Path, error_type: type[GridhedgeError] = GridhedgeError) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise error_type(f"cannot write {path}: {error.strerror or error}") from None


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """`write` fills a draft beside `path`, which replaces `path` once it is on the disk."""
    draft = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write(draft)
            _flush(draft)
            draft.replace(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    write_whole(path, lambda draft: draft.write_bytes(content))


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def _flush(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


def lock_folder(path: Path, wait: bool = False) -> IO[str]:
    """Make the folder this job's until the returned file is closed or the process ends."""
    with writing(path, InputError):
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / ".lock").open("w")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # some file systems have no locks at all
            lock.close()
            message = f"{path}: another job is writing there; choose another --out"
            raise InputError(message) from None
    return lock


class RunFolder:
    """Files go to `draft`, and `commit` moves them into place. Only rank 0 calls its methods."""

    def __init__(self, path: Path, overwrite: bool, resume: bool = False) -> None:
        self.path, self.draft, self._overwrite = path, path / ".draft", overwrite
        self._resume = resume
        self._lock: IO[str] | None = None

    def claim(self) -> None:
        """Fail now, not after the solve, if the run could not be saved."""
        self._lock = lock_folder(self.path)
        present = [name for name in RUN_FILES if (self.path / name).exists()]
        if "case" in present and "plan.json" not in present:
            raise InputError(f"{self.path / 'case'} is not part of a run; choose another --out")
        can_resume = any((self.path / name).exists() for name in CHECKPOINTS)
        if not (self._resume and can_resume):
            if (present or can_resume) and not self._overwrite:
                held = "a run" if can_resume or "summary.json" in present else present[0]
                advice = "add --resume to go on with it, " * can_resume
                raise InputError(
                    f"{self.path} holds {held}; {advice}choose another --out or add --overwrite"
                )
            for name in CHECKPOINTS:
                (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self.draft, ignore_errors=True)
        with writing(self.path, InputError):
            self.draft.mkdir()

    def commit(self) -> None:
        with writing(self.path):
            for path in self.draft.rglob("*.*"):
                _flush(path)
            (self.path / "summary.json").unlink(missing_ok=True)
            for name in RUN_FILES:
                target = self.path / name
                if target.is_dir():
                    shutil.rmtree(target)
                if (self.draft / name).exists():
                    (self.draft / name).replace(target)
                else:
                    target.unlink(missing_ok=True)

    def failed_scenario_file(self, scenario: str) -> Path:
        return self.path / f"failed_{re.sub(r'[^A-Za-z0-9_-]', '_', scenario)[:100]}.mps"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._lock is not None:
            shutil.rmtree(self.draft, ignore_errors=True)
            self._lock.close()
