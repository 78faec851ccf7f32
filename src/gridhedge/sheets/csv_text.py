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
    arrays = list(map(np.asarray, columns.values()))
    numbers = iter(_numbers([array for array in arrays if array.dtype.kind == "f"], noise))
    cells = [next(numbers) if array.dtype.kind == "f" else _texts(array) for array in arrays]
    return csv_lines(zip(*cells, strict=True))


def table(columns: Columns, noise: float = _NOISE) -> str:
    return header(columns) + body(columns, noise)


def _texts(column: np.ndarray) -> list[Any]:
    return [as_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()]


def _numbers(columns: list[np.ndarray], noise: float) -> list[list[str]]:
    """Twelve digits, with a number smaller than `noise` as zero and NaN left empty."""
    array = np.array(columns)
    cleaned = np.where(np.abs(array) < noise, 0.0, array) + 0.0
    return [[f"{x:.12g}" if x == x else "" for x in column.tolist()] for column in cleaned]
