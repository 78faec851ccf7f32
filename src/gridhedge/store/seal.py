"""An MPS file stands alone, so its last line says that gridhedge wrote it, with its hash."""

import hashlib
import mmap
import re
from collections.abc import Callable
from pathlib import Path

from gridhedge.runtime.writing import write_whole
from gridhedge.store.ownership import is_there, not_ours

_SEAL = b"* Written by gridhedge. SHA-256 of the lines above: "  # a comment, after ENDATA
_SEAL_BYTES = len(_SEAL) + 64 + 1


def is_sealed(path: Path) -> bool:
    return _holds(path, lambda text: text[-_SEAL_BYTES:] == _seal(text, len(text) - _SEAL_BYTES))


def check_replaceable(path: Path) -> None:
    if is_there(path) and not is_sealed(path) and not _holds(path, _is_of_first_release):
        raise not_ours(path)


def write_sealed(path: Path, write: Callable[[Path], object]) -> None:
    def write_and_seal(draft: Path) -> None:
        write(draft)
        with draft.open("r+b") as file:
            digest = hashlib.file_digest(file, "sha256")
            file.write(_SEAL + digest.hexdigest().encode() + b"\n")
        check_replaceable(path)  # one may have come while this was written

    write_whole(path, write_and_seal)


def _seal(text: mmap.mmap, length: int) -> bytes:
    with memoryview(text) as view:
        return _SEAL + hashlib.sha256(view[:length]).hexdigest().encode() + b"\n"


def _is_of_first_release(text: mmap.mmap) -> bool:
    """Release 0.1 named only the leading columns, and HiGHS calls the rest c_ekk then."""
    starts = re.match(rb"NAME +\nROWS\n N  Obj +\n [ELGN]  r0 ", text[:100])
    return bool(starts) and text[-8:] == b"\nENDATA\n" and text.find(b"\n    c_ekk") > 0


def _holds(path: Path, test: Callable[[mmap.mmap], bool]) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            return test(text)
    except (OSError, ValueError):  # unreadable, or empty
        return False
