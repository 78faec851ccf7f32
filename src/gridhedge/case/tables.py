"""The CSV tables of a case, to and from the nested values that the schema validates."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridhedge.case.checks import Key
from gridhedge.case.schema import HOURS
from gridhedge.errors import InputError

# Tables with one row for each named thing, and the column that holds its name.
NAMED_TABLES = {
    "technologies": "technology",
    "fuels": "fuel",
    "fleet": "plant",
    "groups": "group",
    "scenarios": "scenario",
}
_DAY_COLUMNS = ("day", "hour", "weight_days", "load", "temperature_c")

Row = dict[str, str]
Places = dict[Key, str]


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}, byte {error.start}: not UTF-8 text; save it as UTF-8") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _rows(path: Path, required: Iterable[str]) -> list[tuple[str, Row]]:
    """Each row that is not blank, with its place in the file."""
    reader = csv.reader(io.StringIO(read_text(path)))
    try:
        lines = [(reader.line_num, [cell.strip() for cell in line]) for line in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}") from None
    lines = [(number, cells) for number, cells in lines if any(cells)]
    header = lines[0][1] if lines else []
    for column in required:
        if column not in header:
            raise InputError(f"{path}, header: the column {column!r} is missing")
    for column in header:
        if header.count(column) > 1:
            raise InputError(f"{path}, header: the column {column!r} appears twice")
    for number, cells in lines[1:]:
        if len(cells) != len(header):
            raise InputError(
                f"{path}, row {number}: {len(cells)} cells under {len(header)} column names"
            )
    return [(f"{path}, row {n}", dict(zip(header, cells, strict=True))) for n, cells in lines[1:]]


def read_named(path: Path, table: str, places: Places) -> dict[str, Any]:
    """Rows by name. An empty cell takes the default, and a column `key.2030` is `key` by year."""
    label = NAMED_TABLES[table]
    places[table,] = str(path)
    things: dict[str, Any] = {}
    for place, row in _rows(path, [label]):
        name = row.pop(label)
        if not name or name in things:
            raise InputError(f"{place}: the {label} needs a name of its own, and has {name!r}")
        places[table, name] = f"{place} ({name})"
        thing: dict[str, Any] = {}
        for column, cell in row.items():
            key, _, year = column.partition(".")
            if cell and key in thing and not (year and isinstance(thing[key], dict)):
                raise InputError(f"{place}: {key} is given both as one number and by year")
            if cell:
                thing[key] = {**thing.get(key, {}), year: cell} if year else cell
        things[name] = thing
    return things


def _by_hour(
    rows: list[tuple[str, Row]], whose: str, columns: Mapping[str, Key], places: Places
) -> dict[str, list[str]]:
    """The given columns of one day's rows, in the order of their hours."""
    ordered: dict[int, tuple[str, Row]] = {}
    for place, row in rows:
        hour = int(row["hour"]) if row["hour"].isdecimal() else -1
        if not 0 <= hour < HOURS:
            raise InputError(f"{place}, hour: {row['hour']!r} is not a whole number from 0 to 23")
        if hour in ordered:
            raise InputError(f"{place}, hour: hour {hour} appears twice")
        ordered[hour] = place, row
        places.update({(*key, hour): f"{place}, {column}" for column, key in columns.items()})
    if missing := [hour for hour in range(HOURS) if hour not in ordered]:
        raise InputError(f"{whose}: no row for the hours {missing}")
    return {column: [ordered[hour][1][column] for hour in range(HOURS)] for column in columns}


def read_days(path: Path, places: Places) -> dict[str, Any]:
    places["days",] = str(path)
    rows_of: dict[str, list[tuple[str, Row]]] = {}
    for place, row in _rows(path, _DAY_COLUMNS):
        rows_of.setdefault(row["day"], []).append((place, row))
    days = {}
    for name, rows in rows_of.items():
        first_place, first = rows[0]
        places["days", name] = first_place
        for place, row in rows:
            if row["weight_days"] != first["weight_days"]:
                raise InputError(f"{place}, weight_days: it differs from the day's first row")
        own: dict[str, Key] = {c: ("days", name, c) for c in ("load", "temperature_c")}
        profiles = {c: ("days", name, "profiles", c) for c in first if c not in _DAY_COLUMNS}
        series = _by_hour(rows, f"{path}, day {name!r}", {**own, **profiles}, places)
        days[name] = {
            "weight_days": first["weight_days"],
            **{column: series[column] for column in own},
            "profiles": {column: series[column] for column in profiles},
        }
    return days


def read_shapes(path: Path, groups: dict[str, Any], places: Places) -> None:
    """Give each group that has a column in the table its shape."""
    rows = _rows(path, ["hour"])
    names = [column for column in (rows[0][1] if rows else ()) if column != "hour"]
    for name in names:
        if name not in groups:
            raise InputError(f"{path}, header: {name!r} is not a row of groups.csv")
    columns = {name: ("groups", name, "shape") for name in names}
    for name, shape in _by_hour(rows, str(path), columns, places).items():
        groups[name]["shape"] = shape


def write_tables(values: dict[str, Any], folder: Path) -> None:
    """Write the tables among a case's values, and remove them from the values."""
    shapes = {name: g.pop("shape") for name, g in values["groups"].items() if "shape" in g}
    if shapes:
        rows = [{"hour": h} | {name: s[h] for name, s in shapes.items()} for h in range(HOURS)]
        _write(folder / "group_shapes.csv", "hour", rows)
    for table, label in NAMED_TABLES.items():
        rows = [{label: name} | _flat(thing) for name, thing in values.pop(table).items()]
        _write(folder / f"{table}.csv", label, rows)
    rows = []
    for name, day in values.pop("days").items():
        series = {"load": day["load"], "temperature_c": day["temperature_c"], **day["profiles"]}
        rows += [
            {"day": name, "hour": hour, "weight_days": day["weight_days"]}
            | {column: numbers[hour] for column, numbers in series.items()}
            for hour in range(HOURS)
        ]
    _write(folder / "days.csv", "day", rows)


def _flat(thing: dict[str, Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for key, value in thing.items():
        is_table = isinstance(value, dict)
        cells |= {f"{key}.{y}": v for y, v in value.items()} if is_table else {key: value}
    return cells


def _write(path: Path, label: str, rows: list[dict[str, Any]]) -> None:
    columns = dict.fromkeys([label, *(column for row in rows for column in row)])
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
