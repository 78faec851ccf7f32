"""Read the tables of a case into the nested values that the schema validates."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import schema
from gridhedge.power.case.checks import Key
from gridhedge.power.case.schema import CHANGED, CONSTANT_YEAR, HOURS
from gridhedge.sheets.numbers import CellError
from gridhedge.sheets.reader import SUFFIXES, Line, ReadOptions, Sheet, needing, read_sheet
from gridhedge.sheets.text import fold, suggestion

# Tables with one row for each named thing: the column that holds its name, and its schema.
NAMED_TABLES: dict[str, tuple[str, type[schema.Section]]] = {
    "technologies": ("technology", schema.Technology),
    "fuels": ("fuel", schema.Fuel),
    "fleet": ("plant", schema.Plant),
    "groups": ("group", schema.Group),
    "scenarios": ("scenario", schema.NamedScenario),
    "energy_budgets": ("budget", schema.EnergyBudget),
    "links": ("link", schema.Link),
    "lines": ("line", schema.Line),
}
OPTIONAL_TABLES = ("energy_budgets", "links", "lines")
# Tables with a row for each hour, and a column for things of another table: that, and their key.
HOURLY_TABLES = {"group_shapes": ("groups", "shape"), "link_prices": ("links", "hourly_price")}
HOURLY_KEYS = [key for _, key in HOURLY_TABLES.values()]
TABLES = (*NAMED_TABLES, "days")
DAY_COLUMNS = ("day", "hour", "weight_days", "load", "temperature_c")
_REMARKS = [
    word + plural
    for word in ("note", "comment", "remark", "source", "origin", "commentaire", "remarque")
    for plural in ("", "s")
]
_MOST_ROWS = 100_000
_NO_ZONES = "the case has no zones; declare each in case.toml, as [zones.NAME]"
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

    def __init__(self, folder: Path, options: ReadOptions, zones: Collection[str] = ()) -> None:
        """`zones` are those that case.toml declares."""
        self._folder, self._options, self._zones = folder, options, zones
        self._sheets: dict[str, Sheet | Unreadable | None] = {}
        self._rows_by_zone: dict[str, dict[str, list[Line]]] = {}
        self._zone = ""  # whose rows are being read; without one, those that name none
        self._remarks = [*_REMARKS, *["zone"] * bool(zones)]
        self.places: Places = {}
        self.faults: list[str] = []

    def read_all(self) -> dict[str, Any]:
        """Return the rows that name no zone, and under `zones` those of each zone."""
        values = self._rows({})
        if not self._zones:
            if values.pop("lines"):
                self.faults.append(f"{self.places['lines',]}: {_NO_ZONES}")
            return values
        places, values["zones"] = self.places, {}
        for zone in self._zones:
            self._zone, self.places = zone, {}
            values["zones"][zone] = self._rows(shared=values)
            places |= {("zones", zone, *key): place for key, place in self.places.items()}
        self.places, self.faults = places, list(dict.fromkeys(self.faults))
        return values

    def _rows(self, shared: Mapping[str, Any]) -> dict[str, Any]:
        values = {
            table: self._attempt(table, [label], self._named)
            for table, (label, _) in NAMED_TABLES.items()
        }
        technologies = values["technologies"] if isinstance(values["technologies"], dict) else {}
        profiles = [fold(str(each.get("profile"))) for each in technologies.values()]
        values["days"] = self._attempt("days", DAY_COLUMNS, partial(self.days, used=profiles))
        for table, (owner, _) in HOURLY_TABLES.items():
            if isinstance(own := values[owner], dict) and isinstance(shared.get(owner, {}), dict):
                things = {name: dict[str, Any]() for name in shared.get(owner, ())} | own
                self._attempt(table, ["hour"], partial(self._hours_of, things))
                own |= {name: thing for name, thing in things.items() if thing}
        return values

    def _attempt(self, table: str, needed: Iterable[str], read: Callable[[str, Sheet], Any]) -> Any:
        try:
            if table not in self._sheets:
                self._sheets[table] = Unreadable()
                self._sheets[table] = self._sheet(table, needed)
            if not isinstance(sheet := self._sheets[table], Sheet):
                return sheet or {}
            self.places[table,] = str(sheet.path)
            if not self._zones:
                return read(table, sheet)
            if table not in self._rows_by_zone:
                self._rows_by_zone[table] = self._by_zone(sheet)
            own = self._rows_by_zone[table].get(self._zone)
            return read(table, sheet.part(own)) if own else {}
        except InputError as error:
            self.faults.append(str(error))
            return Unreadable()

    def _sheet(self, table: str, needed: Iterable[str]) -> Sheet | None:
        if (path := find_table(self._folder, table)) is None:
            if table in TABLES and table not in OPTIONAL_TABLES:
                raise InputError(f"{self._folder / table}.csv: there is no such file, nor an .xlsx")
            return None
        self.places[table,] = str(path)
        if table == "lines" and not self._zones:  # such a case may keep notes under this name
            with contextlib.suppress(InputError):
                return read_sheet(path, needing(*needed, "from_zone", "to_zone"), self._options)
            return None
        sheet = read_sheet(path, needing(*needed), self._options)
        if len(sheet.rows) > _MOST_ROWS:
            raise InputError(f"{path}: more than the limit of {_MOST_ROWS:,} rows")
        for j, key in enumerate(sheet.keys):
            if key:
                sheet.column(key)
            elif any(row[j] != "" for _, row in sheet.rows):
                raise InputError(f"{sheet.place(sheet.header_row)}: column {j + 1} has no heading")
        if "zone" in sheet.keys and table == "lines":
            raise InputError(f"{path}: a line has from_zone and to_zone, and no zone column")
        if "zone" in sheet.keys and table in NAMED_TABLES and not self._zones:
            raise InputError(f"{sheet.place(sheet.header_row, sheet.column('zone'))}: {_NO_ZONES}")
        return sheet

    def _by_zone(self, sheet: Sheet) -> dict[str, list[Line]]:
        """Return the rows by their zones, as case.toml spells them. An unknown zone is a fault."""
        if "zone" not in sheet.keys:
            return {"": sheet.rows}
        at, declared = sheet.column("zone"), {fold(zone): zone for zone in self._zones}
        rows: dict[str, list[Line]] = {}
        for line, row in sheet.rows:
            name = sheet.name(row[at])
            rows.setdefault(declared.get(fold(name), name), []).append((line, row))
        for name in (name for name in rows if name and name not in self._zones):
            self.faults.append(
                f"{sheet.place(rows[name][0][0], at)}: {name!r} is not a zone of case.toml "
                f"({', '.join(self._zones)}){suggestion(name, self._zones)}"
            )
        return rows

    def _cell(self, read: Callable[[Any], Any], cell: Any, place: str) -> Any:
        try:
            if cell == "":
                raise CellError("the cell is empty")
            return read(cell)
        except CellError as error:
            self.faults.append(f"{place}: {error}")
            return Unreadable()

    def _named(self, table: str, sheet: Sheet) -> dict[str, Any]:
        """An empty cell takes the default, and a column `key.2030` gives `key` for that year.

        A change by name has the name first, as in `key.gas` or `key.gas.2030`.
        """
        label, model = NAMED_TABLES[table]
        fields = {key: field for key, field in model.model_fields.items() if key not in HOURLY_KEYS}
        columns: dict[int, tuple[str, str]] = {}
        for j, heading in enumerate(sheet.keys):
            key, _, year = heading.partition(".")
            if key in fields and key in CHANGED and not _name_and_year(year)[0].strip("0123456789"):
                place = sheet.place(sheet.header_row, j)
                self.faults.append(
                    f"{place}: name what changes, as in {key}.NAME or {key}.NAME.2030"
                )
            elif key in fields:
                columns[j] = key, year
            elif heading not in ("", label, *self._remarks):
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
                holder, own = thing, key
                if key in CHANGED:
                    holder, (own, year) = thing.setdefault(key, {}), _name_and_year(year)
                if own in holder and not (year and isinstance(holder[own], dict)):
                    self.faults.append(f"{place}: {key} is given both as one number and by year")
                else:
                    holder[own] = {**holder.get(own, {}), year: value} if year else value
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

    def days(self, table: str, sheet: Sheet, used: Collection[str] = ()) -> dict[str, Any]:
        """`used` are the profiles that technologies follow."""
        label, _, weight, load, heat = map(sheet.column, DAY_COLUMNS)
        season = sheet.column("season") if "season" in set(sheet.keys) - set(used) else None
        others = ("", *DAY_COLUMNS, *self._remarks)
        profiles = [j for j, key in enumerate(sheet.keys) if key not in others and j != season]
        number = sheet.number_reader([weight, load, heat, *profiles])
        rows_of: dict[str, list[Line]] = {}
        for line, row in sheet.rows:
            rows_of.setdefault(sheet.name(row[label]), []).append((line, row))
        days = {}
        for name, rows in rows_of.items():
            self.places[table, name] = sheet.place(rows[0][0])
            whose = f"{sheet.path}, day {name!r}" + f" of {self._zone}" * bool(self._zone)
            weights = [self._cell(number, row[weight], sheet.place(n, weight)) for n, row in rows]
            seasons = {"" if season is None else sheet.name(row[season]) for _, row in rows}
            numbers = {w for w in weights if isinstance(w, float)}
            kinds = {"weight_days": len(numbers), "season": len(seasons)}
            for key in (key for key, count in kinds.items() if count > 1):
                self.faults.append(f"{whose}: {key} differs between its rows")
            keys: dict[int, Key] = {j: (table, name, sheet.keys[j]) for j in (load, heat)}
            keys |= {j: (table, name, "profiles", sheet.keys[j]) for j in profiles}
            series = self._by_hour(sheet, rows, keys, number, whose)
            days[name] = {
                "weight_days": weights[0],
                "season": max(seasons) or None,
                "load": series[load],
                "temperature_c": series[heat],
                "profiles": {sheet.keys[j]: series[j] for j in profiles},
            }
        return days

    def _hours_of(self, things: dict[str, Any], table: str, sheet: Sheet) -> None:
        """A column is named for a thing. A price's may have a year too, as in `NAME.2030`."""
        owner, own = HOURLY_TABLES[table]
        names, keys = {fold(name): name for name in things}, dict[int, Key]()
        for j, key in enumerate(sheet.keys):
            if self._zones and all(row[j] == "" for _, row in sheet.rows):
                continue  # it is for another zone
            name, year = (key, "") if key in names or own == "shape" else _name_and_year(key)
            if name in names and key != "hour":
                years = () if own == "shape" else (year or str(CONSTANT_YEAR),)
                keys[j] = (owner, names[name], own, *years)
            elif key not in ("", "hour", *self._remarks):
                whose = f" for {self._zone or 'all zones'}" * bool(self._zones)
                self.faults.append(
                    f"{sheet.place(sheet.header_row, j)}: this is not a row of {owner}.csv{whose}, "
                    f"so rename the column or delete it or the file{suggestion(name, things)}"
                )
        number = sheet.number_reader(keys)
        for j, hours in self._by_hour(sheet, sheet.rows, keys, number, str(sheet.path)).items():
            thing, year = things[str(keys[j][1])], "".join(map(str, keys[j][3:]))
            thing[own] = {**thing.get(own, {}), year: hours} if year else hours
            if len(thing[own]) > 1 and year and str(CONSTANT_YEAR) in thing[own]:
                place = sheet.place(sheet.header_row, j)
                self.faults.append(f"{place}: this link has prices both with a year and without")


def _name_and_year(text: str) -> tuple[str, str]:
    match = re.fullmatch(r"(.+)\.(\d{4})", text)
    return (match[1], match[2]) if match else (text, "")
