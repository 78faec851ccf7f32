"""The time file: which rows and columns belong to the second stage."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gridhedge.solve.sources.smps import lines
from gridhedge.solve.sources.smps.core import Core
from gridhedge.solve.sources.smps.lines import Line, Text, Warn, shown


@dataclass(frozen=True)
class Stages:
    second_rows: frozenset[str]
    second_columns: frozenset[str]


def read_stages(path: Path, core: Core, warn: Warn) -> Stages:
    headings = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")
    stages = lines.read(path, headings, partial(_parse, core), warn)
    for (column, row), value in core.entries.items():
        is_first_stage_row = row not in stages.second_rows and core.rows[row] != "N"
        if value and is_first_stage_row and column in stages.second_columns:
            raise Line(core.path, core.entry_lines[column, row], []).fault(
                f"the entry of {shown(column)} in {shown(row)} is in the wrong stage: "
                f"{path.name} has the column in the second, and the row in the first"
            )
    return stages


def _parse(core: Core, text: Text, warn: Warn) -> Stages:
    found: dict[str, list[Line]] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    for section in text.sections:
        if section.name in found:
            found[section.name] += section.lines
        elif section.name not in ("TIME", "NAME"):
            raise lines.unsupported(section)
        elif section.lines:
            raise section.lines[0].fault("expected PERIODS, and found data")
    end, periods = Line(text.path, text.last_line, []), found["PERIODS"]
    if len(periods) > 2:
        raise periods[2].fault(f"there are {len(periods)} stages, and gridhedge solves two")
    if len(periods) < 2:
        cut = "" if text.has_end else "; the file may be cut short"
        raise end.fault(f"a two-stage problem needs two periods, and has {len(periods)}{cut}")
    if found["ROWS"] or found["COLUMNS"]:
        stages = _explicit(core, found, end)
    else:
        stages = _implicit(core, *periods)
    if not 0 < len(stages.second_columns) < len(core.columns):
        raise periods[1].fault("each of the two stages needs a column")
    return stages


def _implicit(core: Core, first: Line, second: Line) -> Stages:
    """Each period starts at a column and a row, and goes on in the core's order."""
    columns, rows, starts = list(core.columns), list(core.rows), []
    for line in (first, second):
        line.expect([3], "a period's first column, its first row and its name")
        column, row = core.column(line, line.words[0]), core.row(line, line.words[1])
        starts.append((columns.index(column), rows.index(row)))
    (first_column, first_row), (column_start, row_start) = starts
    if column_start <= first_column or (
        row_start < first_row and core.rows[rows[first_row]] != "N"
    ):
        raise second.fault(f"this period starts before the first does in {core.path.name}")
    if first_column > 0:
        raise first.fault(f"the column {shown(columns[0])} comes before the first period")
    return Stages(frozenset(rows[row_start:]), frozenset(columns[column_start:]))


def _explicit(core: Core, found: dict[str, list[Line]], end: Line) -> Stages:
    periods = [line.words[-1] for line in found["PERIODS"]]
    second = {}
    needed_rows = [name for name, kind in core.rows.items() if kind != "N"]
    for name, known, needed in (
        ("ROWS", core.row, needed_rows),
        ("COLUMNS", core.column, core.columns),
    ):
        period = {}
        for line in found[name]:
            line.expect([2], "a name and its period")
            if line.words[1] not in periods:
                raise line.fault(f"there is no period {shown(line.words[1])}")
            period[known(line, line.words[0])] = line.words[1]
        for missing in (each for each in needed if each not in period):
            raise end.fault(f"{name} gives no period for {shown(missing)}")
        second[name] = frozenset(each for each in period if period[each] == periods[1])
    return Stages(second["ROWS"], second["COLUMNS"])
