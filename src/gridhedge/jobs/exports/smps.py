"""Write scenarios as SMPS: a core, a time file, a stoch file, and a list of the three."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from gridhedge.jobs.exports.misfits import Misfit, misfits
from gridhedge.jobs.exports.mps import MISFIT, data_line, mps_lines, write_lines
from gridhedge.jobs.exports.names import OBJECTIVE, RHS_SET
from gridhedge.jobs.exports.portable import sides
from gridhedge.jobs.exports.smps_form import SmpsForm
from gridhedge.jobs.exports.smps_names import scenario_names
from gridhedge.jobs.exports.smps_tree import SmpsTree, branchings
from gridhedge.runtime.writing import write_text
from gridhedge.solve.decompose.workload import Scenario
from gridhedge.solve.program import NO_LIMIT, Labels, Program
from gridhedge.solve.tree.tree import Tree
from gridhedge.store.given_names import name_comments
from gridhedge.store.ownership import is_there, not_ours
from gridhedge.store.seal import check_replaceable, write_sealed

_SUFFIXES = (".cor", ".tim", ".sto")
_STOCH_HEADING = ("STOCH         GRIDHEDGE", "SCENARIOS     DISCRETE")


def smps_files(path: Path) -> list[Path]:
    return [*(path.with_suffix(suffix) for suffix in _SUFFIXES), path]


def check_smps_replaceable(path: Path) -> None:
    *parts, _ = smps_files(path)
    for part in parts:
        check_replaceable(part)
    # The list takes no comment, so it is known by being what would be written.
    if is_there(path) and not (path.is_file() and path.read_bytes() == _listing(path).encode()):
        raise not_ours(path)


def write_smps(
    path: Path,
    stage: Program,
    scenarios: Sequence[Scenario],
    negated: bool,
    names: Sequence[str] = (),
) -> list[Misfit]:
    """Write the four files, and return the reasons why some reader will not take them rightly.

    `names` are those that gridhedge is to give the first-stage columns when it reads the files.
    """
    form = SmpsForm.of(stage, scenarios)
    second, found = form.core_of_second_stage(), list(form.misfits())
    starts = [(0, 0), form.stage.matrix.shape]
    time, stoch = _time(form.labels, starts, names), _stoch(form, second, scenarios)
    return _write(
        path, partial(mps_lines, form.core(second), form.labels, negated), time, stoch, found
    )


def write_smps_tree(
    path: Path, tree: Tree, scenarios: Sequence[str], names: Sequence[str]
) -> list[Misfit]:
    """Do as `write_smps` for more than two stages, given the scenarios' names."""
    form = SmpsTree.of(tree)
    found = misfits([core := form.core()], form.labels)
    found.append(Misfit(("mpi-sppy",), "its reader of SMPS takes two stages"))
    starts = list(zip(form.rows[:-1].tolist(), form.columns[:-1].tolist(), strict=True))
    time, stoch = _time(form.labels, starts, names), _stoch_of_tree(form, tree, scenarios)
    return _write(path, partial(mps_lines, core, form.labels, tree.maximise), time, stoch, found)


def _write(
    path: Path,
    core: Callable[[list[Misfit]], Iterator[str]],
    time: Iterator[str],
    stoch: Iterator[str],
    found: list[Misfit],
) -> list[Misfit]:
    if len(path.name.split()) > 1:
        found.append(Misfit(("SCIP",), "it reads no list of files whose names have blanks"))
    path.unlink(missing_ok=True)  # it comes last, and so never names a mixture
    for part, lines in zip(smps_files(path), (core(found), time, stoch), strict=False):
        write_sealed(part, partial(write_lines, lines))
    write_text(path, _listing(path))
    return found


def stated_misfits(path: Path, reader: str) -> list[str]:
    """Return the reasons, from an export's comments, why this reader is certain to misread it."""
    with path.with_suffix(".cor").open(encoding="utf-8", errors="replace") as core:
        comments = [line.strip() for line in takewhile(lambda line: line.startswith("*"), core)]
    stated = [line.removeprefix(MISFIT) for line in comments if line.startswith(MISFIT)]
    return [text for text in stated if re.match(rf"will not suit [^:]*{re.escape(reader)}", text)]


def _listing(path: Path) -> str:
    folder = "./" * path.name.startswith(("*", "#", " "))  # or the line would be a comment
    return "".join(f"{folder}{path.with_suffix(suffix).name}\n" for suffix in _SUFFIXES)


def _time(labels: Labels, starts: Sequence[tuple[int, int]], names: Sequence[str]) -> Iterator[str]:
    """`starts` are each stage's first row and column."""
    yield from ("TIME          GRIDHEDGE", "PERIODS       IMPLICIT")
    for number, (row, column) in enumerate(starts, 1):
        yield f"    {labels.columns[column]:<8}  {labels.rows[row]:<8}  STAGE{number}"
    yield "ENDATA"
    yield from name_comments(labels.columns, names)  # last, as SCIP misreads a long line


def _stoch(form: SmpsForm, core: Program, scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Yield for each scenario the numbers in which its second stage differs from the core's."""
    rows = form.labels.rows[len(form.stage.row_lower) :]
    yield from _STOCH_HEADING
    names = scenario_names([scenario.name for scenario in scenarios])
    for name, scenario, program in zip(names, scenarios, form.seconds, strict=True):
        yield f" SC {name:<8}  ROOT      {float(scenario.probability)!r}  STAGE2"
        yield from _changes(program, core, rows, form.labels.columns)
    yield "ENDATA"


def _stoch_of_tree(form: SmpsTree, tree: Tree, scenarios: Sequence[str]) -> Iterator[str]:
    """Yield for each scenario the numbers in which it differs from its parent."""
    names, probability = (
        scenario_names(scenarios),
        tree.nodes[-1].probability[tree.leaf_of].tolist(),
    )
    yield from _STOCH_HEADING
    for k, parent, start, own, of_parent in branchings(tree):
        parents_name = "ROOT" if parent is None else names[parent]
        yield f" SC {names[k]:<8}  {parents_name:<8}  {probability[k]!r}  STAGE{start + 1}"
        for t in range(start, len(tree.stages)):
            programs, rows = form.programs[t], form.labels.rows[form.rows[t] : form.rows[t + 1]]
            yield from _changes(programs[own[t]], programs[of_parent[t]], rows, form.labels.columns)
    yield "ENDATA"


def _changes(
    program: Program, before: Program, rows: Sequence[str], columns: Sequence[str]
) -> Iterator[str]:
    # The usual 1e30 would make CBC drop the row's type, on which mpi-sppy fails.
    no_side = np.where(before.row_lower == -np.inf, NO_LIMIT, -NO_LIMIT)
    own = np.where(np.isinf(sides(program)), no_side, sides(program))
    # One line at least, since some readers lose a scenario that has none.
    for row in np.flatnonzero(own != sides(before)).tolist() or [0]:
        yield data_line(RHS_SET, rows[row], own[row])
    for column in np.flatnonzero(program.cost != before.cost).tolist():
        yield data_line(columns[column], OBJECTIVE, program.cost[column])
    changed_rows, changed_columns = (program.matrix != before.matrix).nonzero()
    if len(changed_rows):
        values = program.matrix[changed_rows, changed_columns]
        for row, column, value in zip(changed_rows, changed_columns, values, strict=True):
            yield data_line(columns[column], rows[row], value)
