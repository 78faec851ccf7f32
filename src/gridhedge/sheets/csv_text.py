"""Columns of results as CSV text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhedge.sheets.text import as_text
from gridhedge.sheets.writer import csv_lines

Columns = Mapping[str, Any]  # sequences of one length
_NOISE = 1e-9  # in a case's units, which are known; an objective may be of any size


def header(columns: Columns) -> str:
    return csv_lines([map(as_text, columns)])


def body(columns: Columns, noise: float = _NOISE) -> str:
    cells = (_cells(column, noise) for column in columns.values())
    return csv_lines(zip(*cells, strict=True))


def table(columns: Columns, noise: float = _NOISE) -> str:
    return header(columns) + body(columns, noise)


def _cells(column: Any, noise: float) -> list[Any]:
    """Twelve digits, with a number smaller than `noise` as zero and NaN left empty."""
    array = np.asarray(column)
    if array.dtype.kind != "f":
        return [as_text(cell) if isinstance(cell, str) else cell for cell in array.tolist()]
    numbers = (np.where(np.abs(array) < noise, 0.0, array) + 0.0).tolist()
    return [f"{number:.12g}" if number == number else "" for number in numbers]
