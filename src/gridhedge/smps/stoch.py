"""Read the stoch file: its sections INDEP, BLOCKS and SCENARIOS."""

import math
import re
from array import array
from pathlib import Path

from gridhedge.smps import lines
from gridhedge.smps.core import BOUND_TYPES, INFINITE_SIDE, RANGE, RHS, Core
from gridhedge.smps.lines import Text, Warn, is_number, shown
from gridhedge.smps.names import Names
from gridhedge.smps.outcomes import Outcomes
from gridhedge.smps.randomness import DISCRETE, NORMAL, UNIFORM, Distribution
from gridhedge.smps.stages import Stages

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
_LAWS = {"DISCRETE": DISCRETE, "NORMAL": NORMAL, "UNIFORM": UNIFORM}
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_BOUNDS = ("UP", "LO", "FX")
_RHS = re.compile(r"(RHS|RIGHT).*|B", re.IGNORECASE)
_OBJECTIVE = re.compile("OBJ|obj|MINI")
# The elements that a line sets, two for a fixed bound, and what an infinite value becomes.
Target = tuple[tuple[int, ...], float | None]


def read_stoch(path: Path, core: Core, stages: Stages, warn: Warn) -> Distribution:
    return lines.read(path, _HEADINGS, lambda text: _Reader(text, core, stages).read(), warn)


