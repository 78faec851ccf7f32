"""From a user's files to whole days of every series."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridhedge.errors import InputError
from gridhedge.power.case.odd_hours import spikes
from gridhedge.power.days.calendar import Days, Source, joined, line_up, listed
from gridhedge.power.days.columns import Say, Table, is_named
from gridhedge.power.days.hourly import Rows, by_hour
from gridhedge.power.days.stamps import read_stamps
from gridhedge.power.days.values import read_values
from gridhedge.power.days.zones import is_marked_local, marked_zone, zone_named, zone_of_the_files
from gridhedge.sheets.reader import ReadOptions


@dataclass(frozen=True)
class DaysOptions:
    count: int | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    capacities: Mapping[str, str] = field(default_factory=dict)
    seasons: Mapping[str, str] = field(default_factory=dict)
    reading: ReadOptions = field(default_factory=ReadOptions)
    day_first: bool | None = None
    ends_interval: bool | None = None
    timezone: str | None = None
    utc: bool = False
    file_zones: Mapping[str, str] = field(default_factory=dict)
    drop_incomplete: bool = False
    drop_spikes: bool = False


def real_days(
    tables: Sequence[Table], capacities: Mapping[str, float], options: DaysOptions, say: Say
) -> tuple[Days, list[str]]:
    """With the names of their series, of which load is the first."""
    for name in options.file_zones:
        if not any(is_named(table.sheet.path, name) for table in tables):
            raise InputError(f"--file-zone {name}: that is not one of the files")
    system = zone_named("--timezone", options.timezone) if options.timezone else None
    every = [_rows(table, capacities, options, partial(_of, table, say)) for table in tables]
    system = system or zone_of_the_files(((rows.stamps, rows.zone) for rows in every), say)
    hours = [
        by_hour(rows, system, options.drop_incomplete, partial(_of, rows.table, say))
        for rows in every
    ]

    sharing: dict[tuple[int, ...], list[str]] = {}  # the series that lie in the same files
    for name in dict.fromkeys(["load", *(name for table in tables for name in table.series)]):
        files = tuple(k for k, table in enumerate(tables) if name in table.series)
        sharing.setdefault(files, []).append(name)

    def part(k: int, names: list[str]) -> Source:
        own = [tables[k].series.index(name) for name in names]
        days = {date: day[:, own] for date, day in hours[k].items()}
        return Source((tables[k].sheet.path,), names, days, every[k].stamps.has_years)

    sources = [joined([part(k, names) for k in files], say) for files, names in sharing.items()]
    sources[0] = _checked_for_spikes(sources[0], options.drop_spikes, say)
    return line_up(sources, say), [name for source in sources for name in source.series]


def describe(table: Table, say: Say) -> None:
    taken = (
        f"{name} from {table.sheet.headings[table.columns[name][0]]!r}" for name in table.series
    )
    for remark in (f"Reading {', '.join(taken)}.", *table.remarks):
        _of(table, say, remark)


def _of(table: Table, say: Say, text: str) -> None:
    level = "warning: " * text.startswith("warning: ")
    say(f"{level}{table.sheet.path}: {text.removeprefix(level)}")


def _rows(table: Table, capacities: Mapping[str, float], options: DaysOptions, say: Say) -> Rows:
    values, stamps = read_values(table, capacities, say), read_stamps(table, options.day_first, say)
    if options.ends_interval is not None and stamps.ends_interval is None:
        stamps = replace(stamps, ends_interval=options.ends_interval)
    zone: dt.tzinfo | None = None
    if given := [z for name, z in options.file_zones.items() if is_named(table.sheet.path, name)]:
        zone = zone_named("--file-zone", given[-1])
    elif stamps.offset is None and (zone := marked_zone(table, say)) is None and options.utc:
        zone = None if is_marked_local(table) else dt.UTC
    return Rows(table, stamps, values, zone)


def _checked_for_spikes(source: Source, drop: bool, say: Say) -> Source:
    if not source.days:
        return source
    dates, load = list(source.days), np.array(list(source.days.values()))[:, :, 0]
    is_spike = spikes(load)
    if not (bad := [dates[day] for day in np.flatnonzero(is_spike.any(axis=1))]):
        return source
    if drop:
        say(f"Days of {source} with a spike in load left out: {listed(bad)}.")
        return replace(source, days={d: day for d, day in source.days.items() if d not in bad})
    day, hour = divmod(int((load * is_spike).argmax()), 24)
    say(
        f"warning: {source}: load has a spike to {load[day, hour]:g} on {dates[day]} at "
        f"{hour:02}:00, and the highest hour sets the peak. Days with a spike: {listed(bad)}. "
        "If they are bad readings, add --drop-spikes"
    )
    return source
