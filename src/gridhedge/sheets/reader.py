"""Find the table in a CSV or xlsx file, whatever lies above or around it."""

import copy
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.sheets.lines import MOST_ROWS, Line, csv_lines, worksheets
from gridhedge.sheets.numbers import CellError, Numbers, truth
from gridhedge.sheets.text import fold, from_text, read_bytes, read_text

MOST_COLUMNS = 1_000
SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
_HEADER_WITHIN = 50  # rows that are not empty
_LIKE_A_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d\s.,'\u2019]*([eE][-+]?\d+)?\s?%?")
# Given a row's folded cells, the names that it lacks to be the header.
Lacking = Callable[[list[str]], list[str]]
# Given a row and those above it, its headings if it starts the data of a format without any.
Implied = Callable[[list[Any], list[list[Any]]], list[str] | None]


class NoHeaderError(InputError):
    """No row of a file has the headings that were asked for."""


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that is ambiguous. Whatever the file itself shows comes first."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    prefix: str = "--"  # how a message names these options


class Sheet:
    """Cells are trimmed text, or typed values from a workbook. An empty cell is ``""``."""

    def __init__(
        self, path: Path, header: Line, rows: list[Line], delimiter: str, options: ReadOptions
    ) -> None:
        self.path, self.header_row, self.rows = path, header[0], rows
        self.headings = [self.name(cell) for cell in header[1]]
        self.keys = [fold(heading) for heading in self.headings]
        self._delimiter, self._options = delimiter, options
        self._all_rows: list[Line] = []  # of a `part`: those that decide the decimal mark
        self.tab = ""  # its name in a workbook
        self.title = ""  # the text above the header, with any comments
        self.above: list[list[Any]] = []  # the rows above the header, as cells
        self.footer: list[Line] = []  # see `read_sheets`

    def place(self, row: int, column: int | None = None) -> str:
        heading = "" if column is None else ", " + (self.headings[column] or f"column {column + 1}")
        return f"{self.path}, row {row}{heading}"

    def rearranged(self, headings: list[str], rows: list[Line]) -> "Sheet":
        """Return a sheet of the same file and title, with these headings and rows."""
        sheet = Sheet(self.path, (self.header_row, headings), rows, self._delimiter, self._options)
        sheet.tab, sheet.title, sheet.above = self.tab, self.title, self.above
        return sheet

    def part(self, rows: list[Line]) -> "Sheet":
        """Return the sheet with only these of its rows."""
        sheet = copy.copy(self)
        sheet.rows, sheet._all_rows = rows, self._all_rows or self.rows
        return sheet

    def column(self, key: str) -> int:
        if self.keys.count(key) > 1:
            raise InputError(f"{self.place(self.header_row)}: the column {key!r} appears twice")
        return self.keys.index(key)

    def number_reader(self, columns: Iterable[int]) -> Callable[[Any], float]:
        """These columns together decide the decimal mark. The reader raises `CellError`."""
        rows = self._all_rows or self.rows
        cells = (row[j] for j in columns for _, row in rows if isinstance(row[j], str))
        option = f"{self._options.prefix}decimal"
        numbers = Numbers(cells, self._delimiter, self._options.decimal, option)

        @functools.lru_cache(maxsize=10_000, typed=True)
        def read(cell: Any) -> float:
            if isinstance(cell, str):
                return numbers.read(cell)
            if isinstance(cell, bool) or not isinstance(cell, int | float):
                raise CellError(f"{cell} is not a number; the spreadsheet may have made it a date")
            return float(cell)

        return read

    @staticmethod
    def name(cell: Any) -> str:
        return from_text(f"{cell:.15g}" if isinstance(cell, float) else str(cell))

    def truth(self, cell: Any) -> bool:
        return truth(self.name(cell))


def needing(*names: str) -> Lacking:
    return lambda keys: [name for name in names if name not in keys]


def read_sheet(path: Path, lacking: Lacking, options: ReadOptions) -> Sheet:
    """Return the one table of a file whose header lacks nothing."""
    sheets = read_sheets(path, lacking, options)
    if len(sheets) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(sheet.tab for sheet in sheets)} each hold such a "
            f"table; name one with {options.prefix}sheet"
        )
    return sheets[0]


