"""One HTML file that needs nothing else. All text is escaped, so a user's names stay text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import pandas as pd

from gridhedge.report.chart import Chart


class Table:
    def __init__(self, caption: str, data: pd.DataFrame, formats: Mapping[str, str] | str) -> None:
        """`formats` gives number formats such as `.1f`: one for all, or by column."""
        self.caption, self.names = caption, [str(name) for name in data.columns]
        self.numeric = [pd.api.types.is_numeric_dtype(kind) for kind in data.dtypes]
        styles = [formats if isinstance(formats, str) else formats.get(n, "g") for n in self.names]
        self.rows = [
            [_cell(value, style) for value, style in zip(row, styles, strict=True)]
            for row in data.itertuples(index=False)
        ]


def _cell(value: object, style: str) -> str:
    if isinstance(value, float):
        sign = "+" * style.startswith("+")
        return "" if value != value else format(value, f"{sign}z{style.removeprefix('+')}")
    return "" if value is None else str(value)


Part = str | Chart | Table


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    findings: Sequence[str]
    sections: Sequence[Section]
    alarms: Sequence[str] = field(default_factory=list)

    def html(self) -> str:
        source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True)
        return re.sub(r"(?<=\d) %", "\u00a0%", template.render(page=self))  # never on two lines
