"""The core file, which is MPS.

HiGHS's reader would drop tiny entries and pass over unknown rows, and it names no line.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from gridhedge.solve.sources.smps import lines
from gridhedge.solve.sources.smps.lines import Line, Section, Text, Warn, is_number, shown

_HEADINGS = ("NAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJSENS", "OBJNAME")
_NOT_LINEAR = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS")
_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
_SENSES |= {"MIN": False, "MINIMIZE": False, "MINIMISE": False}
_BOUNDS_WITH_VALUE, _BOUNDS_WITHOUT = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")


@dataclass
class Core:
    """Everything is by name, in the file's order."""

    path: Path
    maximise: bool | None = None  # None if the file does not say
    objective: str = ""
    rows: dict[str, str] = field(default_factory=dict)  # E, L, G, or N for one that is not used
    columns: dict[str, bool] = field(default_factory=dict)  # whether each is whole
    entries: dict[tuple[str, str], float] = field(default_factory=dict)  # by column and row
    entry_lines: dict[tuple[str, str], int] = field(default_factory=dict)
    rhs: dict[str, float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)
    set_names: dict[str, str] = field(default_factory=dict)  # by section

    def row(self, line: Line, name: str) -> str:
        if name not in self.rows:
            raise line.fault(f"there is no row {shown(name)} in {self.path.name}")
        return name

    def column(self, line: Line, name: str) -> str:
        if name not in self.columns:
            raise line.fault(f"there is no column {shown(name)} in {self.path.name}")
        return name


def read_core(path: Path, warn: Warn) -> Core:
    return lines.read(path, (*_HEADINGS, *_NOT_LINEAR, *_SENSES), _parse, warn)


def _parse(text: Text, warn: Warn) -> Core:
    core = Core(text.path)
    for section in text.sections:
        match section.name:
            case "NAME" | "OBJSENSE" | "OBJSENS" | "OBJNAME":
                _read_preamble(core, section)
            case name if name in _SENSES:
                core.maximise = _SENSES[name]
                _no_lines(section)
            case "ROWS":
                _read_rows(core, section)
            case "COLUMNS":
                _read_columns(core, section)
            case "RHS" | "RANGES":
                _read_sides(core, section, warn)
            case "BOUNDS":
                _read_bounds(core, section, warn)
            case name:
                raise lines.unsupported(section, "it is not linear" if name in _NOT_LINEAR else "")
    end = Line(text.path, text.last_line, [])
    if not text.has_end and text.sections[-1].name not in ("RHS", "RANGES", "BOUNDS"):
        raise end.fault(f"the file is cut short in its section {text.sections[-1].name}")
    if core.rows.get(core.objective) != "N":
        raise end.fault("there is no objective, which is a row of type N")
    if not core.columns:
        raise end.fault("there are no columns")
    _apply_conventions(core, warn)
    return core


def _no_lines(section: Section) -> None:
    for line in section.lines:
        raise line.fault(f"expected a section after {section.name}, and found data")


def _read_preamble(core: Core, section: Section) -> None:
    if section.name == "NAME":
        _no_lines(section)
        return
    words = [*section.heading.words[1:], *(word for line in section.lines for word in line.words)]
    if section.name == "OBJNAME" and len(words) == 1:
        core.objective = words[0]
    elif len(words) == 1 and words[0].upper() in _SENSES:
        core.maximise = _SENSES[words[0].upper()]
    elif words:
        raise section.heading.fault(f"{section.name} cannot be {shown(' '.join(words))}")


def _read_rows(core: Core, section: Section) -> None:
    for line in section.lines:
        line.expect([2], "a row's type and name")
        kind, name = line.words[0].upper(), line.words[1]
        if kind not in ("N", "E", "L", "G"):
            raise line.fault(f"a row's type is N, E, L or G, not {shown(kind)}")
        if name in core.rows:
            raise line.fault(f"the row {shown(name)} comes twice")
        core.rows[name] = kind
        if kind == "N" and not core.objective:
            core.objective = name


