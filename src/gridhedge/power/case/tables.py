"""The tables of a case, to and from the nested values that the schema validates."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import schema
from gridhedge.power.case.checks import Key
from gridhedge.power.case.schema import CONSTANT_YEAR, HOURS
from gridhedge.sheets.numbers import CellError
from gridhedge.sheets.reader import SUFFIXES, Line, ReadOptions, Sheet, needing, read_sheet
from gridhedge.sheets.text import fold, suggestion
from gridhedge.sheets.writer import write_sheet

# Tables with one row for each named thing: the column that holds its name, and its schema.
NAMED_TABLES: dict[str, tuple[str, type[schema.Section]]] = {
    "technologies": ("technology", schema.Technology),
    "fuels": ("fuel", schema.Fuel),
    "fleet": ("plant", schema.Plant),
    "groups": ("group", schema.Group),
    "scenarios": ("scenario", schema.NamedScenario),
}
TABLES = (*NAMED_TABLES, "days")
DAY_COLUMNS = ("day", "hour", "weight_days", "load", "temperature_c")
_REMARKS = [
    word + plural
    for word in ("note", "comment", "remark", "source", "origin", "commentaire", "remarque")
    for plural in ("", "s")
]
_MOST_ROWS = 100_000
Places = dict[Key, str]


class Unreadable:
    """Stands for a value whose fault has been reported already."""


def find_table(folder: Path, table: str) -> Path | None:
    found = sorted(
        p for p in folder.iterdir() if fold(p.stem) == table and p.suffix.lower() in SUFFIXES
    )
    if len(found) > 1:
        raise InputError(f"{folder}: {found[0].name} and {found[1].name} are one table; keep one")
    return found[0] if found else None


class TableReader:
    """Goes on past a fault, so that all can be reported at once."""

    def __init__(self, folder: Path, options: ReadOptions) -> None:
        self._folder, self._options = folder, options
        self.places: Places = {}
        self.faults: list[str] = []

    def read_all(self) -> dict[str, Any]:
        values = {
            table: self._attempt(table, [label], self._named)
            for table, (label, _) in NAMED_TABLES.items()
        }
        values["days"] = self._attempt("days", DAY_COLUMNS, self.days)
        if isinstance(groups := values["groups"], dict):
            self._attempt("group_shapes", ["hour"], lambda _, sheet: self._shapes(sheet, groups))
        return values

    def _attempt(self, table: str, needed: Iterable[str], read: Callable[[str, Sheet], Any]) -> Any:
        try:
            if (path := find_table(self._folder, table)) is None:
                if table in TABLES:
                    raise InputError(
                        f"{self._folder / table}.csv: there is no such file, nor an .xlsx"
                    )
                return None
            self.places[table,] = str(path)
            sheet = read_sheet(path, needing(*needed), self._options)
            if len(sheet.rows) > _MOST_ROWS:
                raise InputError(f"{path}: more than the limit of {_MOST_ROWS:,} rows")
            for j, key in enumerate(sheet.keys):
                if key:
                    sheet.column(key)
                elif any(row[j] != "" for _, row in sheet.rows):
                    raise InputError(
                        f"{sheet.place(sheet.header_row)}: column {j + 1} has no heading"
                    )
            return read(table, sheet)
        except InputError as error:
            self.faults.append(str(error))
            return Unreadable()

    def _cell(self, read: Callable[[Any], Any], cell: Any, place: str) -> Any:
        try:
            if cell == "":
                raise CellError("the cell is empty")
            return read(cell)
        except CellError as error:
            self.faults.append(f"{place}: {error}")
            return Unreadable()

    def _named(self, table: str, sheet: Sheet) -> dict[str, Any]:
        """An empty cell takes the default, and a column `key.2030` gives `key` for that year."""
        label, model = NAMED_TABLES[table]
        fields = {key: field for key, field in model.model_fields.items() if key != "shape"}
        columns: dict[int, tuple[str, str]] = {}
        for j, heading in enumerate(sheet.keys):
            key, _, year = heading.partition(".")
            if key in fields:
                columns[j] = key, year
            elif heading not in ("", label, *_REMARKS):
                place = sheet.place(sheet.header_row, j)
                self.faults.append(f"{place}: unknown column{suggestion(key, fields)}")
        kinds = {j: fields[key].annotation for j, (key, _) in columns.items()}
        special: dict[Any, Any] = {str: sheet.name, str | None: sheet.name, bool: sheet.truth}
        number = sheet.number_reader(j for j, kind in kinds.items() if kind not in special)

        things: dict[str, Any] = {}
        seen: set[str] = set()
        for line, row in sheet.rows:
            name = sheet.name(row[sheet.column(label)])
            if not name or fold(name) in seen:
                cause = f"the {label} needs a name of its own, and has {name!r}"
                self.faults.append(f"{sheet.place(line)}: {cause}")
                continue
            seen.add(fold(name))
            place = self.places[table, name] = f"{sheet.place(line)} ({name})"
            thing = things[name] = dict[str, Any]()
            for j, (key, year) in columns.items():
                if row[j] == "":
                    continue
                value = self._cell(
                    special.get(kinds[j], number), row[j], f"{place}, {sheet.keys[j]}"
                )
                if key in thing and not (year and isinstance(thing[key], dict)):
                    self.faults.append(f"{place}: {key} is given both as one number and by year")
                else:
                    thing[key] = {**thing.get(key, {}), year: value} if year else value
        return things

    def _by_hour(
        self,
        sheet: Sheet,
        rows: list[Line],
        columns: Mapping[int, Key],
        number: Callable,
        whose: str,
    ) -> dict[int, list[Any]]:
        """One day's rows in the order of their hours, which run from 0 to 23 or from 1 to 24."""
        at = sheet.column("hour")
        hours = [self._cell(number, row[at], sheet.place(line, at)) for line, row in rows]
        first = int(HOURS in hours and 0 not in hours)
        ordered: dict[int, Line] = {}
        for hour, (line, row) in zip(hours, rows, strict=True):
            if isinstance(hour, Unreadable):
                continue
            if hour - first not in range(HOURS) or hour - first in ordered:
                cause = "appears twice" if hour - first in ordered else "is not one from 0 to 23"
                self.faults.append(f"{sheet.place(line, at)}: hour {hour:g} {cause}")
            else:
                ordered[int(hour - first)] = line, row
        if missing := [hour + first for hour in range(HOURS) if hour not in ordered]:
            self.faults.append(f"{whose}: no row for the hours {missing}")
        series: dict[int, list[Any]] = {j: [Unreadable()] * HOURS for j in columns}
        for hour, (line, row) in ordered.items():
            for j, key in columns.items():
                place = self.places[*key, hour] = sheet.place(line, j)
                series[j][hour] = self._cell(number, row[j], place)
        return series

    def days(self, table: str, sheet: Sheet) -> dict[str, Any]:
        label, _, weight, load, heat = map(sheet.column, DAY_COLUMNS)
        profiles = [
            j for j, key in enumerate(sheet.keys) if key not in ("", *DAY_COLUMNS, *_REMARKS)
        ]
        number = sheet.number_reader([weight, load, heat, *profiles])
        rows_of: dict[str, list[Line]] = {}
        for line, row in sheet.rows:
            rows_of.setdefault(sheet.name(row[label]), []).append((line, row))
        days = {}
        for name, rows in rows_of.items():
            self.places[table, name] = sheet.place(rows[0][0])
            weights = [self._cell(number, row[weight], sheet.place(n, weight)) for n, row in rows]
            if len({w for w in weights if isinstance(w, float)}) > 1:
                self.faults.append(
                    f"{sheet.path}, day {name!r}: weight_days differs between its rows"
                )
            keys: dict[int, Key] = {j: (table, name, sheet.keys[j]) for j in (load, heat)}
            keys |= {j: (table, name, "profiles", sheet.keys[j]) for j in profiles}
            series = self._by_hour(sheet, rows, keys, number, f"{sheet.path}, day {name!r}")
            days[name] = {
                "weight_days": weights[0],
                "load": series[load],
                "temperature_c": series[heat],
                "profiles": {sheet.keys[j]: series[j] for j in profiles},
            }
        return days

    def _shapes(self, sheet: Sheet, groups: dict[str, Any]) -> None:
        names, keys = {fold(name): name for name in groups}, dict[int, Key]()
        for j, key in enumerate(sheet.keys):
            if key in names and key != "hour":
                keys[j] = ("groups", names[key], "shape")
            elif key not in ("", "hour", *_REMARKS):
                self.faults.append(
                    f"{sheet.place(sheet.header_row, j)}: this is not a row of groups.csv, so "
                    f"rename the column or delete it or the file{suggestion(key, groups)}"
                )
        number = sheet.number_reader(keys)
        for j, shape in self._by_hour(sheet, sheet.rows, keys, number, str(sheet.path)).items():
            groups[names[sheet.keys[j]]]["shape"] = shape


