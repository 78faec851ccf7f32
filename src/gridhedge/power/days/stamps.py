"""Each row's time, as the file gives it."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.errors import InputError
from gridhedge.sheets.numbers import CellError
from gridhedge.sheets.reader import Sheet

DAY = 24 * 60
_CLOCK = r"(?P<h>\d{1,2})[:hH](?P<m>\d\d)?(:\d\d([.,]\d+)?)? ?(?P<half>[AaPp]\.?[Mm]\.?)?"
_STAMP = re.compile(
    r"(?P<a>\d{1,4})[-/.](?P<b>\d{1,2})[-/.](?P<c>\d{1,4})"
    rf"([ T,]+{_CLOCK} ?(?P<zone>Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?)?",
    re.ASCII,
)
_TIME_OF_DAY = re.compile(_CLOCK, re.ASCII)


@dataclass(frozen=True)
class Stamps:
    """In minutes. `clock` is the time of day, and reaches 24:00 where hours count from 1."""

    midnight: Indices  # since the start of the calendar
    clock: Indices
    offset: Indices | None  # from UTC


def show(minutes: int) -> str:
    return f"{dt.date.fromordinal(minutes // DAY)} {minutes % DAY // 60:02}:{minutes % 60:02}"


def read_stamps(sheet: Sheet, columns: Mapping[str, list[int]], day_first: bool | None) -> Stamps:
    def each(role: str, read: Callable[[Any], Any]) -> list[Any]:
        column, found = columns[role][0], []
        for line, row in sheet.rows:
            try:
                found.append(read(row[column]))
            except CellError as error:
                raise InputError(f"{sheet.place(line, column)}: {error}") from None
        return found

    parts = [role for role in ("year", "month", "day", "hour", "minute") if role in columns]
    number = sheet.number_reader(columns[role][0] for role in parts)

    def whole(cell: Any) -> int:
        if not 0 <= (value := number(cell)) < 10_000 or value % 1:
            raise CellError(f"{cell} is not a whole number that a date can have")
        return int(value)

    offsets: list[int | None] = [None]
    clocks: list[int | None] = [None]
    if {"month", "day", "hour"} <= columns.keys() and "timestamp" not in columns:
        months, days = each("month", whole), each("day", whole)
        years = each("year", whole) if "year" in columns else _years(months, days)
        dates = list(zip(years, months, days, strict=True))
    elif "timestamp" in columns:
        written, clocks, offsets = map(list, zip(*each("timestamp", _stamp), strict=True))
        dates = _ordered(sheet, written, day_first)
    else:
        raise InputError(
            f"{sheet.path}, header: no time. It needs a timestamp column, or month, day and hour; "
            "name yours with --column timestamp=NAME"
        )
    if not any(clocks):
        if "hour" not in columns:
            raise InputError(f"{sheet.path}: the dates have no time of day; add --column hour=NAME")
        clocks = each("hour", lambda cell: _time_of_day(cell, number))
    clock = np.array([minutes or 0 for minutes in clocks])  # Excel leaves out midnight
    if "minute" in columns and not (clock % 60).any():
        clock += np.array(each("minute", whole))
    if None in offsets and any(offset is not None for offset in offsets):
        line = sheet.rows[offsets.index(None)][0]
        raise InputError(f"{sheet.place(line)}: this time has no UTC offset, and others have")
    return Stamps(_midnights(sheet, dates), clock, None if None in offsets else np.array(offsets))


def _minutes(match: re.Match[str]) -> int:
    hour, minute = int(match["h"]), int(match["m"] or 0)
    if minute > 59 or 60 * hour + minute > (13 * 60 if match["half"] else DAY):
        raise CellError(f"{match[0]!r} has no such time of day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "Pp")
    return 60 * hour + minute


def _stamp(cell: Any) -> tuple[tuple[int, int, int], int | None, int | None]:
    if isinstance(cell, dt.datetime):
        cell = (cell + dt.timedelta(seconds=30)).isoformat()  # Excel's times drift by a little
    if not (match := _STAMP.fullmatch(str(cell))):
        raise CellError(f"{cell!r} is not a time like 2024-12-31 23:00 or 31/12/2024 23:00")
    offset = None
    if zone := match["zone"]:
        digits = zone[1:].replace(":", "") if zone[0] in "+-" else "00"
        offset = (-1 if zone[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:] or 0))
    written = int(match["a"]), int(match["b"]), int(match["c"])
    return written, _minutes(match) if match["h"] else None, offset


def _time_of_day(cell: Any, number: Callable[[Any], float]) -> int:
    if match := _TIME_OF_DAY.fullmatch(str(cell)):
        return _minutes(match)
    hours = cell / dt.timedelta(hours=1) if isinstance(cell, dt.timedelta) else number(cell)
    if not 0 <= hours <= 24:
        raise CellError(f"{cell} is not an hour from 0 to 24")
    return round(60 * hours)


def _ordered(
    sheet: Sheet, written: list[tuple[int, int, int]], day_first: bool | None
) -> list[tuple[int, int, int]]:
    """Dates as year, month, day. A day past the 12th shows which comes first."""
    short = [(a, b) for a, b, _ in written if a < 100]
    if short and day_first is None:
        day_first = max(a for a, _ in short) > 12
        if day_first == (max(b for _, b in short) > 12):
            raise InputError(
                f"{sheet.path}: the dates do not show whether the day or the month comes first; "
                "add --day-first or --month-first"
            )
    return [
        (a, b, c) if a >= 100 else (c + 2000 * (c < 100), *((b, a) if day_first else (a, b)))
        for a, b, c in written
    ]


def _years(months: list[int], days: list[int]) -> list[int]:
    """Years for a file without them: a new one when December gives way to January."""
    count = np.cumsum(np.diff(months, prepend=months[0]) == -11)
    leap = [n for n, month, day in zip(count, months, days, strict=True) if (month, day) == (2, 29)]
    return (count + (2004 - leap[0] if leap else 2001)).tolist()


def _midnights(sheet: Sheet, dates: list[tuple[int, int, int]]) -> Indices:
    known: dict[tuple[int, int, int], int] = {}
    for (line, _), date in zip(sheet.rows, dates, strict=True):
        if date not in known:
            try:
                if not 1900 <= date[0] <= 2300:
                    raise ValueError
                known[date] = DAY * dt.date(*date).toordinal()
            except ValueError:
                cause = "there is no day {2} of month {1} in {0}".format(*date)
                raise InputError(f"{sheet.place(line)}: {cause}") from None
    return np.array([known[date] for date in dates])
