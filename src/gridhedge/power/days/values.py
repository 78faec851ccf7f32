"""The numbers of a file's series, with NaN for each gap."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.power.days.columns import Say, Table
from gridhedge.sheets.numbers import CellError

OWN = ("load", "temperature_c")  # the series that are not profiles
_NO_VALUE = re.compile(r"-+|#?n/?a|n/e|nan|nd|null|none|\?", re.IGNORECASE)
_NO_READING = re.compile(r"-99+(\.9+)?")
_OWN_USE = -0.02  # of its capacity, that an idle plant may draw


def read_values(table: Table, capacities: Mapping[str, float], say: Say) -> Floats:
    """[row, series of the table]."""
    sheet, columns = table.sheet, [table.columns[name][0] for name in table.series]
    number, values = sheet.number_reader(columns), np.full((len(sheet.rows), len(columns)), np.nan)

    def read(name: str, cell: Any, notes: Counter[str]) -> float:
        if (isinstance(cell, str) and _NO_VALUE.fullmatch(cell)) or (
            (value := number(cell)) < 0 and _NO_READING.fullmatch(f"{value:g}")
        ):
            value = np.nan
        if np.isnan(value) or (name == "load" and value == 0):
            notes[f"of {cell} count as gaps"] += 1
            return np.nan
        value /= capacities.get(name, 1)
        if name not in OWN and _OWN_USE <= value < 0:
            notes["just under zero count as zero"] += 1
            return 0.0
        return _in_range(name, value)

    for k, (name, j) in enumerate(zip(table.series, columns, strict=True)):
        notes = Counter[str]()
        for i, (line, row) in enumerate(sheet.rows):
            try:
                values[i, k] = np.nan if row[j] == "" else read(name, row[j], notes)
            except CellError as error:
                raise InputError(f"{sheet.place(line, j)}: {error}") from None
        if np.isnan(values[:, k]).all():
            line, row = sheet.rows[0]
            cause = f"{row[j]!r} is not a number that can be used, and no other row has one"
            raise InputError(f"{sheet.place(line, j)}: {cause}")
        for note, count in notes.items():
            say(f"In {name}, {count:,} values {note}.")
    return values


def _in_range(name: str, value: float) -> float:
    if name == "load" and not 0 < value < 1e12:
        raise CellError(f"a load of {value:g} is under zero, or absurd; if unknown, leave it empty")
    if name == "temperature_c" and not -90 <= value <= 60:
        raise CellError(f"{value:g} is not a temperature in degrees Celsius")
    if name not in OWN and value < 0:
        raise CellError(
            f"{value:g} is too far under zero for an idle plant. If unknown, leave it empty; for "
            f"output in MW add --capacity {name}=MW"
        )
    if name not in OWN and value > 1:
        raise CellError(
            f"{value:g} is not a capacity factor from 0 to 1. For output in MW add --capacity "
            f"{name}=MW, and for per cent --capacity {name}=100. A wind speed is no output"
        )
    return value
