"""Columns of results as CSV text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.sheets.text import as_text
from gridhedge.sheets.writer import csv_lines

Columns = Mapping[str, Any]  # sequences of one length


def header(columns: Columns) -> str:
    return csv_lines([map(as_text, columns)])


def body(columns: Columns) -> str:
    return csv_lines(zip(*map(_cells, columns.values()), strict=True))


def table(columns: Columns) -> str:
    return header(columns) + body(columns)


def _cells(column: Any) -> list[Any]:
    """Twelve digits, with solver noise around zero removed and NaN left empty."""
    array = np.asarray(column)
    if array.dtype.kind != "f":
        return [as_text(cell) if isinstance(cell, str) else cell for cell in array.tolist()]
    numbers = np.where(np.abs(array) < 1e-9, 0.0, array).tolist()
    return [f"{number:.12g}" if number == number else "" for number in numbers]
