"""Find, in a user's files, the columns for time and for each series."""

import contextlib
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.days.wide import hour_columns, row_for_each_step
from gridhedge.power.days.written import is_stamp
from gridhedge.sheets.reader import ReadOptions, Sheet, has_number, read_sheet
from gridhedge.sheets.text import fold, suggestion

TIME = ("timestamp", "year", "month", "day", "hour", "minute", "weight_days")
_ALSO_CALLED = {
    "timestamp": (
        *("local_time", "datetime", "date_time", "horodatage", "date_heure", "date", "time"),
    ),
    "year": ("annee", "yr"),
    "month": ("mois", "mo"),
    "day": ("jour", "dy", "doy"),
    "hour": ("heure", "time", "heures", "hours", "hr", "hour_ending", "hourending", "he"),
    "load": (
        *("load_mw", "demand", "demand_mw", "charge", "demande"),
        *("consommation", "actual_total_load", "total_load"),
    ),
    "temperature_c": ("temperature", "temp", "temperature_2m", "t2m"),
    "solar": ("solaire", "pv"),
    "wind": ("eolien",),
}
_MOST_UNIT_ROWS, _MOST_TOTAL_ROWS = 3, 10
Say = Callable[[str], None]


@dataclass(frozen=True)
class Table:
    """A file's rows of data, and the columns of each role. Only `day` may have several."""

    sheet: Sheet
    columns: dict[str, list[int]]
    remarks: list[str]  # on how it was read

    @property
    def series(self) -> list[str]:
        return [role for role in self.columns if role not in TIME]

    @property
    def time_heading(self) -> str:
        roles = [role for role in ("timestamp", "hour") if role in self.columns]
        return " ".join(self.sheet.headings[self.columns[role][0]] for role in roles)

    def first_cell(self, role: str) -> Any:
        return self.sheet.rows[0][1][self.columns[role][0]]


def role_of(name: str) -> str:
    return "temperature_c" if fold(name) == "temperature" else fold(name)


def is_named(path: Path, name: str) -> bool:
    return name in (path.name, path.stem) or Path(name).resolve() == path.resolve()


@dataclass(frozen=True)
class _Choice:
    """One `--column ROLE=FILE:NAME`."""

    role: str
    file: Path | None
    name: str

    @property
    def keys(self) -> list[str]:
        return [
            fold(part) for part in (self.name.split("+") if self.role == "day" else [self.name])
        ]


