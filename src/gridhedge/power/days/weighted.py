"""A file that holds representative days already."""

from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.power.case.tables import DAY_COLUMNS, TableReader
from gridhedge.power.days.columns import Table
from gridhedge.power.days.reading import DaysOptions
from gridhedge.sheets.reader import ReadOptions


def days_as_given(
    table: Table, series: list[str], values: Floats, options: DaysOptions
) -> dict[str, Any]:
    """They only need the case's own headings. `values` is [row, series]."""
    sheet, columns, count = table.sheet, table.columns, options.count
    if "day" not in columns or "hour" not in columns:
        raise InputError(
            f"{sheet.path}, header: weighted days need a day and an hour column. Name yours with "
            "--column day=NAME, or --column day=NAME+NAME if two together name the day"
        )
    if options.seasons:
        raise InputError("--season: weighted days have no months; give them a column named season")
    kept = [columns[role][0] for role in ("hour", "weight_days")]
    kept += [sheet.column("season")] if "season" in sheet.keys and "season" not in series else []
    rows = [
        (
            line,
            [
                "_".join(sheet.name(row[j]) for j in columns["day"]),
                *(row[j] for j in kept),
                *("" if np.isnan(value) else value for value in numbers),
            ],
        )
        for (line, row), numbers in zip(sheet.rows, values.tolist(), strict=True)
    ]
    headings = [*DAY_COLUMNS[:3], *["season"] * (len(kept) - 2), *series]
    reader = TableReader(sheet.path.parent, ReadOptions())
    days = reader.days("days", sheet.rearranged(headings, rows), used=series)
    if reader.faults:
        raise InputError("\n".join(reader.faults[:20]))
    if count not in (None, len(days)):
        raise InputError(
            f"--days {count}: the file holds {len(days)} weighted days; drop the option"
        )
    return days
