"""Put representative days from a user's files into a case."""

import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.power.case.files import RawCase, read_case
from gridhedge.power.case.odd_hours import sun_doubts
from gridhedge.power.case.schema import MOST_DAYS
from gridhedge.power.case.slips import slips_in_days
from gridhedge.power.case.table_writer import write_days
from gridhedge.power.case.tables import find_table
from gridhedge.power.days.calendar import Days
from gridhedge.power.days.cluster import Representatives, duration_curves, represent, yearly_mean
from gridhedge.power.days.columns import Finder, Say, Table, role_of
from gridhedge.power.days.reading import DaysOptions, describe, real_days
from gridhedge.power.days.values import OWN, read_values
from gridhedge.power.days.weighted import days_as_given
from gridhedge.runtime.writing import write_whole
from gridhedge.sheets.text import fold

Curves = dict[str, tuple[Floats, Floats]]  # each series' duration curves: real, and kept


@dataclass(frozen=True)
class Fit:
    curves: Curves
    days: int
    folder: Path  # for its figure


def put_days(
    files: Path | Sequence[Path],
    folder: Path,
    options: DaysOptions,
    say: Say,
    draw: Callable[[Fit], None],
) -> None:
    """The case changes only if it is valid with the new days, and then in one step."""
    if options.reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal: give . or , and not {options.reading.decimal!r}")
    files = [files] if isinstance(files, Path) else list(dict.fromkeys(files))
    raw = read_case(folder, {})
    target = find_table(folder, "days") or folder / "days.csv"
    series = [*OWN, *_profiles(raw)]
    capacities = _numbers("--capacity", options.capacities, series[len(OWN) :])
    tables, constants = _tables(files, series, raw, options, say)

    curves = None
    if weighted := [table for table in tables if "weight_days" in table.columns]:
        if len(tables) > 1:
            raise InputError(f"{weighted[0].sheet.path}: weighted days must all be in one file")
        values = read_values(tables[0], capacities, say)
        values = _completed(values, tables[0].series, constants, series)
        days = days_as_given(tables[0], series, values, options)
    else:
        season_of = _seasons(options.seasons)
        count = _count(options.count, len(options.seasons))
        real, read = real_days(tables, capacities, options, say)
        real = replace(real, values=_completed(real.values, read, constants, series))
        if count > len(real.dates):
            raise InputError(f"--days {count}: there are only {len(real.dates)} whole days")
        _warn_of_the_sun(real, series, constants, say)
        seasons = [season_of[date.month] for date in real.dates if season_of]
        chosen = represent(real, count, range(len(OWN), len(series)), seasons)
        days, curves = _as_days(chosen, series), _fit(real, chosen, series, say)

    places = {key: place for key, place in raw.places.items() if key[:1] != ("days",)}
    places["days",] = ", ".join(map(str, files))
    others = [fault for fault in raw.faults if not fault.startswith(str(target))]
    case = RawCase(raw.values | {"days": days}, places, others).validated({})
    for _, doubt in slips_in_days(case) if weighted else ():
        say(f"warning: {files[0]}: {doubt}")
    if curves is not None:
        draw(Fit(curves, len(days), folder / "days_fit"))
        say(f"The duration curves are in {folder / 'days_fit'}.")
    if target.exists():
        write_whole(target.with_stem("days.previous"), partial(shutil.copyfile, target))
    write_whole(target, partial(write_days, days))
    say(f"Wrote {len(days)} days to {target}. The old ones are in days.previous{target.suffix}.")


def _profiles(raw: RawCase) -> list[str]:
    technologies = raw.values["technologies"]
    if not isinstance(technologies, dict):
        raise InputError("\n".join(raw.faults))
    return list(dict.fromkeys(fold(t["profile"]) for t in technologies.values() if "profile" in t))


def _numbers(option: str, given: Mapping[str, str], allowed: Sequence[str]) -> dict[str, float]:
    numbers = {}
    for name, text in given.items():
        if (key := role_of(name)) not in allowed:
            raise InputError(f"{option} {name}: name one of {', '.join(allowed)}")
        try:
            numbers[key] = float(text)
        except ValueError:
            numbers[key] = np.nan
        if not np.isfinite(numbers[key]) or (option == "--capacity" and numbers[key] <= 0):
            raise InputError(f"{option} {name}={text}: give a number such as 0.5")
    return numbers


def _flat_level(raw: RawCase, profile: str) -> float | None:
    """The case's mean for a profile that is level within each day, as hydro often is."""
    try:
        days = raw.values["days"].values()
        hourly = np.array([day["profiles"][profile] for day in days], dtype=float)
        level = np.average(hourly[:, 0], weights=[day["weight_days"] for day in days])
    except (AttributeError, KeyError, TypeError, IndexError, ZeroDivisionError):
        return None
    return None if np.ptp(hourly, axis=1).any() else round(float(level), 4)


