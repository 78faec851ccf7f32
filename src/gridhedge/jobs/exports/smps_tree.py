"""Arrange a tree as SMPS has it: a core of one path, and scenarios that branch from each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from gridhedge.arrays import Indices
from gridhedge.errors import InputError
from gridhedge.jobs.exports.portable import portable
from gridhedge.jobs.exports.smps_names import smps_labels
from gridhedge.solve.program import NO_LIMIT, Labels, Program, entry_places
from gridhedge.solve.tree.tree import Stage, Tree


@dataclass(frozen=True)
class SmpsTree:
    """Each programme has its stage's rows and the core's columns, with costs only on its own."""

    programs: list[list[Program]]  # [stage][branch]
    labels: Labels
    rows: Indices  # [stage + 1]: where each one's start in the core, as do its columns
    columns: Indices

    @staticmethod
    def of(tree: Tree) -> "SmpsTree":
        parts = [_portable(tree, t) for t in range(len(tree.stages))]
        given = [len(stage.state) for stage in tree.stages]
        owns = [labels.columns[n:] for n, (_, labels) in zip(given, parts, strict=True)]
        columns = np.cumsum([0, *map(len, owns)])
        programs, before = [], np.zeros(0, int)
        for t, (stage, (own, _)) in enumerate(zip(tree.stages, parts, strict=True)):
            before = np.append(before[stage.state], np.arange(*columns[t : t + 2]))
            programs.append([_widened(program, before, int(columns[-1])) for program in own])
        rows = [labels.rows for _, labels in parts]
        labels = Labels(*([name for own in names for name in own] for names in (rows, owns)))
        starts = np.cumsum([0, *map(len, rows)])
        return SmpsTree(programs, smps_labels(labels, int(columns[1])), starts, columns)

    def core(self) -> Program:
        """Return the path of each stage's first branch."""
        firsts = [own[0] for own in self.programs]
        spans = list(map(slice, self.columns[:-1], self.columns[1:]))
        by_column = {
            name: np.concatenate([getattr(p, name)[s] for p, s in zip(firsts, spans, strict=True)])
            for name in ("cost", "lower", "upper", "integer")
        }
        return Program(
            offset=0.0,
            matrix=sparse.vstack([program.matrix for program in firsts], format="csr"),
            row_lower=np.concatenate([program.row_lower for program in firsts]),
            row_upper=np.concatenate([program.row_upper for program in firsts]),
            **by_column,
        )


def branchings(tree: Tree) -> Iterator[tuple[int, int | None, int, Sequence[int], Sequence[int]]]:
    """Yield each scenario, its parent, its stage of branching, its branches and its parent's.

    A scenario's parent is the one of the leaf before, and the first has the core.
    """
    scenarios = np.argsort(tree.leaf_of)
    paths = np.array(tree.ancestors(scenarios))
    branches = np.array([n.branch[path] for n, path in zip(tree.nodes, paths, strict=True)]).T
    stages = np.append(1, (paths[:, 1:] != paths[:, :-1]).argmax(axis=0))
    parent, of_parent = None, [0] * len(tree.stages)
    for scenario, stage, own in zip(
        scenarios.tolist(), stages.tolist(), branches.tolist(), strict=True
    ):
        yield scenario, parent, stage, own, of_parent
        parent, of_parent = scenario, own


def _portable(tree: Tree, t: int) -> tuple[list[Program], Labels]:
    """Return a stage's programmes with one shape, a row and a column at least, and no constant."""
    stage: Stage = tree.stages[t]
    programs, labels = [branch.program for branch in stage.branches], stage.branches[0].labels
    for program in programs:
        is_alike = np.array_equal(program.integer, programs[0].integer)
        if not is_alike or program.matrix.shape != programs[0].matrix.shape:
            raise InputError(
                f"SMPS needs the nodes of a stage to have one shape, and those of stage {t + 1} "
                "have not; export the extensive form instead, with --out FILE.mps"
            )
    programs, labels = portable(programs, labels)
    # A row's type is the core's, so a side that a node lacks becomes one that is out of reach.
    has_lower = np.any([program.row_lower > -np.inf for program in programs], axis=0)
    has_upper = np.any([program.row_upper < np.inf for program in programs], axis=0)
    programs = [
        replace(
            program,
            row_lower=np.maximum(program.row_lower, np.where(has_lower, -NO_LIMIT, -np.inf)),
            row_upper=np.minimum(program.row_upper, np.where(has_upper, NO_LIMIT, np.inf)),
        )
        for program in programs
    ]
    if len(labels.columns) == len(stage.state) or any(program.offset for program in programs):
        one = np.ones(1)
        programs = [replace(p.with_columns(p.offset * one, one, one), offset=0.0) for p in programs]
        labels = replace(labels, columns=[*labels.columns, f"constant_{t + 1}"])
    if not labels.rows:
        empty = sparse.csr_array((1, len(labels.columns)))
        programs = [program.with_rows(empty, np.zeros(1), np.zeros(1)) for program in programs]
        labels = replace(labels, rows=[f"stage_{t + 1}"])
    return programs, labels


def _widened(program: Program, places: Indices, width: int) -> Program:
    """Return the programme with its columns at these places among so many."""
    row, column = entry_places(program.matrix)
    shape = len(program.row_lower), width
    arrays: dict[str, Any] = {}
    for name in "cost", "lower", "upper", "integer":
        arrays[name] = np.zeros(width, getattr(program, name).dtype)
        arrays[name][places] = getattr(program, name)
    matrix = sparse.csr_array((program.matrix.data, (row, places[column])), shape)
    return replace(program, matrix=matrix, **arrays)
