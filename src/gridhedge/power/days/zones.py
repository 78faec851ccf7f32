"""Whose clock a file follows, and its times in the system's standard time."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Iterable

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.errors import InputError
from gridhedge.power.days.columns import Say, Table
from gridhedge.power.days.stamps import Stamps, show
from gridhedge.power.days.written import DAY, utc_offset

_MINUTE = dt.timedelta(minutes=1)
_MARK = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]|.offset)(?: ?[+-] ?\d\d?(?::?\d\d)?\b)?", re.I)
_MOMENT = re.compile(r"\d:\d\d(:\d\d)? ?(utc|gmt)", re.IGNORECASE)  # such as that of a download
_LOCAL = re.compile(r"local|(?<![a-z])(lst|[ecmp][sdp]t|[cew]es?t)(?![a-z])")  # in a heading
_ANY_YEAR = 2023  # whose rules hold for a file without years


def zone_named(option: str, name: str) -> dt.tzinfo:
    if _MARK.fullmatch(name) and abs(utc_offset(name)) < DAY:
        return dt.timezone(utc_offset(name) * _MINUTE)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{option} {name}: not a zone such as Africa/Dakar or UTC+3") from None


def is_marked_local(table: Table) -> bool:
    return "local" in table.time_heading.casefold()


def marked_zone(table: Table, say: Say) -> dt.tzinfo | None:
    """UTC, or a fixed offset from it, where the time's heading or the file's title says so."""
    heading, title = table.time_heading, _MOMENT.sub("", table.sheet.title)
    for place, text in (("heading", heading), ("title", title)):
        offsets = {utc_offset(mark) for mark in _MARK.findall(text)}
        if offsets == {0} and place == "title" and re.search(r"local.time|\bLST\b", text, re.I):
            say(
                "warning: its title speaks of UTC and of local time. Its times are taken as local; "
                f"if they are not, add --file-zone {table.sheet.path.name}=UTC"
            )
        elif len(offsets) == 1 and abs(offset := offsets.pop()) < DAY:
            say(f"Its times are in {(zone := dt.timezone(offset * _MINUTE))}, as its {place} says.")
            return zone
        if _LOCAL.search(heading.casefold()):
            break
    return None


def zone_of_the_files(
    clocks: Iterable[tuple[Stamps, dt.tzinfo | None]], say: Say
) -> dt.tzinfo | None:
    """For want of --timezone: the one offset other than UTC's that any file shows."""
    offsets = {
        int(stamps.offset.min()) if stamps.offset is not None else _standard(zone, stamps)
        for stamps, zone in clocks
        if stamps.offset is not None or zone is not None
    }
    zones = [dt.timezone(offset * _MINUTE) for offset in sorted(offsets - {0})]
    if len(zones) > 1:
        raise InputError(
            f"the files are in {' and '.join(map(str, zones))}; name the system's own zone with "
            "--timezone, such as Africa/Nairobi"
        )
    if offsets == {0}:
        say("warning: local time is taken to be UTC. If it is not, add --timezone ZONE")
    return zones[0] if zones else None


def standard_time(
    written: Indices, stamps: Stamps, own: dt.tzinfo | None, system: dt.tzinfo | None, say: Say
) -> Indices:
    """`own` is the zone of a file's clock, where that is not the system's."""
    zone, utc = own or system, written
    if stamps.offset is not None:
        utc = written - stamps.offset
    elif isinstance(zone, zoneinfo.ZoneInfo) and stamps.has_years:
        utc = written - _offsets(written, zone, _standard(zone, stamps), say)
    else:
        utc = _without_clock_changes(written, say) - _standard(zone, stamps)
    return utc + _standard(system, stamps)


def _standard(zone: dt.tzinfo | None, stamps: Stamps) -> int:
    """Its least offset in the file's years."""
    if zone is None:
        return 0
    first, last = (dt.date.fromordinal(m // DAY).year for m in np.sort(stamps.midnight)[[0, -1]])
    years = range(first, last + 1) if stamps.has_years else [_ANY_YEAR]
    noons = (
        dt.datetime(year, month, 15, 12, tzinfo=zone) for year in years for month in range(1, 13)
    )
    return min(map(_offset, noons))


def _offset(moment: dt.datetime) -> int:
    return (moment.utcoffset() or dt.timedelta()) // _MINUTE


def _offsets(written: Indices, zone: dt.tzinfo, standard: int, say: Say) -> Indices:
    """A file that has the hour which the clocks skip, and none twice, never changes its clock."""
    seen, offsets, has_skipped_hour = set[int](), [], False
    for minute in written.tolist():
        local = (dt.datetime.min + (minute - DAY) * _MINUTE).replace(tzinfo=zone)
        first, second = _offset(local), _offset(local.replace(fold=1))
        offsets.append(second if minute in seen else first)
        has_skipped_hour |= first < second
        seen.add(minute)
    if has_skipped_hour and len(seen) == len(written):
        say("Its clock does not change in summer, so it is taken as standard time.")
        return np.full(len(written), standard)
    return np.array(offsets)


def _without_clock_changes(minutes: Indices, say: Say) -> Indices:
    """Clocks go an hour forward and back in turn, in the small hours, months apart."""
    steps = np.diff(minutes)
    jumps = steps - np.median(steps) if len(steps) else steps
    at = np.flatnonzero((np.abs(jumps) == 60) & ((minutes[:-1] + 60) % DAY < 5 * 60))
    in_turn = (jumps[at][1:] == -jumps[at][:-1]).all() and (np.diff(minutes[at]) > 90 * DAY).all()
    if len(at) < 2 or not in_turn:
        return minutes
    ahead = np.zeros(len(minutes), int)
    ahead[at + 1] = jumps[at]
    ahead = ahead.cumsum()
    dates = ", ".join(show(minute)[:10] for minute in minutes[at + 1][:10])
    say(f"The clocks change on {dates}. All is put in standard time.")
    return minutes - ahead + ahead.min()