def _tables(
    files: Sequence[Path], series: list[str], raw: RawCase, options: DaysOptions, say: Say
) -> tuple[list[Table], dict[str, float]]:
    """Each file's table, and a constant for each series that none of them gives."""
    constants = _numbers("--constant", options.constants, series[1:])
    levels = {name: level for name in series if (level := _flat_level(raw, name)) is not None}
    tables = Finder(files, series, levels, options.columns).read_all(options.reading)
    for table in tables:
        for name in constants:
            table.columns.pop(name, None)
        if not table.series:
            raise InputError(f"{table.sheet.path}: --constant takes the place of all that it holds")
    read = {name for table in tables for name in table.series}
    for name in [name for name in levels if name not in (*read, *constants)]:
        constants[name] = levels[name]
        say(f"There is no {name} column, so {name} keeps the case's mean, {levels[name]:g}.")
    if absent := [name for name in series if name not in (*read, *constants)]:
        where = f"--column {absent[0]}={'FILE:' * (len(files) > 1)}NAME"
        constant = f", or give one value with --constant {absent[0]}=VALUE" * ("load" in read)
        held = (f"{t.sheet.path.name} has {', '.join(t.sheet.headings[:30])}" for t in tables)
        raise InputError(
            f"{', '.join(map(str, files))}, header: no column for {', '.join(absent)}. Name yours "
            f"with {where}, or add a file that has it{constant}. {'; '.join(held)}"
        )
    for table in tables:
        describe(table, say)
    return tables, constants


def _completed(
    values: Floats, read: list[str], constants: Mapping[str, float], series: list[str]
) -> Floats:
    """The last axis goes from the series that were read to all of them."""
    ones = np.ones(values.shape[:-1])
    each = [constants[n] * ones if n in constants else values[..., read.index(n)] for n in series]
    return np.stack(each, axis=-1)


def _count(count: int | None, seasons: int) -> int:
    least = 2 + max(seasons, 1)
    if count is None or not least <= count <= MOST_DAYS:
        raise InputError(
            f"--days: give a count from {least} to {MOST_DAYS:,}. If the file holds representative "
            "days already, name their weights with --column weight_days=NAME"
        )
    return count


def _seasons(given: Mapping[str, str]) -> dict[int, str]:
    """Each month's, from texts such as 11-5 or 3-5,10."""
    months: list[tuple[int, str]] = []
    for name, text in given.items():
        for part in text.split(","):
            if not (ends := re.fullmatch(r" *(1[0-2]|0?[1-9])(?:-(1[0-2]|0?[1-9]))? *", part)):
                raise InputError(f"--season {name}={text}: give months such as 6-10 or 3-5,11")
            first, last = int(ends[1]), int(ends[2] or ends[1])
            months += [((first + k - 1) % 12 + 1, name) for k in range((last - first) % 12 + 1)]
    taken = [month for month, _ in months]
    if given and (wrong := [month for month in range(1, 13) if taken.count(month) != 1]):
        raise InputError(f"--season: each month needs exactly one, and {wrong} do not have that")
    return dict(months)


def _warn_of_the_sun(
    real: Days, series: list[str], constants: Mapping[str, float], say: Say
) -> None:
    for j, name in enumerate(series):
        advice = "If its times are in another zone, add --timezone with --utc or --file-zone"
        if name in constants:
            advice = "Give it a file of its own, in place of --constant"
        for doubt in sun_doubts(name, real.values[:, :, j], real.weights):
            say(f"warning: {doubt}. {advice}")


def _as_days(chosen: Representatives, series: list[str]) -> dict[str, Any]:
    days = {}
    each = zip(chosen.names, chosen.weights, chosen.values, chosen.seasons, strict=True)
    for name, weight, day, season in each:
        load, heat, *profiles = ([float(f"{value:.7g}") for value in column] for column in day.T)
        days[name] = {
            "weight_days": round(float(weight), 7),
            "season": season or None,
            "load": load,
            "temperature_c": heat,
            "profiles": dict(zip(series[len(OWN) :], profiles, strict=True)),
        }
    return days


def _fit(real: Days, chosen: Representatives, series: list[str], say: Say) -> Curves:
    curves = {
        name: duration_curves(real, chosen, j)
        for j, name in enumerate(series)
        if j == 0 or np.ptp(real.values[:, :, j])
    }
    say(f"{len(real.dates)} days become {len(chosen.names)}.")
    say(f"  {'series':<16}{'real mean':>12}{'kept mean':>12}   duration-curve error")
    for name, (true, kept) in curves.items():
        j, error = series.index(name), np.sqrt(np.mean((true - kept) ** 2)) / (np.ptp(true) or 1)
        means = [yearly_mean(days.values[:, :, j], days.weights) for days in (real, chosen)]
        say(f"  {name:<16}{means[0]:>12.5g}{means[1]:>12.5g}   {100 * error:.1f} %")
    return curves