class _Reader:
    def __init__(self, text: Text, core: Core, stages: Stages) -> None:
        self._text, self._core, self._outcomes = text, core, Outcomes(text, stages)
        self._scenarios, self._scenario_outcomes = Names(), array("i")
        self._is_tree = stages.count > 2
        self._root_words = {"'ROOT'"}  # the spellings of a parent that stand for the core
        self._targets: dict[tuple[str, str], Target] = {}  # a cache, by a line's two names

    def read(self) -> Distribution:
        text = self._text
        for section, heading in text.sections():
            if section in ("STOCH", "NAME"):
                if any(text.lines()):
                    raise text.error("expected INDEP, BLOCKS or SCENARIOS, and found data")
                continue
            if section not in ("INDEP", "BLOCKS", "SCENARIOS"):
                what = f" ({_REFUSED[section]})" if section in _REFUSED else ""
                raise text.error(f"the section {section}{what} is not supported")
            words = [word.upper() for word in heading if not word.isdigit()]  # not a count
            self._outcomes.mode = next((word for word in words if word in _MODES), "REPLACE")
            law = " ".join(word for word in words if word not in _MODES) or "DISCRETE"
            if section == "INDEP" and law in _LAWS:
                self._read_independent(_LAWS[law])
            elif law == "DISCRETE":
                self._read_realisations("BL" if section == "BLOCKS" else "SC")
            else:
                raise text.error(f"{section} {law} is not supported")
        return self._outcomes.distribution(self._scenarios)

    def _read_independent(self, law: int) -> None:
        """Read lines that name a number and give two values, with perhaps a period between them."""
        text, outcomes = self._text, self._outcomes
        previous, factor = None, -1
        for words in text.lines():
            if self._is_bound(words):
                text.expect(words, (5, 6), "a bound's type, a name, a column and two numbers")
                (elements, infinity), rest = self._bound(words[0].upper(), words[2]), words[3:]
            else:
                text.expect(words, (4, 5), "a column, a row and two numbers")
                (elements, infinity), rest = self._target(words[0], words[1]), words[2:]
            first = text.value(rest[0], infinity if law == DISCRETE else None)
            second = text.value(words[-1])
            if law == DISCRETE:
                if elements != previous:
                    previous, factor = elements, outcomes.factor(" ".join(map(str, elements)))
                outcomes.begin(factor, second)
            elif second < (0 if law == NORMAL else first):
                raise text.error(
                    "its variance is negative" if law == NORMAL else "its range is empty"
                )
            else:
                outcomes.begin(outcomes.factor(f"line {text.number}", law), 1.0)
            outcomes.branch(rest[1] if len(rest) == 3 else None)
            for element in elements:
                if law != DISCRETE:
                    outcomes.set_scale(
                        element, math.sqrt(second) if law == NORMAL else second - first
                    )
                outcomes.change(element, first)

    def _read_realisations(self, mark: str) -> None:
        """Read blocks or scenarios, each a line that starts with `mark` and then its changes."""
        text, core, has_begun = self._text, self._core, False
        cached, change, value_of = self._targets.get, self._outcomes.change, text.value
        for words in text.lines():
            if has_begun and len(words) == 3 and (target := cached((words[0], words[1]))):
                for element in target[0]:  # nearly all lines of a large file take this short way
                    change(element, value_of(words[2], target[1]))
            elif words[0].upper() == mark and not (
                words[0] in core.column_names
                and len(words) in (3, 5)
                and words[1] in core.row_names
            ):
                (self._begin_block if mark == "BL" else self._begin_scenario)(words)
                has_begun = True
            elif not has_begun:
                raise text.error(f"expected a line that starts with {mark}")
            elif self._is_bound(words):
                text.expect(words, [4], "a bound's type, a name, a column and a value")
                self._change(self._bound(words[0].upper(), words[2]), words[3])
            else:
                text.expect(words, (3, 5), "a column, and one or two rows with values")
                for place in range(1, len(words), 2):
                    self._change(self._target(words[0], words[place]), words[place + 1])

    def _change(self, target: Target, word: str) -> None:
        for element in target[0]:
            self._outcomes.change(element, self._text.value(word, target[1]))

    def _begin_block(self, words: list[str]) -> None:
        self._text.expect(words, (3, 4), "BL, a block's name and a probability")
        outcomes = self._outcomes
        factor = outcomes.factor(f"the block {words[1]}")
        outcomes.begin(factor, self._text.value(words[-1]), outcomes.first_outcome(factor))
        outcomes.branch(words[2] if len(words) == 4 else None)

    def _begin_scenario(self, words: list[str]) -> None:
        text, outcomes = self._text, self._outcomes
        text.expect(words, (4, 5, 6), "SC, a scenario's name, its parent and a probability")
        if (name := words[1].strip("'\"")) in self._scenarios:
            raise text.error(f"the scenario {shown(name)} comes twice")
        if len(words) == 6:  # SCIP's extension
            text.value(words[5], math.inf)
            text.note("the lower bound that follows a scenario's period is not used", name)
        parent, probability = self._parent(words[2], name), text.value(words[3])
        outcome = outcomes.begin(outcomes.factor("the scenarios"), probability, parent)
        if len(words) == 4 and self._is_tree:
            raise text.error(
                "with more than two periods, a scenario needs the one where it branches"
            )
        outcomes.branch(words[4] if len(words) > 4 else None, parent)
        self._scenario_outcomes.append(outcome)
        self._scenarios.add(name)

    def _parent(self, word: str, child: str) -> int:
        """Return the outcome that a scenario inherits from, or -1 for the root.

        A word that has meant the root goes on doing so, even once a scenario has that name.
        """
        name = word.strip("'\"")
        scenario = self._scenarios.find(name)
        if scenario < 0:
            if name.upper() != "ROOT":
                cause = f"its parent {shown(name)} is neither ROOT nor an earlier scenario"
                raise self._text.error(cause)
            self._root_words.add(word)
        elif name.upper() == "ROOT":
            meaning = "the core" if word in self._root_words else "that scenario"
            reading = f"a scenario is named {name}, and the parent {word} is taken as {meaning}"
            self._text.note(f"{reading} (rename the scenario to settle it)", child)
        return -1 if word in self._root_words else self._scenario_outcomes[scenario]

    def _is_bound(self, words: list[str]) -> bool:
        return (
            words[0].upper() in _BOUNDS
            and len(words) > 3
            and not (words[0] in self._core.column_names and is_number(words[2]))
        )

    def _bound(self, kind: str, name: str) -> Target:
        column = self._core.column(self._text, name)
        return tuple(self._outcomes.element(side, column) for side in BOUND_TYPES[kind]), math.inf

    def _target(self, name: str, row_name: str) -> Target:
        """Return what the first two names of a line stand for."""
        if (target := self._targets.get((name, row_name))) is None:
            target = self._find_target(name, row_name)
            # An item takes as much memory as 20 lines do, so the cache grows with the lines read.
            if len(self._targets) < 2**12 + self._text.number // 50:
                self._targets[name, row_name] = target
        return target

    def _find_target(self, name: str, row_name: str) -> Target:
        text, core, sets = self._text, self._core, self._core.set_names
        row, column = core.row_names.find(row_name), core.column_names.find(name)
        if row_name == sets.get("BOUNDS") and column >= 0:
            if row < 0:
                return self._bound(self._bound_type(name, column), name)
            text.note(f"{row_name} names a row and the bounds, and is taken as the row", name)
        if row < 0 and _OBJECTIVE.search(row_name):
            text.note("a row that the core lacks is taken as the objective, as by SCIP", row_name)
            row = core.objective
        elif row < 0:
            core.row(text, row_name)
        if column >= 0 and name == sets.get("RHS"):
            cause = f"{shown(name)} names both a column and the right-hand side in {core.path.name}"
            raise text.error(f"{cause}; rename one of them")
        if column >= 0:
            return (self._outcomes.element(row, column),), None
        if name == sets.get("RHS") or (_RHS.fullmatch(name) and name != sets.get("RANGES")):
            column = RHS
        elif name == sets.get("RANGES") and not math.isnan(core.value(row, RANGE)):
            column = RANGE
        else:
            raise text.error(
                f"there is no column {shown(name)} in {core.path.name}, and it is no name for a "
                "right-hand side, such as RHS, or for a range that the row has"
            )
        infinity = None if row == core.objective else INFINITE_SIDE
        return (self._outcomes.element(row, column),), infinity

    def _bound_type(self, name: str, column: int) -> str:
        """Return the type of a bound written COLUMN SET VALUE. mpi-sppy takes it from the core."""
        given = self._core.bound_type(column)
        kind = {"": "UP", "UI": "UP", "LI": "LO"}.get(given, given)
        if kind not in _BOUNDS:
            cause = f"the core's bound of {shown(name)} is {given}, which does not say what changes"
            raise self._text.error(f"{cause}; write UP, LO or FX, then the set, column and value")
        lower, upper = (self._core.value(side, column) for side in BOUND_TYPES["FX"])
        if not given or (kind != "FX" and lower != 0 and upper != math.inf):
            self._text.note(f"a random bound with no type is taken as {kind}, as by mpi-sppy", name)
        return kind
