"""One file's rows, at any regular step, as days of 24 hours in standard time."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.errors import InputError
from gridhedge.power.days.columns import Say, Table
from gridhedge.power.days.stamps import Stamps, show
from gridhedge.power.days.written import DAY
from gridhedge.power.days.zones import standard_time

_MOST_LISTED = 10
Hours = dict[dt.date, Floats]  # [hour, series], with NaN for a gap


@dataclass(frozen=True)
class Rows:
    """`values` is [row, series], with NaN for a gap. `zone` is None on the system's own clock."""

    table: Table
    stamps: Stamps
    values: Floats
    zone: dt.tzinfo | None


def by_hour(rows: Rows, system: dt.tzinfo | None, may_have_gaps: bool, say: Say) -> Hours:
    """Nothing is filled in."""
    sheet, used = rows.table.sheet, np.isfinite(rows.values).sum(axis=1) > 0
    minutes = _starts(rows, used, system, say)
    order = np.argsort(minutes, kind="stable")
    lines = np.array([line for line, _ in sheet.rows])[used][order]
    minutes, values, steps = minutes[order], rows.values[used][order], np.diff(minutes[order])
    if len(twice := np.flatnonzero(steps == 0)):
        listed = [
            f"{show(minutes[i])} (rows {lines[i]} and {lines[i + 1]})" for i in twice[:_MOST_LISTED]
        ]
        advice = "add --timezone, such as Europe/Paris"
        if system is not None:
            advice = f"name their zone with --file-zone {sheet.path.name}=ZONE"
        raise InputError(
            f"{sheet.path}: {len(twice)} times appear twice: {', '.join(listed)}. Delete the "
            f"repeats; if the clocks changed then, {advice}"
        )
    if 60 % (step := _usual_step(minutes)):
        raise InputError(
            f"{sheet.path}: it needs a row for each hour, or for each even part of one"
        )
    if len(odd := np.flatnonzero(steps % step) + 1):
        place, time = sheet.place(lines[odd[0]]), show(minutes[odd[0]])
        raise InputError(f"{place}: {time} is off the {step}-minute step")
    first, last = int(minutes[0]) // DAY, int(minutes[-1]) // DAY
    span = f"{show(minutes[0])} to {show(minutes[-1])}"
    if last - first > 200 * 366:
        raise InputError(f"{sheet.path}: it runs from {span}; it must cover one to 200 years")
    if rows.stamps.has_years:
        say(f"It runs from {span}, in local standard time.")
    if step < 60:
        say(f"Rows of {step} minutes are averaged over each hour.")
    elif minutes[0] % 60:
        say(f"A row {minutes[0] % 60} minutes past an hour stands for that hour.")

    dates = [dt.date.fromordinal(day) for day in range(first, last + 1)]
    since = minutes - first * DAY
    grid = np.stack([_on_grid(since, own, step, len(dates)) for own in values.T], axis=-1)
    missing = np.isnan(grid.sum(axis=1))
    missing[: since[0] // step] = missing[since[-1] // step + 1 :] = False
    for date, day in zip(dates, missing.reshape(len(dates), -1), strict=True):
        if (date.month, date.day) == (2, 29) and day.all():  # many files have 8,760 hours a year
            day[:] = False
    if missing.any() and not may_have_gaps:
        edges = first * DAY + step * np.flatnonzero(np.diff(missing, prepend=False, append=False))
        gaps = [f"{show(start)} to {show(end)}" for start, end in edges.reshape(-1, 2)]
        raise InputError(
            f"{sheet.path}: {len(gaps)} gaps (missing rows, or cells without a reading): "
            f"{', '.join(gaps[:_MOST_LISTED])}. "
            "Fill them in, or leave those days out with --drop-incomplete-days"
        )
    return dict(zip(dates, grid.reshape(len(dates), 24, 60 // step, -1).mean(axis=2), strict=True))


def _starts(rows: Rows, used: Mask, system: dt.tzinfo | None, say: Say) -> Indices:
    """Of the used rows' intervals. A clock changes at the start of one."""
    stamps = rows.stamps
    written, clock = stamps.midnight + stamps.clock, stamps.clock
    step, ends = _usual_step(np.unique(written[used])), stamps.ends_interval
    own = replace(stamps, offset=None if stamps.offset is None else stamps.offset[used])
    if ends is None and written.min() % DAY:
        local: Indices = written
        if stamps.offset is not None or rows.zone is not None:
            local = standard_time(written[used], own, rows.zone, system, lambda _: None)
        ends = local.min() % DAY == step and local.max() % DAY == 0
    if clock.max() >= DAY and clock.min() >= 60:
        written = written - 60
        say("Hours run from 1 to 24, so hour 1 is read as 00:00 to 01:00.")
    elif clock.max() >= DAY or ends:
        written = written - step
        say("Each time is read as the end of its interval.")
    return standard_time(written[used], own, rows.zone, system, say)


def _usual_step(minutes: Indices) -> int:
    lengths, counts = np.unique(np.diff(minutes), return_counts=True)
    return int(lengths[counts.argmax()]) if len(counts) else DAY


def _on_grid(minutes: Indices, values: Floats, step: int, days: int) -> Floats:
    """One series at each step. It may have a longer step of its own, with empty cells between."""
    known = ~np.isnan(values)
    own = _usual_step(minutes[known])
    own = step if 60 % own or own % step else own
    slots, size = minutes[known] // own, days * DAY // own
    with np.errstate(invalid="ignore"):
        means = np.bincount(slots, values[known], size) / np.bincount(slots, minlength=size)
    return np.repeat(means, own // step)
