"""Find the table in a CSV or xlsx file, whatever lies above or around it."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.sheets.numbers import CellError, Numbers, truth
from gridhedge.sheets.text import MOST_MEGABYTES, fold, from_text, read_bytes, read_text

MOST_ROWS, MOST_COLUMNS = 2_000_000, 1_000
SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
_HEADER_WITHIN = 50  # rows that are not empty
_LIKE_A_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d\s.,'\u2019]*([eE][-+]?\d+)?\s?%?")
Line = tuple[int, list[Any]]  # a row's number in the file, and its cells
# Given a row's folded cells, the names that it lacks to be the header.
Lacking = Callable[[list[str]], list[str]]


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
        self.title = ""  # the text above the header
        self.footer: list[Line] = []  # see `read_sheet`

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.path}, row {row}" + ("" if column is None else f", {self.headings[column]}")

    def rearranged(self, headings: list[str], rows: list[Line]) -> "Sheet":
        return Sheet(self.path, (self.header_row, headings), rows, self._delimiter, self._options)

    def column(self, key: str) -> int:
        if self.keys.count(key) > 1:
            raise InputError(f"{self.place(self.header_row)}: the column {key!r} appears twice")
        return self.keys.index(key)

    def number_reader(self, columns: Iterable[int]) -> Callable[[Any], float]:
        """These columns together decide the decimal mark. The reader raises `CellError`."""
        cells = (row[j] for j in columns for _, row in self.rows if isinstance(row[j], str))
        option = f"{self._options.prefix}decimal"
        numbers = Numbers(cells, self._delimiter, self._options.decimal, option)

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


def read_sheet(
    path: Path, lacking: Lacking, options: ReadOptions, of_numbers: bool = False, least: int = 2
) -> Sheet:
    """The header has `least` headings. A table `of_numbers` ends at its last row that has one."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or password-protected Excel file; save it as plain .xlsx")
    is_workbook = content.startswith(b"PK\x03\x04")
    if is_workbook:
        candidates = _worksheets(path, content, options)
    else:
        text = read_text(path, options.encoding, f"{options.prefix}encoding")
        candidates = {mark: _csv_lines(path, text, mark) for mark in ",;\t|"}

    found: dict[str, tuple[Line, Iterator[Line]]] = {}
    above: dict[str, list[str]] = {name: [] for name in candidates}
    nearest: tuple[list[str], list[str]] = (lacking([]), [])
    for name, lines in candidates.items():
        for line in itertools.islice(lines, _HEADER_WITHIN):
            keys = [fold(Sheet.name(cell)) for cell in line[1]]
            above[name].append(" ".join(map(str, line[1])))
            if sum(map(bool, keys)) < least:  # a title, even if it is a column's name
                continue
            if not (missing := lacking(keys)):
                found[name] = line, lines
                break
            if (len(missing), -len(keys)) < (len(nearest[0]), -len(nearest[1])):
                nearest = missing, keys
    if not found:
        missing, keys = nearest
        seen = f"; the nearest row has {', '.join(filter(None, keys[:30]))}" if keys else ""
        raise InputError(f"{path}, header: no column named {' or '.join(missing[:3])}{seen}")
    if is_workbook and len(found) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(found)} each hold such a table; "
            f"name one with {options.prefix}sheet"
        )
    name = max(found, key=lambda name: len(found[name][0][1]))
    header, lines = found[name]
    footer: list[Line] = []
    rows = _body(path, header, _up_to(footer, lines) if of_numbers else lines, is_workbook)
    sheet = Sheet(path, header, rows, ";" if is_workbook else name, options)
    if not is_workbook:  # whose comments are in no line
        above[name] = [line[:-1] for line in itertools.islice(io.StringIO(text, None), header[0])]
    sheet.title, sheet.footer = "\n".join(above[name][:-1]), footer
    return sheet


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


def _csv_lines(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    if delimiter != "," and delimiter not in text[:100_000]:
        return
    if text.count("\n") > MOST_ROWS + 1000:
        raise InputError(f"{path}: more than the limit of {MOST_ROWS:,} rows")
    stream = io.StringIO(text.rstrip("\x1a"), newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for number, line in enumerate(reader, 1):
            cells = [cell.strip() for cell in line]
            if any(cells[1:]) or (any(cells) and not cells[0].startswith("#")):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from None


def _worksheets(path: Path, content: bytes, options: ReadOptions) -> dict[str, Iterator[Line]]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > 5 * MOST_MEGABYTES * 2**20:
            raise InputError(f"{path}: it unpacks to more than {5 * MOST_MEGABYTES} MB, the limit")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
                for cached in (True, False)
            )
        names = [sheet.title for sheet in values.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl fails on damage with errors of every kind
        raise InputError(f"{path}: not a workbook that can be read ({error})") from None
    if options.sheet is not None and len(names) > 1:
        if not (chosen := [name for name in names if fold(name) == fold(options.sheet)]):
            raise InputError(f"{path}: no sheet {options.sheet!r}; there are {', '.join(names)}")
        names = chosen
    return {name: _sheet_lines(path, values[name], formulas[name]) for name in names}


def _sheet_lines(path: Path, values: Any, formulas: Any) -> Iterator[Line]:
    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        sheet.reset_dimensions()  # some programs state them wrongly, which would drop rows
        return sheet.iter_rows(values_only=True)

    try:
        for number, (row, written) in enumerate(zip(rows(values), rows(formulas), strict=True), 1):
            if any(a is None and str(b).startswith("=") for a, b in zip(row, written, strict=True)):
                raise InputError(
                    f"{path}, row {number}: a formula has no stored value; "
                    "open the file in a spreadsheet program and save it again"
                )
            cells = [c.strip() if isinstance(c, str) else "" if c is None else c for c in row]
            if any(cell != "" for cell in cells):
                yield number, cells
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: not a workbook that can be read ({error})") from None
