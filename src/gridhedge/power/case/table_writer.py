"""Write a case's nested values as its tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridhedge.power.case.schema import CHANGED, CONSTANT_YEAR, HOURS
from gridhedge.power.case.tables import (
    DAY_COLUMNS,
    HOURLY_KEYS,
    HOURLY_TABLES,
    NAMED_TABLES,
    OPTIONAL_TABLES,
)
from gridhedge.sheets.writer import write_sheet

# Columns that are not written empty. `store.unrecorded` knows release 0.1's tables by their bytes.
_ONLY_IF_GIVEN = (
    *("capacity_limit_mw", "first_build_year", "max_build_mw_per_year", "must_run_share"),
    *("take_or_pay_mmbtu", "max_mmbtu", "gwh_per_mw", *HOURLY_KEYS, *CHANGED),
)
Row = tuple[Any, ...]


def write_tables(values: dict[str, Any], folder: Path, suffix: str = ".csv") -> None:
    """Write the tables among a case's values and its zones', and remove them from the values."""
    holders = {"": values} | values.get("zones", {})

    def write(table: str, header: Sequence[str], rows: Mapping[str, list[Row]]) -> None:
        """The rows are by zone. The column of zones is written only if some row has one."""
        lines = [("zone", *header), *((z or None, *row) for z, own in rows.items() for row in own)]
        has_zones = any(own for zone, own in rows.items() if zone)
        write_sheet(folder / f"{table}{suffix}", [line[not has_zones :] for line in lines])

    for table, (owner, key) in HOURLY_TABLES.items():
        hours = {zone: _take_hours(own.get(owner, {}), key) for zone, own in holders.items()}
        if columns := list(dict.fromkeys(name for own in hours.values() for name in own)):
            rows = {
                zone: [
                    (h, *(own[c][h] if c in own else None for c in columns)) for h in range(HOURS)
                ]
                for zone, own in hours.items()
                if own
            }
            write(table, ("hour", *columns), rows)
    for table, (label, model) in NAMED_TABLES.items():
        things = {
            zone: {name: _flat(thing) for name, thing in own.pop(table, {}).items()}
            for zone, own in holders.items()
        }
        given = {column for own in things.values() for thing in own.values() for column in thing}
        columns = [
            column
            for key in model.model_fields
            for column in sorted(c for c in given if c.partition(".")[0] == key)
            or [key] * (key not in _ONLY_IF_GIVEN)
        ]
        rows = {
            zone: [(name, *map(thing.get, columns)) for name, thing in own.items()]
            for zone, own in things.items()
        }
        if any(rows.values()) or table not in OPTIONAL_TABLES:
            write(table, (label, *columns), rows)
    days = {zone: own.pop("days", {}) for zone, own in holders.items()}
    header = _day_columns([day for own in days.values() for day in own.values()])
    write("days", header, {zone: _day_rows(own, header) for zone, own in days.items()})


def write_days(days: Mapping[str, Any], path: Path) -> None:
    header = _day_columns(list(days.values()))
    write_sheet(path, [header, *_day_rows(days, header)])


def _take_hours(things: Mapping[str, dict[str, Any]], key: str) -> dict[str, Any]:
    return _flat({name: own.pop(key) for name, own in things.items() if key in own})


def _day_columns(days: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    profiles = dict.fromkeys(name for day in days for name in day.get("profiles", ()))
    return (*DAY_COLUMNS, *profiles, *["season"] * any(day.get("season") for day in days))


def _day_rows(days: Mapping[str, Any], header: Sequence[str]) -> list[Row]:
    """A profile that only other zones have is zero."""
    rows: list[Row] = []
    for name, day in days.items():
        series = {"season": [day.get("season")] * HOURS} | day.get("profiles", {})
        series |= {key: day[key] for key in ("load", "temperature_c")}
        hourly = [series.get(key, [0.0] * HOURS) for key in header[3:]]
        rows += [(name, h, day["weight_days"], *(own[h] for own in hourly)) for h in range(HOURS)]
    return rows


def _flat(thing: dict[str, Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for key, value in thing.items():
        if not isinstance(value, dict):
            cells[key] = value
        elif list(value) == [str(CONSTANT_YEAR)]:
            (cells[key],) = value.values()
        else:
            cells |= {f"{key}.{part}": cell for part, cell in _flat(value).items()}
    return cells
