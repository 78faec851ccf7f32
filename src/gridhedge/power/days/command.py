"""Put representative days from a user's file into a case."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.power.case.files import RawCase, read_case
from gridhedge.power.case.schema import MOST_DAYS
from gridhedge.power.case.tables import DAY_COLUMNS, TableReader, find_table, write_days
from gridhedge.power.days.cluster import Representatives, duration_curves, represent
from gridhedge.power.days.columns import read_columns
from gridhedge.power.days.hourly import Days, Say, whole_days
from gridhedge.power.days.stamps import read_stamps
from gridhedge.runtime.writing import write_whole
from gridhedge.sheets.numbers import CellError
from gridhedge.sheets.reader import ReadOptions, Sheet
from gridhedge.sheets.text import fold

_OWN = ("load", "temperature_c")
Curves = dict[str, tuple[Floats, Floats]]  # each series' duration curves: real, and kept


@dataclass(frozen=True)
class DaysOptions:
    count: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    capacities: Mapping[str, str] = field(default_factory=dict)
    reading: ReadOptions = field(default_factory=ReadOptions)
    day_first: bool | None = None
    timezone: str | None = None
    drop_incomplete: bool = False


@dataclass(frozen=True)
class Fit:
    curves: Curves
    days: int
    folder: Path  # for its figure


def put_days(
    file: Path, folder: Path, options: DaysOptions, say: Say, draw: Callable[[Fit], None]
) -> None:
    """The case changes only if it is valid with the new days, and then in one step."""
    if options.reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal: give . or , and not {options.reading.decimal!r}")
    raw = read_case(folder, {})
    target = find_table(folder, "days") or folder / "days.csv"
    series = [*_OWN, *_profiles(raw)]
    sheet, columns = read_columns(file, series, options.columns, options.reading)
    if not sheet.rows:
        raise InputError(f"{file}: there are no rows under the header")
    values = _values(sheet, columns, series, raw, options, say)

    curves = None
    if "weight_days" in columns:
        days = _days_as_given(sheet, columns, series, values, options.count)
    else:
        if options.count is None or not 3 <= options.count <= MOST_DAYS:
            raise InputError(
                f"--days: give a count from 3 to {MOST_DAYS:,}. If the file holds representative "
                "days already, name their weights with --column weight_days=NAME"
            )
        stamps = read_stamps(sheet, columns, options.day_first)
        real = whole_days(sheet, stamps, values, options.timezone, options.drop_incomplete, say)
        if options.count > len(real.dates):
            raise InputError(f"--days {options.count}: {file} has {len(real.dates)} whole days")
        chosen = represent(real, options.count, range(len(_OWN), len(series)))
        days, curves = _as_days(chosen, series), _fit(real, chosen, series, say)

    places = {key: place for key, place in raw.places.items() if key[:1] != ("days",)}
    others = [fault for fault in raw.faults if not fault.startswith(str(target))]
    RawCase(raw.values | {"days": days}, places | {("days",): str(file)}, others).validated({})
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
        key = "temperature_c" if fold(name) == "temperature" else fold(name)
        if key not in allowed:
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


def _values(
    sheet: Sheet,
    columns: Mapping[str, list[int]],
    series: list[str],
    raw: RawCase,
    options: DaysOptions,
    say: Say,
) -> Floats:
    """[row, series], with NaN for an empty cell."""
    constants = _numbers("--constant", options.constants, series[1:])
    capacities = _numbers("--capacity", options.capacities, series[len(_OWN) :])
    for name in [name for name in series if name not in (*columns, *constants)]:
        if (level := _flat_level(raw, name)) is not None:
            constants[name] = level
            say(f"The file has no {name} column, so {name} keeps the case's mean, {level:g}.")
    if absent := [name for name in series if name not in (*columns, *constants)]:
        raise InputError(
            f"{sheet.path}, header: no column for {', '.join(absent)}. Name yours with --column "
            f"{absent[0]}=NAME, or give one value with --constant {absent[0]}=VALUE. "
            f"The file has {', '.join(sheet.headings[:30])}"
        )
    read = {name: columns[name][0] for name in series if name not in constants}
    say(
        "Reading "
        + ", ".join(f"{name} from {sheet.headings[j]!r}" for name, j in read.items())
        + "."
    )
    number = sheet.number_reader(read.values())
    values = np.array([constants.get(name, np.nan) for name in series]) * np.ones(
        (len(sheet.rows), 1)
    )
    for name, j in read.items():
        k, capacity = series.index(name), capacities.get(name, 1)
        for i, (line, row) in enumerate(sheet.rows):
            try:
                if row[j] != "":
                    values[i, k] = _in_range(name, number(row[j]) / capacity)
            except CellError as error:
                raise InputError(f"{sheet.place(line, j)}: {error}") from None
    return values


def _in_range(name: str, value: float) -> float:
    if name == "load" and not 0 < value < 1e12:
        raise CellError(
            f"a load of {value:g} is not above zero, or is absurd; if unknown, leave it empty"
        )
    if name == "temperature_c" and not -90 <= value <= 60:
        raise CellError(f"{value:g} is not a temperature in degrees Celsius")
    if name not in _OWN and not 0 <= value <= 1:
        raise CellError(
            f"{value:g} is not a capacity factor from 0 to 1. For output in MW add --capacity "
            f"{name}=MW, and for per cent --capacity {name}=100"
        )
    return value


def _days_as_given(
    sheet: Sheet,
    columns: Mapping[str, list[int]],
    series: list[str],
    values: Floats,
    count: int | None,
) -> dict[str, Any]:
    """The file holds weighted days already, so it only needs the case's own headings."""
    if "day" not in columns or "hour" not in columns:
        raise InputError(
            f"{sheet.path}, header: weighted days need a day and an hour column. Name yours with "
            "--column day=NAME, or --column day=NAME+NAME if two together name the day"
        )
    rows = [
        (
            line,
            [
                "_".join(sheet.name(row[j]) for j in columns["day"]),
                *(row[columns[role][0]] for role in ("hour", "weight_days")),
                *("" if np.isnan(value) else value for value in numbers),
            ],
        )
        for (line, row), numbers in zip(sheet.rows, values.tolist(), strict=True)
    ]
    reader = TableReader(sheet.path.parent, ReadOptions())
    days = reader.days("days", sheet.rearranged([*DAY_COLUMNS[:3], *series], rows))
    if reader.faults:
        raise InputError("\n".join(reader.faults[:20]))
    if count not in (None, len(days)):
        raise InputError(
            f"--days {count}: the file holds {len(days)} weighted days; drop the option"
        )
    return days


def _as_days(chosen: Representatives, series: list[str]) -> dict[str, Any]:
    days = {}
    for name, weight, day in zip(chosen.names, chosen.weights, chosen.values, strict=True):
        load, heat, *profiles = ([float(f"{value:.7g}") for value in column] for column in day.T)
        days[name] = {
            "weight_days": round(float(weight), 7),
            "load": load,
            "temperature_c": heat,
            "profiles": dict(zip(series[len(_OWN) :], profiles, strict=True)),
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
        mean = np.average(chosen.values[:, :, j].mean(axis=1), weights=chosen.weights)
        say(f"  {name:<16}{real.values[:, :, j].mean():>12.5g}{mean:>12.5g}   {100 * error:.1f} %")

    return curves