def read_sheets(
    path: Path,
    lacking: Lacking,
    options: ReadOptions,
    *,
    of_numbers: bool = False,
    least: int = 2,
    implied: Implied = lambda row, above: None,
) -> list[Sheet]:
    """Return the table of a text file, or that of each sheet of a workbook which has one.

    A header has at least `least` headings. A table `of_numbers` ends at its last row that has a
    number, and the rows after that are its footer.
    """
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or password-protected Excel file; save it as plain .xlsx")
    is_workbook = content.startswith(b"PK\x03\x04")
    if is_workbook:
        candidates = worksheets(path, content, options.sheet)
    else:
        text = read_text(path, options.encoding, f"{options.prefix}encoding")
        candidates = {mark: csv_lines(path, text, mark) for mark in ",;\t|"}

    found: dict[str, tuple[Line, Iterator[Line]]] = {}
    above: dict[str, list[list[Any]]] = {name: [] for name in candidates}
    for name, lines in candidates.items():
        for number, cells in itertools.islice(lines, _HEADER_WITHIN):
            headings = implied(cells, above[name])
            keys = _keys(headings or cells)
            # With too few headings it is a title, even if that is a column's name.
            if sum(map(bool, keys)) >= least and not lacking(keys):
                first = [(number, cells)] if headings else []
                found[name] = (number, headings or cells), itertools.chain(first, lines)
                break
            above[name].append(headings or cells)
    if not found:
        raise _no_header(path, lacking, above.values(), least)

    sheets = []
    for name in found if is_workbook else [max(found, key=lambda mark: len(found[mark][0][1]))]:
        header, lines = found[name]
        footer: list[Line] = []
        rows = _body(path, header, _up_to(footer, lines) if of_numbers else lines, is_workbook)
        sheet = Sheet(path, header, rows, ";" if is_workbook else name, options)
        sheet.above, sheet.footer = above[name], footer
        if is_workbook:
            sheet.tab = name
            sheet.title = "\n".join(" ".join(map(str, cells)) for cells in sheet.above)
        else:
            sheet.title = "".join(itertools.islice(io.StringIO(text, None), header[0] - 1))
        sheets.append(sheet)
    return sheets


def _keys(cells: Iterable[Any]) -> list[str]:
    return [fold(Sheet.name(cell)) for cell in cells]


def _no_header(
    path: Path, lacking: Lacking, readings: Iterable[list[list[Any]]], least: int
) -> NoHeaderError:
    """Return an error that lists the row most like a header, in any reading of the file's top.

    That row lacks the fewest names. Among equals, it is a row of words, not a comment, that stands
    right above the last rows of numbers.
    """
    nearest: list[str] = []
    best: tuple[int, ...] = (len(lacking([])) + 1,)
    for rows in readings:
        numeric = [has_number(cells) for cells in rows]
        last = max((i for i in range(len(rows) - 1) if numeric[i + 1] > numeric[i]), default=-1)
        for i, keys in enumerate(map(_keys, rows)):
            filled, missing = sum(map(bool, keys)), lacking(keys)
            is_over_data = i <= last and not any(numeric[i:last])
            rank = (len(missing), numeric[i], keys[0].startswith("#"), not is_over_data, -filled)
            if missing and (filled >= least or is_over_data) and rank < best:
                best, nearest = rank, keys
    seen = f"; the nearest row has {', '.join(filter(None, nearest[:30]))}" if nearest else ""
    names = " or ".join(lacking(nearest)[:3])
    return NoHeaderError(f"{path}, header: no column named {names}{seen}")


def has_number(cells: Iterable[Any]) -> bool:
    return any(not isinstance(cell, str) or _LIKE_A_NUMBER.fullmatch(cell) for cell in cells)


def _up_to(footer: list[Line], lines: Iterator[Line]) -> Iterator[Line]:
    """The lines as far as the last that has a number. The rest are left in `footer`."""
    for line in lines:
        footer.append(line)
        if has_number(line[1]):
            yield from footer
            footer.clear()


def _body(path: Path, header: Line, lines: Iterator[Line], may_be_short: bool) -> list[Line]:
    width, rows = len(header[1]), list[Line]()
    if width > MOST_COLUMNS:
        raise InputError(f"{path}, row {header[0]}: more than the limit of {MOST_COLUMNS} columns")
    named = max(j for j, cell in enumerate(header[1]) if cell != "") + 1
    for number, cells in lines:
        if any(cell != "" for cell in cells[named:]) or (len(cells) < named and not may_be_short):
            hint = "; a decimal comma needs semicolons between the cells" * (len(cells) > named)
            raise InputError(
                f"{path}, row {number}: {len(cells)} cells under {named} headings{hint}"
            )
        if len(rows) == MOST_ROWS:
            raise InputError(f"{path}: more than the limit of {MOST_ROWS:,} rows")
        rows.append((number, cells[:named] + [""] * (named - len(cells))))
    del header[1][named:]
    return rows
