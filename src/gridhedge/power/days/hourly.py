"""Rows at any regular step, as whole days of 24 hours in standard time."""

import datetime as dt
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.power.days.stamps import DAY, Stamps, show
from gridhedge.sheets.reader import Sheet

_FEWEST_DAYS = 363  # a year, less a part day at each end
_MOST_LISTED = 10
Say = Callable[[str], None]


@dataclass(frozen=True)
class Days:
    dates: list[dt.date]
    values: Floats  # [day, hour, series]


def whole_days(
    sheet: Sheet, stamps: Stamps, values: Floats, timezone: str | None, drop: bool, say: Say
) -> Days:
    """`values` is [row, series], with NaN for an empty cell. Nothing is filled in."""
    minutes = _standard_time(sheet, stamps, timezone, say)
    order = np.argsort(minutes, kind="stable")
    minutes, values, steps = minutes[order], values[order], np.diff(minutes[order])
    if len(twice := np.flatnonzero(steps == 0)):
        lines = np.array([line for line, _ in sheet.rows])[order]
        listed = [
            f"{show(minutes[i])} (rows {lines[i]} and {lines[i + 1]})" for i in twice[:_MOST_LISTED]
        ]
        raise InputError(
            f"{sheet.path}: {len(twice)} times appear twice: {', '.join(listed)}. Delete the "
            "repeats; if the clocks changed then, add --timezone, such as Europe/Paris"
        )
    lengths, counts = np.unique(steps, return_counts=True)
    if not len(steps) or 60 % (step := int(lengths[counts.argmax()])):
        raise InputError(
            f"{sheet.path}: it needs a row for each hour, or for each even part of one"
        )
    if len(odd := np.flatnonzero(steps % step)):
        line = sheet.rows[order[odd[0] + 1]][0]
        raise InputError(
            f"{sheet.place(line)}: {show(minutes[odd[0] + 1])} is off the {step}-minute step"
        )

    if stamps.clock.max() >= DAY and stamps.clock.min() >= 60:
        minutes = minutes - 60
        say("Hours run from 1 to 24, so hour 1 is read as 00:00 to 01:00.")
    elif stamps.clock.max() >= DAY or (minutes[0] % DAY == step and minutes[-1] % DAY == 0):
        minutes = minutes - step
        say("Each time is read as the end of its interval.")
    if step < 60:
        say(f"Rows of {step} minutes are averaged over each hour.")

    first, last = minutes[0] // DAY, minutes[-1] // DAY
    if not _FEWEST_DAYS <= last - first + 1 <= 200 * 366:
        span = f"{show(minutes[0])} to {show(minutes[-1])}"
        raise InputError(f"{sheet.path}: it runs from {span}; it must cover one to 200 years")
    grid = np.full(((last - first + 1) * DAY // step, values.shape[1]), np.nan)
    slots = (minutes - first * DAY) // step
    grid[slots] = values
    dates = [dt.date.fromordinal(day) for day in range(first, last + 1)]
    missing = np.isnan(grid.sum(axis=1))
    complete = np.isfinite(grid.reshape(len(dates), -1).sum(axis=1))

    missing[: slots[0]] = missing[slots[-1] + 1 :] = False
    for date, day in zip(dates, missing.reshape(len(dates), -1), strict=True):
        if (date.month, date.day) == (2, 29) and day.all():  # many files have 8,760 hours a year
            day[:] = False
    if missing.any() and not drop:
        starts, ends = (
            np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
        )
        gaps = [
            f"{show(first * DAY + a * step)} to {show(first * DAY + b * step)}"
            for a, b in zip(starts[:_MOST_LISTED], ends, strict=False)
        ]
        raise InputError(
            f"{sheet.path}: {len(starts)} gaps (missing rows or empty cells): {', '.join(gaps)}. "
            "Fill them in, or leave those days out with --drop-incomplete-days"
        )
    if not complete.all():
        left_out = [str(date) for date, whole in zip(dates, complete, strict=True) if not whole]
        some = ", ".join(left_out[:_MOST_LISTED]) + ", ..." * (len(left_out) > _MOST_LISTED)
        say(f"Incomplete days left out: {len(left_out)} ({some}).")
    hourly = grid.reshape(len(dates), 24, 60 // step, -1).mean(axis=2)
    return Days(
        [date for date, whole in zip(dates, complete, strict=True) if whole], hourly[complete]
    )


def _standard_time(sheet: Sheet, stamps: Stamps, timezone: str | None, say: Say) -> Indices:
    minutes = stamps.midnight + stamps.clock
    if timezone is not None:
        return _in_zone(minutes, stamps.offset, timezone)
    if stamps.offset is not None:
        return minutes - stamps.offset + stamps.offset.min()
    # Clocks go an hour forward and back in turn, in the small hours, months apart.
    steps = np.diff(minutes)
    jumps = steps - np.median(steps) if len(steps) else steps
    at = np.flatnonzero((np.abs(jumps) == 60) & ((minutes[:-1] + 60) % DAY < 5 * 60))
    in_turn = (jumps[at][1:] == -jumps[at][:-1]).all() and (np.diff(minutes[at]) > 90 * DAY).all()
    if len(at) < 2 or not in_turn:
        return minutes
    ahead = np.zeros(len(minutes), int)
    ahead[at + 1] = jumps[at]
    ahead = ahead.cumsum()
    dates = ", ".join(show(minute)[:10] for minute in minutes[at + 1][:_MOST_LISTED])
    say(f"The clocks change on {dates}. All is put in standard time.")
    return minutes - ahead + ahead.min()


def _in_zone(minutes: Indices, offset: Indices | None, name: str) -> Indices:
    try:
        zone = zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name}: not a zone such as Africa/Dakar") from None
    seen, offsets = set[int](), []
    for minute in minutes.tolist():
        moment = dt.datetime.min + dt.timedelta(minutes=minute - DAY)
        local = moment.replace(tzinfo=zone, fold=minute in seen)
        offsets.append((local.utcoffset() or dt.timedelta()) // dt.timedelta(minutes=1))
        seen.add(minute)
    return minutes - (np.array(offsets) if offset is None else offset) + min(offsets)
