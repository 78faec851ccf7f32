"""Read the time file, which gives each row and column its stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.errors import InputError
from gridhedge.smps import lines
from gridhedge.smps.core import Core
from gridhedge.smps.lines import Text, Warn, shown

_MOST_PERIODS = 500


@dataclass(frozen=True)
class Stages:
    """The stage of each of the core's rows and columns, counted from 0."""

    core: Core
    of_row: Indices
    of_column: Indices
    periods: Sequence[str]  # their names

    @property
    def count(self) -> int:
        return len(self.periods)

    def of_number(self, row: int, column: int) -> int:
        """Return the stage that uses a number of the core. Its constant counts as the last's."""
        if row >= 0 and self.core.row_types[row] != ord("N"):
            return int(self.of_row[row])
        return int(self.of_column[column]) if column >= 0 else self.count - 1

    @property
    def second_columns(self) -> frozenset[str]:
        return frozenset(self.core.column_names[j] for j in np.flatnonzero(self.of_column == 1))


def read_stages(path: Path, core: Core, warn: Warn) -> Stages:
    headings = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")
    stages, matrix = lines.read(path, headings, partial(_parse, core), warn), core.matrix
    sizes = np.diff(matrix.indptr)
    is_early = np.repeat(stages.of_row, sizes) < stages.of_column[matrix.indices]
    is_early &= np.repeat(~core.has_type("N"), sizes) & (matrix.data != 0)
    if len(wrong := np.flatnonzero(is_early)):
        k = wrong[core.entry_lines[wrong].argmin()]
        column = core.column_names[matrix.indices[k]]
        row = core.row_names[int(np.searchsorted(matrix.indptr, k, side="right")) - 1]
        raise InputError(
            f"{core.path}, line {core.entry_lines[k]}: the entry of {shown(column)} in "
            f"{shown(row)} is in the wrong stage: {path.name} has the column after the row"
        )
    return stages


def _parse(core: Core, text: Text) -> Stages:
    periods: list[tuple[int, list[str]]] = []  # each one's line and words
    names = {"ROWS": core.row_names, "COLUMNS": core.column_names}
    explicit = {section: np.full(len(each), -1, np.int16) for section, each in names.items()}
    for section, _ in text.sections():
        numbers = {words[-1]: number for number, (_, words) in enumerate(periods)}
        for words in text.lines():
            if section == "PERIODS":
                periods.append((text.number, words))
            elif section in explicit:
                text.expect(words, [2], "a name and its period")
                if words[1] not in numbers:
                    raise text.error(f"there is no period {shown(words[1])}")
                find = core.row if section == "ROWS" else core.column
                explicit[section][find(text, words[0])] = numbers[words[1]]
            else:
                raise text.error("expected PERIODS, and found data")
    if len(periods) > _MOST_PERIODS:
        raise text.error(f"there are over {_MOST_PERIODS:,} periods", periods[_MOST_PERIODS][0])
    if len(periods) < 2:
        cause = f"a problem needs two periods or more, and has {len(periods)}"
        raise text.error(cause + text.cut_short)
    if any((each >= 0).any() for each in explicit.values()):
        titles = [words[-1] for _, words in periods]
        stages = Stages(core, explicit["ROWS"], explicit["COLUMNS"], titles)
        stages.of_row[core.has_type("N")] = 0
        stages.of_column[[j for j in core.unlisted if stages.of_column[j] < 0]] = len(periods) - 1
        for section, given in explicit.items():
            for missing in np.flatnonzero(given < 0):
                raise text.error(f"{section} gives no period for {shown(names[section][missing])}")
    else:
        stages = _implicit(core, text, periods)
    if not np.bincount(stages.of_column, minlength=len(periods)).all():
        raise text.error("each of the stages needs a column", periods[-1][0])
    return stages


def _implicit(core: Core, text: Text, periods: list[tuple[int, list[str]]]) -> Stages:
    """Return the stages of periods that each start at a column and a row, in the core's order."""
    of_row, of_column = (np.zeros(size, np.int16) for size in core.matrix.shape)
    last_row = last_column = -1
    for stage, (text.number, words) in enumerate(periods):
        # The period's name may have several words, unless the other names may.
        counts = (2, 3) if core.is_fixed_format else range(2, 10)
        text.expect(words, counts, "a period's first column, its first row and its name")
        column, row = core.column(text, words[0]), core.row(text, words[1])
        if column <= last_column or row < last_row:
            raise text.error(f"this period starts before the previous one does in {core.path.name}")
        if stage == 0 and column > 0:
            text.note("columns before the first period are put in it", core.column_names[0], column)
        of_row[row:] = of_column[column:] = stage
        last_row, last_column = -1 if core.row_types[row] == ord("N") else row, column
    return Stages(core, of_row, of_column, [" ".join(words[2:]) for _, words in periods])
