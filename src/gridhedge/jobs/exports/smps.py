"""Write scenarios as SMPS, in the plainest form: so that any reader takes it.

A row with two sides becomes two rows, and a bound that differs among scenarios becomes a row.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import InputError
from gridhedge.runtime.writing import write_text
from gridhedge.solve.decompose.workload import Scenario
from gridhedge.solve.program import Labels, Program
from gridhedge.store.ownership import is_there, not_ours
from gridhedge.store.seal import check_replaceable, write_sealed

NEGATED = "* The objective was maximised, and is negated here."
_SUFFIXES = (".cor", ".tim", ".sto")
_NO_LIMIT = 1e30
# Some readers take a name that starts so for the objective or the right-hand side.
_RESERVED = re.compile(r"[*$]|obj|mini|rhs|right|(sc|bl|up|lo|fx|name|rows)$|$", re.IGNORECASE)


def smps_files(path: Path) -> list[Path]:
    return [*(path.with_suffix(suffix) for suffix in _SUFFIXES), path]


def check_smps_replaceable(path: Path) -> None:
    *parts, _ = smps_files(path)
    for part in parts:
        check_replaceable(part)
    # The list takes no comment, so it is known by being what would be written.
    if is_there(path) and not (path.is_file() and path.read_bytes() == _listing(path).encode()):
        raise not_ours(path)


def write_smps(path: Path, stage: Program, scenarios: Sequence[Scenario], negated: bool) -> None:
    form = _Form.of(stage, scenarios)
    parts = (_core(form, negated), _time(form), _stoch(form, scenarios))
    path.unlink(missing_ok=True)  # it comes last, and so never names a mixture
    for part, lines in zip(smps_files(path), parts, strict=False):
        write_sealed(part, partial(_write_lines, lines))
    write_text(path, _listing(path))


def _listing(path: Path) -> str:
    return "".join(f"{path.with_suffix(suffix).name}\n" for suffix in _SUFFIXES)


def _write_lines(lines: Iterable[str], path: Path) -> None:
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)


@dataclass(frozen=True)
class _Form:
    """The first stage's rows, then the second's. Each is E, L or G in all scenarios."""

    stage: Program
    programs: list[Program]  # the scenarios', in the first one's order, with random bounds as rows
    stage_rows: list[tuple[int, str]]  # each row's place in `stage`, and its type
    second_rows: list[tuple[int, str]]
    row_names: list[str]
    column_names: list[str]

    @staticmethod
    def of(stage: Program, scenarios: Sequence[Scenario]) -> "_Form":
        first, labels = len(stage.cost), _labels(scenarios[0])
        aligned = [_aligned(scenario, scenarios[0], first) for scenario in scenarios]
        programs, random_bounds = _with_random_bounds_as_rows([p for p, _ in aligned], first)
        names = [*labels.rows, *(f"bound_{labels.columns[j]}" for j in random_bounds)]
        is_second = np.ones(len(names), bool)
        is_second[list(set.intersection(*(set(rows.tolist()) for _, rows in aligned)))] = False
        if not len(stage.row_lower):  # a period starts at a row
            stage = stage.with_rows(sparse.csr_array((1, first)), np.zeros(1), np.zeros(1))
        stage_rows = _one_sided([stage], np.arange(len(stage.row_lower)))
        second_rows = _one_sided(programs, np.flatnonzero(is_second))
        if not second_rows:
            raise InputError("SMPS needs a row in the second stage, and this problem has none")
        row_names = [f"first_stage_{number}" for number in range(len(stage_rows))]
        row_names += [names[row] for row, _ in second_rows]
        return _Form(
            stage, programs, stage_rows, second_rows, _safe(row_names), _safe(labels.columns)
        )

    def second_stage(self, program: Program) -> tuple[sparse.csr_array, Floats]:
        """Its matrix and right-hand sides."""
        return _rows_of(program, self.second_rows)


def _labels(scenario: Scenario) -> Labels:
    assert scenario.labels is not None
    return scenario.labels


def _aligned(scenario: Scenario, model: Scenario, first: int) -> tuple[Program, Indices]:
    """Its programme and first-stage rows, in the order of `model`'s names if it has the same."""
    program, own, theirs = scenario.program, _labels(scenario), _labels(model)
    if program.matrix.shape != model.program.matrix.shape:
        raise InputError(
            f"SMPS needs scenarios of one shape. In rows and columns, {model.name} is "
            f"{model.program.matrix.shape} and {scenario.name} is {program.matrix.shape}"
        )
    rows = _order(own.rows, theirs.rows)
    columns = np.append(
        np.arange(first), first + _order(own.columns[first:], theirs.columns[first:])
    )
    program = replace(
        program,
        cost=program.cost[columns],
        lower=program.lower[columns],
        upper=program.upper[columns],
        matrix=program.matrix[rows][:, columns],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        integer=program.integer[columns],
    )
    if odd := np.flatnonzero((program.integer != model.program.integer)[first:]).tolist():
        raise InputError(
            f"SMPS needs scenarios of one shape, and {theirs.columns[first + odd[0]]} is whole in "
            f"only one of {model.name} and {scenario.name}"
        )
    return program, np.argsort(rows)[scenario.first_stage_rows]


def _order(own: Sequence[str], wanted: Sequence[str]) -> Indices:
    place = {name: number for number, name in enumerate(own)}
    if len(place) < len(own) or place.keys() != set(wanted):
        return np.arange(len(own))
    return np.array([place[name] for name in wanted], dtype=int)


