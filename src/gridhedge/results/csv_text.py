"""Columns of results as CSV text."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Columns = Mapping[str, Any]  # sequences of one length


def header(columns: Columns) -> str:
    return _lines([list(columns)])


def body(columns: Columns) -> str:
    return _lines(zip(*map(_cells, columns.values()), strict=True))


def table(columns: Columns) -> str:
    return header(columns) + body(columns)


def _cells(column: Any) -> list[Any]:
    """Twelve digits, with solver noise around zero removed and NaN left empty."""
    array = np.asarray(column)
    if array.dtype.kind != "f":
        return array.tolist()
    numbers = np.where(np.abs(array) < 1e-9, 0.0, array).tolist()
    return [f"{number:.12g}" if number == number else "" for number in numbers]


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