def _read_columns(core: Core, section: Section) -> None:
    is_whole = False
    for line in section.lines:
        unquoted = [word.strip("'\"").upper() for word in line.words]
        if "MARKER" in unquoted and not is_number(line.words[-1]):
            if unquoted[-1] not in ("INTORG", "INTEND"):
                raise line.fault(f"the marker {shown(line.words[-1])} is not supported")
            is_whole = unquoted[-1] == "INTORG"
            continue
        line.expect([3, 5], "a column, and one or two rows with values")
        column = line.words[0]
        core.columns.setdefault(column, is_whole)
        for row, value in pairs(core, line, 1):
            if (column, row) in core.entries:  # some solvers add them, and some keep one
                raise line.fault(f"the entry of {shown(column)} in {shown(row)} comes twice")
            core.entries[column, row], core.entry_lines[column, row] = value, line.number


def pairs(core: Core, line: Line, start: int) -> Iterator[tuple[str, float]]:
    """The rows and values from this word on."""
    for place in range(start, len(line.words), 2):
        yield core.row(line, line.words[place]), line.value(place + 1)


def _read_sides(core: Core, section: Section, warn: Warn) -> None:
    sides = core.rhs if section.name == "RHS" else core.ranges
    for line in section.lines:
        line.expect([2, 3, 4, 5], "a name, and one or two rows with values")
        named = len(line.words) % 2
        if _is_of_the_first_set(core, section, line.words[0] if named else "", warn):
            for row, value in pairs(core, line, named):
                if sides.setdefault(row, value) != value:
                    raise line.fault(f"the row {shown(row)} has two values in {section.name}")


def _is_of_the_first_set(core: Core, section: Section, name: str, warn: Warn) -> bool:
    """MPS may hold alternatives, of which the first counts."""
    if not name or name == (first := core.set_names.setdefault(section.name, name)):
        return True
    warn(f"{core.path}: of its sets in {section.name}, {first} is used and {name} is not")
    return False


def _read_bounds(core: Core, section: Section, warn: Warn) -> None:
    for line in section.lines:
        kind, words = line.words[0].upper(), line.words
        if kind in _BOUNDS_WITH_VALUE:
            line.expect([3, 4], "a bound's type, a name, a column and a value")
            place, value = len(words) - 2, line.value(-1, may_be_infinite=True)
        elif kind in _BOUNDS_WITHOUT:
            line.expect([2, 3, 4], "a bound's type, a name and a column")
            place, value = (2 if len(words) > 2 and words[2] in core.columns else 1), 0.0
            place = 2 if len(words) == 4 else place
        else:
            raise line.fault(f"a bound of type {shown(kind)} is not supported")
        column = core.column(line, words[place])
        if _is_of_the_first_set(core, section, words[1] if place == 2 else "", warn):
            _set_bound(core, kind, column, value)


def _set_bound(core: Core, kind: str, column: str, value: float) -> None:
    lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
    upper = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
    if kind in lower:
        core.lower[column] = lower[kind]
    if kind in upper:
        core.upper[column] = upper[kind]
    if kind in ("LI", "UI", "BV"):
        core.columns[column] = True


def _apply_conventions(core: Core, warn: Warn) -> None:
    """As most solvers read MPS. Others differ, so each is said."""

    def say(names: list[str], what: str) -> None:
        if names:
            more = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
            warn(f"{core.path}: {what}: {names[0]}{more}")

    negative = [name for name, upper in core.upper.items() if upper < 0 and name not in core.lower]
    core.lower |= dict.fromkeys(negative, -math.inf)
    say(negative, "a negative upper bound alone leaves no lower one")
    bounded = core.lower.keys() | core.upper.keys()
    binary = [name for name, is_whole in core.columns.items() if is_whole and name not in bounded]
    core.upper |= dict.fromkeys(binary, 1.0)
    say(binary, "an integer without bounds is taken as 0 or 1")
    free = [name for name, kind in core.rows.items() if kind == "N" and name != core.objective]
    say(free, f"the objective is {core.objective}, and other rows of type N are not used")