def write_tables(values: dict[str, Any], folder: Path, suffix: str = ".csv") -> None:
    """Write the tables among a case's values, and remove them from the values."""
    shapes = {name: g.pop("shape") for name, g in values["groups"].items() if "shape" in g}
    if shapes:
        rows = zip(range(HOURS), *shapes.values(), strict=True)
        write_sheet(folder / f"group_shapes{suffix}", [("hour", *shapes), *rows])
    for table, (label, model) in NAMED_TABLES.items():
        things = {name: _flat(thing) for name, thing in values.pop(table).items()}
        given = {column for thing in things.values() for column in thing}
        columns = [
            column
            for key in model.model_fields
            if key != "shape"
            for column in sorted(c for c in given if c.partition(".")[0] == key) or [key]
        ]
        lines = [(name, *map(thing.get, columns)) for name, thing in things.items()]
        write_sheet(folder / f"{table}{suffix}", [(label, *columns), *lines])
    write_days(values.pop("days"), folder / f"days{suffix}")


def write_days(days: Mapping[str, Any], path: Path) -> None:
    profiles = list(next(iter(days.values()))["profiles"])
    rows: list[Iterable[Any]] = [(*DAY_COLUMNS, *profiles)]
    for name, day in days.items():
        series = (day["load"], day["temperature_c"], *(day["profiles"][p] for p in profiles))
        rows += [(name, h, day["weight_days"], *(s[h] for s in series)) for h in range(HOURS)]
    write_sheet(path, rows)


def _flat(thing: dict[str, Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for key, value in thing.items():
        if not isinstance(value, dict):
            cells[key] = value
        elif list(value) == [str(CONSTANT_YEAR)]:
            (cells[key],) = value.values()
        else:
            cells |= {f"{key}.{year}": number for year, number in value.items()}
    return cells
