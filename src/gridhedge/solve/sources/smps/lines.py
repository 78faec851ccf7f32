"""The lines of an MPS-like file, each with its place, in free or in fixed format."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from gridhedge.errors import InputError

MOST_BYTES = 2**30
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|[-+]?inf(inity)?", re.I | re.ASCII)
_HEADING = re.compile(r"[A-Z_]{3,}")

T = TypeVar("T")
Warn = Callable[[str], None]


class LineError(InputError):
    line = 0


class Line(NamedTuple):
    path: Path
    number: int
    words: list[str]

    def fault(self, cause: str) -> LineError:
        error = LineError(f"{self.path}, line {self.number}: {cause}")
        error.line = self.number
        return error

    def value(self, place: int, may_be_infinite: bool = False) -> float:
        word = self.words[place]
        if not is_number(word):
            raise self.fault(f"{shown(word)} is not a number")
        value = float(word.replace("d", "e").replace("D", "e"))
        if math.isinf(value) and not may_be_infinite:
            raise self.fault(f"{shown(word)} is infinite, which only a bound may be")
        return value

    def expect(self, counts: Collection[int], form: str) -> None:
        if len(self.words) not in counts:
            raise self.fault(f"expected {form}, and found {shown(' '.join(self.words))}")


class Section(NamedTuple):
    name: str
    heading: Line
    lines: list[Line]


class Text(NamedTuple):
    path: Path
    sections: list[Section]
    has_end: bool  # an ENDATA line
    last_line: int


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(f"{path}: its {size / 2**30:.1f} GB are past the limit of 1 GB")
        if not path.is_file():
            raise InputError(f"{path}: this is not a file")
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16", errors="replace").encode()
    if b"\0" in content:
        raise InputError(f"{path}: this is not text; if it is compressed, unpack it first")
    return content.removeprefix(b"\xef\xbb\xbf").replace(b"\x1a", b"")


def decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def read(path: Path, headings: Collection[str], parse: Callable[[Text, Warn], T], warn: Warn) -> T:
    """Fields are split at blanks. If that fails, names may hold blanks, in fixed columns."""
    raw = read_bytes(path).splitlines()
    faults: list[InputError] = []
    for is_fixed in (False, True):
        notes: list[str] = []
        try:
            found = parse(_text(path, raw, headings, is_fixed, notes.append), notes.append)
        except InputError as fault:
            faults.append(fault)
            continue
        for note in notes:
            warn(note)
        return found
    # The reading that came further is the right one.
    raise max(faults, key=lambda fault: getattr(fault, "line", math.inf))


def _text(
    path: Path, raw: list[bytes], headings: Collection[str], is_fixed: bool, warn: Warn
) -> Text:
    sections: list[Section] = []
    lines = _lines(path, raw)
    for line, content in lines:
        name = line.words[0].upper()
        if name == "ENDATA" and len(line.words) == 1:
            for later, _ in lines:
                warn(f"{path}, line {later.number}: what follows ENDATA is not read")
                break
            return Text(path, sections, True, line.number)
        if _is_heading(line, not content[:1].isspace(), headings, is_first=not sections):
            sections.append(Section(name, line, []))
        elif not sections:
            raise line.fault(f"expected a section such as {next(iter(headings))}, and found data")
        else:
            sections[-1].lines.append(_in_columns(line, content) if is_fixed else line)
    if not sections:
        raise InputError(f"{path}: the file is empty")
    warn(f"{path} has no ENDATA line, so check that it is not cut short")
    return Text(path, sections, False, len(raw))


def _lines(path: Path, raw: list[bytes]) -> Iterator[tuple[Line, bytes]]:
    for number, content in enumerate(raw, 1):
        words = content.split()
        if words and not words[0].startswith(b"*"):
            yield Line(path, number, [decoded(word) for word in words]), content


def _is_heading(line: Line, at_margin: bool, headings: Collection[str], is_first: bool) -> bool:
    """Headings may be indented and data may not be, so the words must tell."""
    first, *rest = line.words
    if first.upper() in headings and is_first:
        return True
    if any(map(is_number, rest)) or len(rest) > 2:
        return False
    if first.upper() in headings:
        return at_margin or len(rest) == 0 or first.upper() != "RHS"
    return at_margin and not rest and _HEADING.fullmatch(first) is not None


def _in_columns(line: Line, content: bytes) -> Line:
    content = content.rstrip()
    if len(content) > 61 or any(content[k : k + 1].strip() for k in _FIXED_GAPS):
        return line
    fields = (content[start:end].strip() for start, end in _FIXED_FIELDS)
    return line._replace(words=[decoded(field) for field in fields if field])


def unsupported(section: Section, what: str = "") -> LineError:
    cause = f" ({what})" if what else ""
    return section.heading.fault(f"the section {section.name}{cause} is not supported")
