"""Collect the outcomes that a stoch file lists, in flat arrays, and check them."""

import math
from array import array
from dataclasses import replace
from typing import NoReturn

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.smps.core import RANGE, RHS
from gridhedge.smps.lines import Text, shown
from gridhedge.smps.names import Names
from gridhedge.smps.randomness import DISCRETE, Changes, Distribution
from gridhedge.smps.stages import Stages
from gridhedge.smps.timing import check_timing, find_atoms

_PROBABILITY_TOLERANCE = 0.02
_UNOWNED, _FIRST_STAGE = -1, -2


class Outcomes:
    """The elements, factors and outcomes read so far. `Distribution` defines these terms."""

    def __init__(self, text: Text, stages: Stages) -> None:
        self._text, self._stages, self._core = text, stages, stages.core
        self._is_tree = stages.count > 2
        self.mode = "REPLACE"  # how a value combines with the core's
        # By element: where it is, its factor, and the place of its latest change.
        self._elements, self._rows, self._columns = Names(), array("i"), array("i")
        self._owners, self._latest = array("i"), array("q")
        self._core_values, self._scales = array("d"), array("d")
        # By factor
        self._factors, self._laws = Names(), bytearray()
        self._lines, self._first_outcomes = array("I"), array("i")
        # By outcome
        self._factor_of, self._parents = array("i"), array("i")
        self._probabilities, self._starts = array("d"), array("I")
        self._inherited = array("I")  # up to the last that has a parent: what its ancestors hold
        self._timing: list[tuple[int, int, int]] = []  # in a tree: its line, and see `branch`
        # By change
        self._changed, self._values = array("i"), array("d")
        self._factor = self._start = 0  # of the outcome that is being read

    def element(self, row: int, column: int) -> int:
        """Return the number of the element at this place of the core, and add it if it is new."""
        if (element := self._elements.find(key := f"{row} {column}")) >= 0:
            return element
        stages = self._stages
        stage = stages.of_number(row, column)
        # In a tree, every stage's numbers are checked alike, once all are read.
        is_first_stage = stage == 0 and not self._is_tree
        if self._is_tree and column >= 0 and stages.of_column[column] > stage:
            name, of_row = self._core.column_names[column], self._core.row_names[row]
            raise self._text.error(f"the row {shown(of_row)} uses {shown(name)} of a later stage")
        self._rows.append(row)
        self._columns.append(column)
        self._owners.append(_FIRST_STAGE if is_first_stage else _UNOWNED)
        self._latest.append(-1)
        self._core_values.append(self._core.value(row, column))
        self._scales.append(0.0)
        return self._elements.add(key)

    def factor(self, key: str, law: int = DISCRETE) -> int:
        """Return a factor's number, and add it if it is new. Its key is a title or its elements."""
        if (factor := self._factors.find(key)) >= 0:
            return factor
        self._laws.append(law)
        self._lines.append(self._text.number)
        self._first_outcomes.append(len(self._parents))
        return self._factors.add(key)

    def first_outcome(self, factor: int) -> int:
        """Return the factor's first outcome, or -1 if it has none yet."""
        first = self._first_outcomes[factor]
        return first if first < len(self._parents) else -1

    def begin(self, factor: int, probability: float, parent: int = -1) -> int:
        """Start an outcome, to which the following changes belong, and return its number."""
        if not 0 <= probability <= 1 + _PROBABILITY_TOLERANCE:
            raise self._text.error(f"the probability {probability:g} is not between 0 and 1")
        self._factor, self._start = factor, len(self._values)
        self._factor_of.append(factor)
        self._probabilities.append(probability)
        self._starts.append(self._start)
        self._parents.append(parent if parent < 0 else self._inherit(parent))
        return len(self._parents) - 1

    def branch(self, period: str | None, parent: int = -1) -> None:
        """Say in which period the present outcome is first told from its parent, or the others.

        Without a period, that is the first stage in which its factor has a number.
        """
        if not self._is_tree:
            return
        if period is not None and period not in self._stages.periods:
            raise self._text.error(f"the time file has no period {shown(period)}")
        stage = -1 if period is None else self._stages.periods.index(period)
        self._timing.append((self._text.number, stage, parent))

    def _inherit(self, parent: int) -> int:
        """Return the parent, or copy its values and return -1 if its ancestors hold many changes.

        So a scenario is made in a time that does not grow with the length of its ancestry.
        """
        starts, inherited = self._starts, self._inherited
        inherited.extend([0] * (len(starts) - len(inherited)))
        size = inherited[parent] + starts[parent + 1] - starts[parent] + 1
        if size <= 4 * len(self._rows) + 64:
            inherited[-1] = size
            return parent
        values: dict[int, float] = {}
        while parent >= 0:
            for place in reversed(range(starts[parent], starts[parent + 1])):
                values.setdefault(self._changed[place], self._values[place])
            parent = self._parents[parent]
        self._changed.extend(values)
        self._values.extend(values.values())
        return -1

    def change(self, element: int, value: float) -> None:
        """Give an element its value in the present outcome."""
        if self.mode != "REPLACE":
            old = self._core_values[element]
            if not math.isfinite(value := old + value if self.mode == "ADD" else old * value):
                cause = f"{self.mode} gives no finite number here, where the core has {old:g}"
                raise self._text.error(cause)
        if (owner := self._owners[element]) != self._factor:
            is_constant = value == self._core_values[element] and not self._scales[element]
            if owner == _FIRST_STAGE and is_constant:
                return  # a scenario from the root may repeat the first stage
            self._claim(element)
        if (latest := self._latest[element]) < self._start:
            self._latest[element] = len(self._values)
            self._changed.append(element)
            self._values.append(value)
        elif self._values[latest] != value:
            raise self._text.error("this outcome has given that number another value already")

    def set_scale(self, element: int, scale: float) -> None:
        """Set what a continuous factor's standard draw is multiplied by for this element."""
        self._scales[element] = scale * (
            self._core_values[element] if self.mode == "MULTIPLY" else 1
        )

    def _is_constraint(self, row: int) -> bool:
        return row >= 0 and self._core.row_types[row] != ord("N")

    def _claim(self, element: int) -> None:
        core, row, column = self._core, self._rows[element], self._columns[element]
        if self._owners[element] == _FIRST_STAGE:
            name = core.row_names[row] if self._is_constraint(row) else core.column_names[column]
            cause = f"this entry is in the wrong stage: {shown(name)} is in the first"
            raise self._text.error(cause)
        if self._owners[element] != _UNOWNED:
            cause = "another distribution, block or scenario has made this number random"
            raise self._text.error(cause)
        self._owners[element] = self._factor

    def _title(self, factor: int) -> str:
        key = self._factors[factor]
        if not key[0].isdigit():
            return key
        return self._name_of(int(key.split()[0]))

    def _name_of(self, element: int) -> str:
        core, row, column = self._core, self._rows[element], self._columns[element]
        name = {RHS: "RHS", RANGE: "RANGES"}.get(column) or core.column_names[column]
        return f"{name} {core.row_names[row]}" if row >= 0 else f"a bound of {name}"

    def distribution(self, scenario_names: Names) -> Distribution:
        """Return all that was read. A seed's sample depends on the order of the factors here."""
        text = self._text
        if not self._factors:
            raise text.error("nothing is random")
        laws, owners = np.asarray(self._laws), np.asarray(self._owners)
        factors = np.argsort(laws != DISCRETE, kind="stable")
        rank = np.argsort(factors).astype(np.int32)
        starts = np.append(0, np.bincount(self._factor_of)[factors].cumsum())
        outcomes = np.argsort(rank[np.asarray(self._factor_of)], kind="stable").astype(np.int32)
        probabilities, worst = np.asarray(self._probabilities)[outcomes], 1.0
        for factor, start, end in zip(factors, starts, starts[1:], strict=False):
            total = math.fsum(probabilities[start:end])
            if abs(total - 1) > _PROBABILITY_TOLERANCE + 1e-12:
                raise text.error(
                    f"the probabilities of {self._title(factor)} sum to {total:.6g}, which is "
                    f"more than 2 % from 1{text.cut_short}",
                    self._lines[factor],
                )
            if abs(total - 1) > max(abs(worst - 1), 1e-9):
                worst, title = total, self._title(factor)
            probabilities[start:end] /= total
        if worst != 1:
            text.note(f"probabilities that sum to {worst:.9g} are divided by that", title)

        elements = np.flatnonzero(owners >= 0)
        elements = elements[np.argsort(rank[owners[elements]], kind="stable")]
        renumbered = np.zeros(len(owners), np.int32)
        renumbered[elements] = np.arange(len(elements))
        self._starts.append(len(self._values))
        changed = renumbered[np.asarray(self._changed)]
        random = Distribution(
            rows=np.asarray(self._rows)[elements],
            columns=np.asarray(self._columns)[elements],
            core_values=np.asarray(self._core_values)[elements],
            scales=np.asarray(self._scales)[elements],
            factor_of=rank[owners[elements]],
            stage_of=np.zeros(0, int),
            laws=laws[factors],
            starts=starts,
            outcomes=outcomes,
            probabilities=probabilities,
            changes=Changes(changed, *map(np.asarray, (self._values, self._starts, self._parents))),
            scenario_names=scenario_names,
            atoms=np.zeros((0, 0), int),
        )
        return self._timed(random, elements) if self._is_tree else random

    def _timed(self, random: Distribution, elements: Indices) -> Distribution:
        """Add the elements' stages and the outcomes' atoms, which must agree."""
        stages, places = (
            self._stages,
            zip(random.rows.tolist(), random.columns.tolist(), strict=True),
        )
        stage_of = np.array([stages.of_number(*place) for place in places], int)
        first_use = np.full(len(random.laws), stages.count - 1)
        np.minimum.at(first_use, random.factor_of, stage_of)
        lines, known_from, parents = np.array(self._timing)[random.outcomes].T
        known_from = np.where(known_from < 0, first_use.repeat(np.diff(random.starts)), known_from)
        parents = np.where(parents < 0, -1, np.argsort(random.outcomes)[parents])
        atoms = find_atoms(random.starts, parents, np.maximum(known_from, 1), stages.count)

        def refuse(outcome: int, other: int, element: int) -> NoReturn:
            period = stages.periods[stage_of[element]] or stage_of[element] + 1
            raise self._text.error(
                f"this outcome shares its node of period {period} with that of line "
                f"{lines[other]}, but differs in {self._name_of(elements[element])}, which belongs "
                "to that node",
                int(lines[outcome]),
            )

        check_timing(random := replace(random, stage_of=stage_of, atoms=atoms), refuse)
        return random
