"""Which files of a folder gridhedge wrote. No other is ever replaced or removed."""

import contextlib
import hashlib
import json
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from gridhedge.errors import InputError
from gridhedge.runtime.writing import flush, write_text, writing

FORMAT_VERSION = 1


def not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} was not written by gridhedge, or has been changed since, so it is not replaced; "
        "move it away or choose another --out"
    )


def is_there(path: Path) -> bool:
    """A link that leads nowhere counts too."""
    return path.is_symlink() or path.exists()


class Ledger:
    """The SHA-256 of each file that one kind of job has written, by its path within the folder.

    A file's new hash is recorded before the file is moved in, and its old one is dropped after.
    So a kill at any moment leaves every file known. The caller holds the folder's lock.
    """

    def __init__(self, folder: Path, kind: str, recognise: Callable[[Path], Iterable[str]]) -> None:
        """`recognise` names gridhedge's files in a folder that has no ledger."""
        self.folder, self.path = folder, folder / f".gridhedge-{kind}.json"
        with writing(folder, InputError):
            if self.path.exists():
                self._hashes = self._read()
            else:
                self._hashes = {name: [_sha256(folder / name)] for name in recognise(folder)}

    @property
    def names(self) -> list[str]:
        return list(self._hashes)

    def owns(self, name: str) -> bool:
        path = self.folder / name
        if name not in self._hashes or path.is_symlink() or self._obstacle(name):
            return False
        try:
            return path.is_file() and _sha256(path) in self._hashes[name]
        except OSError:
            return False

    def check(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace anything of the user's."""
        for name in names:
            if obstacle := self._obstacle(name):
                raise not_ours(obstacle)
            if is_there(self.folder / name) and not self.owns(name):
                raise not_ours(self.folder / name)

    def move_in(self, draft: Path, names: Sequence[str], remove_first: Sequence[str] = ()) -> None:
        """Move these files from the folder `draft`, in order, once all are safely on the disk."""
        self.check(names)
        with writing(self.folder):
            new = {}
            for name in names:
                flush(draft / name)
                new[name] = _sha256(draft / name)
                self._hashes.setdefault(name, []).append(new[name])
            self._save()
            self._unlink(remove_first)
            for name, digest in new.items():
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).replace(self.folder / name)
                self._hashes[name] = [digest]
            self._save()

    def write(self, files: Mapping[str, bytes]) -> None:
        with (
            writing(self.folder),
            tempfile.TemporaryDirectory(prefix=".gridhedge-", dir=self.folder) as draft,
        ):
            for name, content in files.items():
                Path(draft, name).parent.mkdir(parents=True, exist_ok=True)
                Path(draft, name).write_bytes(content)
            self.move_in(Path(draft), list(files))

    def remove(self, names: Sequence[str]) -> None:
        """Remove those of these files that are still as gridhedge wrote them, in order."""
        with writing(self.folder):
            self._save()  # without a ledger, a file is recognised only beside the others
            self._unlink(names)
            self._save()

    def _unlink(self, names: Iterable[str]) -> None:
        for name in names:
            if self.owns(name):
                (self.folder / name).unlink()
                for parent in Path(name).parents[:-1]:
                    with contextlib.suppress(OSError):  # it holds other files
                        (self.folder / parent).rmdir()
            self._hashes.pop(name, None)

    def _obstacle(self, name: str) -> Path | None:
        """A file or a link where the path needs a folder."""
        for parent in Path(name).parents[:-1]:
            path = self.folder / parent
            if path.is_symlink() or path.is_file():
                return path
        return None

    def _read(self) -> dict[str, list[str]]:
        try:
            values = json.loads(self.path.read_bytes())
            if values["format_version"] > FORMAT_VERSION:
                raise InputError(f"{self.path} was written by a later gridhedge; upgrade gridhedge")
            hashes = {name: list(digests) for name, digests in values["files"].items()}
            if not any(Path(name).is_absolute() or ".." in Path(name).parts for name in hashes):
                return hashes
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise InputError(
            f"{self.path}, the list of gridhedge's own files, is damaged; delete it, and they "
            "will be told by their content"
        )

    def _save(self) -> None:
        values = {"format_version": FORMAT_VERSION, "files": self._hashes}
        write_text(self.path, json.dumps(values, indent=1) + "\n")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
