"""Put representative days from a user's files into a case."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from gridhedge.power.case.validate import validate
from gridhedge.power.days.calendar import Days
from gridhedge.power.days.cluster import Representatives, duration_curves, represent, yearly_mean
from gridhedge.power.days.reading import DaysOptions, describe, real_days
from gridhedge.power.days.tables.columns import Finder, list_headings
from gridhedge.power.days.tables.table import Say, Table, role_of
from gridhedge.power.days.tables.values import OWN, read_values
from gridhedge.power.days.weighted import days_as_given
from gridhedge.runtime.writing import write_whole
from gridhedge.sheets.text import fold

Curves = dict[str, tuple[Floats, Floats]]  # each series' duration curves: real, and kept
FIT_FOLDER, PREVIOUS = "days_fit", "days.previous"
_AFTERNOON, _LEAST_SWING = (11.5, 18.5), 1.0  # o'clock, and degrees either side of the mean


@dataclass(frozen=True)
class Fit:
    """What is to be kept beside a case's new days."""

    curves: Curves  # none for days that came weighted
    days: int
    table: Path  # the case's table of days, which is about to be replaced


def put_days(
    files: Path | Sequence[Path],
    folder: Path,
    options: DaysOptions,
    say: Say,
    keep: Callable[[Fit], None],
) -> None:
    """Replace the days of a case in one step, and only if it is valid with the new ones.

    `keep` is called just before, to store the old table and the figure. It may still refuse.
    """
    if options.reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal: give . or , and not {options.reading.decimal!r}")
    files = [files] if isinstance(files, Path) else list(dict.fromkeys(files))
    raw = read_case(folder, {})
    if "zones" in raw.values:
        raise InputError(
            f"{folder} has zones, which must all have the same days, and this command chooses "
            "days for one zone; write its days.csv as docs/zones.md describes"
        )
    target = find_table(folder, "days") or folder / "days.csv"
    series = [*OWN, *_profiles(raw)]
    capacities = _numbers("--capacity", options.capacities, series[len(OWN) :])
    tables, constants = _tables(files, series, raw, options, say)

    curves: Curves = {}
    if weighted := any("weight_days" in table.columns for table in tables):
        numbers = partial(read_values, capacities=capacities, say=say)
        days = days_as_given(tables, numbers, constants, series, options, say)
    elif "season" in map(role_of, options.columns) and "season" not in series:
        raise InputError(
            "--column season is for weighted days, so add --column weight_days=NAME. For a year of "
            "hours, give each season's months, as in --season wet=6-10 --season dry=11-5"
        )
    else:
        season_of = _seasons(options.seasons)
        count = _count(options.count, len(options.seasons))
        real, read = real_days(tables, capacities, options, say)
        real = replace(real, values=_completed(real.values, read, constants, series))
        if count > len(real.dates):
            raise InputError(f"--days {count}: there are only {len(real.dates)} whole days")
        _warn_of_odd_hours(real, series, constants, say)
        seasons = [season_of[date.month] for date in real.dates if season_of]
        chosen = represent(real, count, range(len(OWN), len(series)), seasons)
        days, curves = _as_days(chosen, series), _fit(real, chosen, series, say)

    places = {key: place for key, place in raw.places.items() if key[:1] != ("days",)}
    places["days",] = ", ".join(map(str, files))
    others = [fault for fault in raw.faults if not fault.startswith(str(target))]
    case = validate(raw.values | {"days": days}, places, {}, others)
    for _, doubt in slips_in_days(case) if weighted else ():
        say(f"warning: {files[0]}: {doubt}")
    had_days = target.exists()
    keep(Fit(curves, len(days), target))
    if curves:
        say(f"The duration curves are in {folder / FIT_FOLDER}.")
    write_whole(target, partial(write_days, days))
    old = f" The old ones are in {PREVIOUS}{target.suffix}." * had_days
    say(f"Wrote {len(days)} days to {target}.{old}")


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
    """Return the case's mean for a profile that is level within each day, as hydro often is."""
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
    """Return each file's table, and a constant for each series that none of them gives."""
    constants = _numbers("--constant", options.constants, series[1:])
    levels = {name: level for name in series if (level := _flat_level(raw, name)) is not None}
    finder = Finder(files, series, levels, options.columns, options.where, options.reading)
    tables = [
        replace(table, series=[name for name in table.series if name not in constants])
        for table in finder.read_all(constants)
    ]
    for table in tables:
        if not table.series and "weight_days" not in table.columns:
            raise InputError(f"{table.sheet.path}: --constant takes the place of all that it holds")
    read = {name for table in tables for name in table.series}
    for name in [name for name in levels if name not in (*read, *constants)]:
        constants[name] = levels[name]
        say(f"There is no {name} column, so {name} keeps the case's mean, {levels[name]:g}.")
    if absent := [name for name in series if name not in (*read, *constants)]:
        where = f"--column {absent[0]}={'FILE:' * (len(files) > 1)}NAME"
        constant = f", or give one value with --constant {absent[0]}=VALUE" * ("load" in read)
        raise InputError(
            f"{', '.join(map(str, files))}, header: no column for {', '.join(absent)}. Name yours "
            f"with {where}, or add a file that has it{constant}. {list_headings(tables)}"
        )
    for table in tables:
        describe(table, say)
    return tables, constants


def _completed(
    values: Floats, read: list[str], constants: Mapping[str, float], series: list[str]
) -> Floats:
    """Return the values with every series along the last axis, constant ones included."""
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
    """Return each month's season, from texts such as 11-5 or 3-5,10."""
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


def _warn_of_odd_hours(
    real: Days, series: list[str], constants: Mapping[str, float], say: Say
) -> None:
    """Warn of sun or heat at hours that suggest a file on another clock."""
    for j, name in enumerate(series):
        advice = "If its times are in another zone, add --timezone with --utc or --file-zone"
        if name in constants:
            advice = "Give it a file of its own, in place of --constant"
        doubts = _heat_doubts if name == "temperature_c" else sun_doubts
        for doubt in doubts(name, real.values[:, :, j], real.weights):
            say(f"warning: {doubt}. {advice}")


def _heat_doubts(name: str, heat: Floats, weights: Floats) -> Iterator[str]:
    """Yield a doubt if the mean day's first harmonic does not peak in the afternoon."""
    wave = np.exp(2j * np.pi * np.arange(24) / 24) @ np.average(heat, axis=0, weights=weights) / 12
    warmest = float(np.angle(wave)) * 12 / np.pi % 24
    if abs(wave) > _LEAST_SWING and not _AFTERNOON[0] <= warmest <= _AFTERNOON[1]:
        yield f"{name} is highest around {round(warmest) % 24:02}:00, and not in the afternoon"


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