class Finder:
    """`series` are the roles to look for. One that is `optional` needs its exact heading."""

    def __init__(
        self,
        files: Sequence[Path],
        series: Sequence[str],
        optional: Collection[str],
        named: Mapping[str, str | Sequence[str]],
    ) -> None:
        self._files, self._series, self._optional = files, series, optional
        self._choices = [
            self._choice(role_of(role), text)
            for role, texts in named.items()
            for text in ([texts] if isinstance(texts, str) else texts)
        ]

    def read_all(self, options: ReadOptions) -> list[Table]:
        tables = [self._read(path, options) for path in self._files]
        for choice in self._choices:
            if not any(choice.role in table.columns for table in tables):
                raise InputError(f"--column {choice.role}={choice.name}: no file has that column")
        return tables

    def _choice(self, role: str, text: str) -> _Choice:
        if role not in (roles := [*TIME, *self._series]):
            hint = suggestion(role, roles)
            raise InputError(f"--column {role}: the roles are {', '.join(roles)}{hint}")
        for colon in re.finditer(":", text):
            files = [path for path in self._files if is_named(path, text[: colon.start()])]
            if len(files) > 1:
                raise InputError(f"--column {role}={text}: two files have that name; give its path")
            if files:
                return _Choice(role, files[0], text[colon.end() :])
        return _Choice(role, self._files[0] if len(self._files) == 1 else None, text)

    def _read(self, path: Path, options: ReadOptions) -> Table:
        def lacking(keys: list[str]) -> list[str]:
            own = [key for c in self._choices if c.file == path for key in c.keys]
            missing, found = [key for key in own if key not in keys], self._find(path, keys).keys()
            if hour_columns(keys) or found & (["load"] if len(self._files) == 1 else self._series):
                return missing
            if len(self._files) == 1:
                return [*missing, "load (name yours with --column load=NAME)"]
            return [*missing, f"for any series (name yours with --column ROLE={path.name}:NAME)"]

        try:
            sheet = read_sheet(path, lacking, options, of_numbers=True)
        except InputError:
            with contextlib.suppress(InputError):  # one column alone
                if len((sheet := read_sheet(path, lacking, options, True, least=1)).keys) == 1:
                    return self._table(sheet)
            raise
        return self._table(sheet)

    def _find(self, path: Path, keys: list[str]) -> dict[str, list[str]]:
        """A series that the user has named a column for is taken from nowhere else."""
        found = {
            c.role: c.keys
            for c in self._choices
            if c.file in (path, None) and set(c.keys) <= {*keys}
        }
        named = {c.role for c in self._choices if c.role not in TIME or c.file == path}
        without_unit = [re.sub(r"_?[(\[].*", "", key) for key in keys]
        for names in (keys, without_unit):
            for role in (role for role in (*TIME, *self._series) if role not in named | {*found}):
                taken = {key for own in found.values() for key in own}
                for name in (role, *_ALSO_CALLED.get(role, ())):
                    own = {k for k, n in zip(keys, names, strict=True) if n == name} - taken
                    if len(own) == 1 and (names is keys or role not in self._optional):
                        found[role] = [*own]
                        break
        return found

    def _table(self, sheet: Sheet) -> Table:
        remarks = _set_units_aside(sheet)
        found = self._find(sheet.path, sheet.keys)
        columns = {role: list(map(sheet.column, keys)) for role, keys in found.items()}
        if (hours := hour_columns(sheet.keys)) is not None:
            role = next((role for role, own in columns.items() if own[0] in hours), "load")
            sheet = row_for_each_step(sheet, hours)
            columns = {r: list(map(sheet.column, k)) for r, k in found.items() if r in TIME}
            columns |= {"hour": [len(sheet.keys) - 2], role: [len(sheet.keys) - 1]}
            remarks.append(f"Each row is a day of {role}, from 00:00.")
        if "timestamp" not in columns and not {"month", "day"} <= columns.keys():
            columns |= _stamp_column(sheet, {j for own in columns.values() for j in own})
        if "timestamp" in columns:
            remarks += _set_totals_aside(sheet, columns["timestamp"][0])
        return Table(sheet, columns, remarks)


def _set_units_aside(sheet: Sheet) -> list[str]:
    """Rows of words under the header and after the table. They join its title."""
    units = 0
    for _, row in sheet.rows[:_MOST_UNIT_ROWS]:
        if has_number(row) or any(map(is_stamp, row)):
            break
        units += 1
    aside, sheet.rows = sheet.rows[:units] + sheet.footer, sheet.rows[units:]
    if not sheet.rows:
        raise InputError(f"{sheet.path}: there are no rows of numbers under the header")
    notes = (" ".join(map(str, row)) for _, row in aside if not any(map(is_stamp, row)))
    sheet.title = "\n".join([sheet.title, *notes])
    return _left_out([line for line, _ in aside], "no number")


def _set_totals_aside(sheet: Sheet, time: int) -> list[str]:
    lines: list[int] = []
    while len(lines) < min(_MOST_TOTAL_ROWS, len(sheet.rows) - 1):
        if re.search(r"\d", str(sheet.rows[-1][1][time])):
            break
        lines.insert(0, sheet.rows.pop()[0])
    return _left_out(lines, "no time")


def _left_out(lines: list[int], lack: str) -> list[str]:
    listed = ", ".join(map(str, lines)) if len(lines) < 5 else f"{lines[0]}, ..., {lines[-1]}"
    return [f"Left out, with {lack}: row{'s' * (len(lines) > 1)} {listed}."] * bool(lines)


def _stamp_column(sheet: Sheet, taken: set[int]) -> dict[str, list[int]]:
    """By what its first cell holds. Of several, a local one goes before one in UTC."""
    found = [j for j, cell in enumerate(sheet.rows[0][1]) if j not in taken and is_stamp(cell)]
    found.sort(key=lambda j: "utc" in sheet.keys[j] or "gmt" in sheet.keys[j])
    return {"timestamp": found[:1]} if found else {}