def _with_random_bounds_as_rows(
    programs: list[Program], first: int
) -> tuple[list[Program], list[int]]:
    lower, upper = (np.array([getattr(p, side) for p in programs]) for side in ("lower", "upper"))
    low_varies, high_varies = ((side != side[0]).any(axis=0) for side in (lower, upper))
    random = first + np.flatnonzero((low_varies | high_varies)[first:])
    picks = sparse.eye_array(lower.shape[1], format="csr")[random]
    widened = [
        replace(program, lower=lower.min(axis=0), upper=upper.max(axis=0)).with_rows(
            picks,
            np.where(low_varies, program.lower, -np.inf)[random],
            np.where(high_varies, program.upper, np.inf)[random],
        )
        for program in programs
    ]
    return widened, random.tolist()


def _one_sided(programs: Sequence[Program], rows: Indices) -> list[tuple[int, str]]:
    lower = np.array([program.row_lower for program in programs])
    upper = np.array([program.row_upper for program in programs])
    is_equation = (lower == upper).all(axis=0)
    has = {"G": np.isfinite(lower).any(axis=0), "L": np.isfinite(upper).any(axis=0)}
    return [
        (row, kind)
        for row in rows.tolist()
        for kind in (["E"] if is_equation[row] else [kind for kind in has if has[kind][row]])
    ]


def _rows_of(program: Program, rows: list[tuple[int, str]]) -> tuple[sparse.csr_array, Floats]:
    places, is_less = [row for row, _ in rows], [kind == "L" for _, kind in rows]
    sides = np.where(is_less, program.row_upper[places], program.row_lower[places])
    return program.matrix[places], np.clip(sides, -_NO_LIMIT, _NO_LIMIT)


def _safe(names: Iterable[str]) -> list[str]:
    """Without blanks and reserved words, and each once."""
    used: dict[str, None] = {}
    for name in names:
        name = re.sub(r"[^!-~]|['\"]", "_", name)
        name = f"_{name}" if _RESERVED.match(name) else name
        while name in used:
            name += "_"
        used[name] = None
    return list(used)


def _line(first: str, second: str, value: float, kind: str = "") -> str:
    return f" {kind:<2} {first:<8}  {second:<8}  {float(value)!r}"


def _core(form: _Form, negated: bool) -> Iterator[str]:
    stage, program, first = form.stage, form.programs[0], len(form.stage.cost)
    (upper_part, stage_sides), (lower_part, sides) = (
        _rows_of(stage, form.stage_rows),
        form.second_stage(program),
    )
    upper_part.resize(len(stage_sides), len(program.cost))
    matrix = sparse.vstack([upper_part, lower_part], format="csc")

    def joined(name: str) -> list[float]:
        return [*getattr(stage, name).tolist(), *getattr(program, name)[first:].tolist()]

    if negated:
        yield NEGATED
    yield from ("NAME          GRIDHEDGE", "ROWS", " N  OBJ")
    for name, (_, kind) in zip(form.row_names, form.stage_rows + form.second_rows, strict=True):
        yield f" {kind}  {name}"
    yield "COLUMNS"
    for j, (name, cost, is_whole) in enumerate(
        zip(form.column_names, joined("cost"), joined("integer"), strict=True)
    ):
        if is_whole:
            yield "    MARKER    'MARKER'                 'INTORG'"
        yield _line(name, "OBJ", cost)
        entries = slice(matrix.indptr[j], matrix.indptr[j + 1])
        for row, value in zip(matrix.indices[entries], matrix.data[entries], strict=True):
            if value:
                yield _line(name, form.row_names[row], value)
        if is_whole:
            yield "    MARKER    'MARKER'                 'INTEND'"
    yield "RHS"
    for name, side in zip(
        ["OBJ", *form.row_names], [-stage.offset, *stage_sides, *sides], strict=True
    ):
        if side:
            yield _line("RHS", name, side)
    yield "BOUNDS"
    for name, low, high, is_whole in zip(
        form.column_names, joined("lower"), joined("upper"), joined("integer"), strict=True
    ):
        if low == -np.inf:
            yield f" MI BND       {name}"
        elif low or high < 0:
            yield _line("BND", name, low, "LO")
        if high < np.inf:
            yield _line("BND", name, high, "UP")
        elif is_whole:
            yield f" PL BND       {name}"
    yield "ENDATA"


def _time(form: _Form) -> Iterator[str]:
    yield from ("TIME          GRIDHEDGE", "PERIODS       IMPLICIT")
    for number, (column, row) in enumerate(
        [(0, 0), (len(form.stage.cost), len(form.stage_rows))], 1
    ):
        yield f"    {form.column_names[column]:<8}  {form.row_names[row]:<8}  STAGE{number}"
    yield "ENDATA"


def _stoch(form: _Form, scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Each scenario lists how it differs from the first, which is the core."""
    first, core = len(form.stage.cost), form.programs[0]
    rows, columns = form.row_names[len(form.stage_rows) :], form.column_names
    core_matrix, core_sides = form.second_stage(core)
    yield from ("STOCH         GRIDHEDGE", "SCENARIOS     DISCRETE")
    names = _safe(scenario.name for scenario in scenarios)
    for name, scenario, program in zip(names, scenarios, form.programs, strict=True):
        yield f" SC {name:<8}  ROOT      {scenario.probability!r}  STAGE2"
        matrix, sides = form.second_stage(program)
        # One line at least, since some readers lose a scenario that has none.
        for row in np.flatnonzero(sides != core_sides).tolist() or [0]:
            yield _line("RHS", rows[row], sides[row])
        for column in first + np.flatnonzero((program.cost != core.cost)[first:]):
            yield _line(columns[column], "OBJ", program.cost[column])
        changed_rows, changed_columns = (matrix != core_matrix).nonzero()
        if len(changed_rows):
            values = matrix[changed_rows, changed_columns]
            for row, column, value in zip(changed_rows, changed_columns, values, strict=True):
                yield _line(columns[column], rows[row], value)
    yield "ENDATA"
