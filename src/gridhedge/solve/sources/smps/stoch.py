"""The stoch file: INDEP, BLOCKS and SCENARIOS."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gridhedge.solve.sources.smps import lines
from gridhedge.solve.sources.smps.core import Core, pairs
from gridhedge.solve.sources.smps.lines import Line, Section, Text, Warn, is_number, shown
from gridhedge.solve.sources.smps.randomness import Continuous, Discrete, Part, Slot
from gridhedge.solve.sources.smps.stages import Stages

MOST_NUMBERS = 200_000_000  # outcomes x random numbers, of one block or of SCENARIOS
_PROBABILITY_TOLERANCE = 0.02
_REFUSED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "NODES": "a tree node by node",
    "DISTRIB": "named distributions",
    "LINTRAN": "linear transformations",
    "SIMPLE": "simple recourse",
    "ROBUST": "robust recourse",
    "PLINQUAD": "piecewise quadratic recourse",
}
_HEADINGS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS", *_REFUSED)
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_BOUNDS: dict[str, tuple[Slot, ...]] = {"UP": (Slot("upper"),), "LO": (Slot("lower"),)}
_BOUNDS["FX"] = _BOUNDS["LO"] + _BOUNDS["UP"]
_RHS = re.compile(r"(RHS|RIGHT).*|B", re.IGNORECASE)
Changes = dict[Slot, float]


def core_value(core: Core, slot: Slot) -> float:
    match slot.kind:
        case "entry":
            return core.entries.get((slot.column, slot.row), 0.0)
        case "rhs":
            return core.rhs.get(slot.row, 0.0)
        case "range":
            return core.ranges[slot.row]
        case "lower":
            return core.lower.get(slot.column, 0.0)
    return core.upper.get(slot.column, math.inf)


def read_stoch(path: Path, core: Core, stages: Stages, warn: Warn) -> list[Part]:
    def parse(text: Text, note: Warn) -> list[Part]:
        return _Reader(core, stages, text).parts(note)

    return lines.read(path, _HEADINGS, parse, warn)


@dataclass
class _Outcomes:
    """Of one random number, one block, or the scenarios. Each differs from its parent, if any."""

    title: str
    line: Line
    changes: list[Changes] = field(default_factory=list)
    parents: list[int | None] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)
    names: dict[str, int] = field(default_factory=dict)

    def begin(self, line: Line, place: int, parent: int | None) -> Changes:
        if not 0 <= (probability := line.value(place)) <= 1 + _PROBABILITY_TOLERANCE:
            raise line.fault(f"the probability {probability:g} is not between 0 and 1")
        self.probabilities.append(probability)
        self.parents.append(parent)
        self.changes.append({})
        return self.changes[-1]


class _Reader:
    def __init__(self, core: Core, stages: Stages, text: Text) -> None:
        self._core, self._stages, self._text = core, stages, text
        self._discrete: dict[object, _Outcomes] = {}
        self._continuous: list[Part] = []
        self._owner: dict[Slot, object] = {}
        self._known: dict[tuple[str, str], Slot] = {}
        self._mode = "REPLACE"

    def parts(self, warn: Warn) -> list[Part]:
        for section in self._text.sections:
            self._read(section)
        totals = [self._total(outcomes) for outcomes in self._discrete.values()]
        if off := [total for total in totals if abs(total - 1) > 1e-9]:
            worst = max(off, key=lambda total: abs(total - 1))
            warn(f"{self._text.path}: probabilities that sum to {worst:.9g} are divided by that")
        parts = [*map(self._as_arrays, self._discrete.values()), *self._continuous]
        if not parts:
            raise Line(self._text.path, self._text.last_line, []).fault("nothing is random")
        return parts

    def _read(self, section: Section) -> None:
        if section.name in ("STOCH", "NAME"):
            for line in section.lines:
                raise line.fault("expected INDEP, BLOCKS or SCENARIOS, and found data")
            return
        if section.name not in ("INDEP", "BLOCKS", "SCENARIOS"):
            raise lines.unsupported(section, _REFUSED.get(section.name, ""))
        words = [word.upper() for word in section.heading.words[1:]]
        self._mode = next((word for word in words if word in _MODES), "REPLACE")
        law = " ".join(word for word in words if word not in _MODES) or "DISCRETE"
        if law == "DISCRETE" and section.name == "INDEP":
            self._read_discrete(section)
        elif law == "DISCRETE":
            self._read_realisations(section)
        elif law in ("NORMAL", "UNIFORM") and section.name == "INDEP":
            self._read_continuous(section, is_normal=law == "NORMAL")
        else:
            raise section.heading.fault(f"{section.name} {law} is not supported")

    def _one_number(self, line: Line) -> tuple[tuple[Slot, ...], int]:
        """An INDEP line's slots, and the place of its first value. A period may follow that."""
        if self._is_bound(line):
            line.expect([5, 6], "a bound's type, a name, a column and two numbers")
            return self._bound_slots(line, line.words[2]), 3
        line.expect([4, 5], "a column, a row and two numbers")
        return (self._slot(line, self._core.row(line, line.words[1])),), 2

    def _read_discrete(self, section: Section) -> None:
        for line in section.lines:
            slots, place = self._one_number(line)
            title = " ".join(line.words[:place])
            outcomes = self._discrete.setdefault(slots, _Outcomes(title, line))
            changes = outcomes.begin(line, -1, parent=None)
            for slot in slots:
                self._change(line, slot, line.value(place), changes, owner=slots)

    def _read_continuous(self, section: Section, is_normal: bool) -> None:
        for line in section.lines:
            slots, place = self._one_number(line)
            first, second = line.value(place), line.value(-1)
            if second < (0 if is_normal else first):
                raise line.fault("its variance is negative" if is_normal else "its range is empty")
            spread = math.sqrt(second) if is_normal else second - first
            shift: Changes = {}
            for slot in slots:
                self._claim(line, slot, owner=line.number)
                shift[slot] = self._combined(line, slot, first)
            factors = [core_value(self._core, s) if self._mode == "MULTIPLY" else 1 for s in slots]
            self._continuous.append(
                Continuous(
                    slots=list(slots),
                    is_normal=is_normal,
                    shift=np.array(list(shift.values())),
                    scale=spread * np.array(factors, float),
                )
            )

    def _read_realisations(self, section: Section) -> None:
        mark = "BL" if section.name == "BLOCKS" else "SC"
        changes: Changes | None = None
        key = ""
        for line in section.lines:
            words = line.words
            is_entry = words[0] in self._core.columns and words[1:2] and words[1] in self._core.rows
            if words[0].upper() == mark and not is_entry:
                key, changes = (
                    self._begin_block(line) if mark == "BL" else self._begin_scenario(line)
                )
            elif changes is None:
                raise line.fault(f"expected a line that starts with {mark}")
            else:
                for slot, value in self._entries(line):
                    self._change(line, slot, value, changes, owner=key)

    def _begin_block(self, line: Line) -> tuple[str, Changes]:
        line.expect([3, 4], "BL, a block's name and a probability")
        title = f"the block {line.words[1]}"
        outcomes = self._discrete.setdefault(title, _Outcomes(title, line))
        return title, outcomes.begin(line, -1, parent=0 if outcomes.changes else None)

    def _begin_scenario(self, line: Line) -> tuple[str, Changes]:
        line.expect([4, 5], "SC, a scenario's name, its parent and a probability")
        name, parent = (word.strip("'\"") for word in line.words[1:3])
        outcomes = self._discrete.setdefault("the scenarios", _Outcomes("the scenarios", line))
        if name in outcomes.names:
            raise line.fault(f"the scenario {shown(name)} comes twice")
        if parent not in outcomes.names and parent.upper() != "ROOT":
            raise line.fault(f"its parent {shown(parent)} is neither ROOT nor an earlier scenario")
        changes = outcomes.begin(line, 3, outcomes.names.get(parent))
        outcomes.names[name] = len(outcomes.names)
        return outcomes.title, changes

    def _entries(self, line: Line) -> Iterator[tuple[Slot, float]]:
        if self._is_bound(line):
            line.expect([4], "a bound's type, a name, a column and a value")
            value = line.value(3, may_be_infinite=True)
            yield from ((slot, value) for slot in self._bound_slots(line, line.words[2]))
            return
        line.expect([3, 5], "a column, and one or two rows with values")
        yield from ((self._slot(line, row), value) for row, value in pairs(self._core, line, 1))

    def _is_bound(self, line: Line) -> bool:
        words = line.words
        return (
            words[0].upper() in _BOUNDS
            and len(words) > 3
            and not (words[0] in self._core.columns and is_number(words[2]))
        )

    def _bound_slots(self, line: Line, name: str) -> tuple[Slot, ...]:
        column = self._core.column(line, name)
        return tuple(slot._replace(column=column) for slot in _BOUNDS[line.words[0].upper()])

    def _slot(self, line: Line, row: str) -> Slot:
        core, name = self._core, line.words[0]
        if slot := self._known.get((name, row)):
            return slot
        if name in core.columns:
            slot = Slot("entry", name, row)
        elif name == core.set_names.get("RHS") or (
            _RHS.fullmatch(name) and name != core.set_names.get("RANGES")
        ):
            slot = Slot("rhs", row=row)
        elif name == core.set_names.get("RANGES") and row in core.ranges:
            slot = Slot("range", row=row)
        else:
            raise line.fault(
                f"there is no column {shown(name)} in {core.path.name}, and it is no name for a "
                "right-hand side, such as RHS, or for a range that the row has"
            )
        self._known[name, row] = slot
        return slot

    def _change(
        self, line: Line, slot: Slot, value: float, changes: Changes, owner: object
    ) -> None:
        value = self._combined(line, slot, value)
        if self._is_first_stage(slot) and value == core_value(self._core, slot):
            return  # a scenario from the root may repeat the first stage
        self._claim(line, slot, owner)
        if changes.setdefault(slot, value) != value:
            raise line.fault("this outcome has given that number another value already")

    def _combined(self, line: Line, slot: Slot, value: float) -> float:
        if self._mode == "REPLACE":
            return value
        old = core_value(self._core, slot)
        if not math.isfinite(new := old + value if self._mode == "ADD" else old * value):
            raise line.fault(
                f"{self._mode} gives no finite number here, where the core has {old:g}"
            )
        return new

    def _claim(self, line: Line, slot: Slot, owner: object) -> None:
        if self._is_first_stage(slot):
            name = slot.row if self._core.rows.get(slot.row, "N") != "N" else slot.column
            raise line.fault(f"this entry is in the wrong stage: {shown(name)} is in the first")
        if self._owner.setdefault(slot, owner) != owner:
            raise line.fault("another distribution, block or scenario has made this number random")

    def _is_first_stage(self, slot: Slot) -> bool:
        if self._core.rows.get(slot.row, "N") != "N":
            return slot.row not in self._stages.second_rows
        return bool(slot.column) and slot.column not in self._stages.second_columns

    def _total(self, outcomes: _Outcomes) -> float:
        total = math.fsum(outcomes.probabilities)
        if abs(total - 1) > _PROBABILITY_TOLERANCE + 1e-12:
            cut = "" if self._text.has_end else "; the file may be cut short"
            raise outcomes.line.fault(
                f"the probabilities of {outcomes.title} sum to {total:.6g}, which is more than "
                f"2 % from 1{cut}"
            )
        return total

    def _as_arrays(self, outcomes: _Outcomes) -> Discrete:
        slots = list(dict.fromkeys(slot for changes in outcomes.changes for slot in changes))
        if (size := len(slots) * len(outcomes.changes)) > MOST_NUMBERS:
            raise outcomes.line.fault(
                f"outcomes x random numbers of {outcomes.title} is {size:,}, past the limit of "
                f"{MOST_NUMBERS:,}"
            )
        place = {slot: number for number, slot in enumerate(slots)}
        unchanged = np.array([core_value(self._core, slot) for slot in slots])
        table = np.empty((len(outcomes.changes), len(slots)))
        for own, changes, parent in zip(table, outcomes.changes, outcomes.parents, strict=True):
            own[:] = unchanged if parent is None else table[parent]
            own[[place[slot] for slot in changes]] = list(changes.values())
        probabilities = np.array(outcomes.probabilities) / math.fsum(outcomes.probabilities)
        return Discrete(slots, table, probabilities, list(outcomes.names))
