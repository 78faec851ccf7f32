"""Long rows and columns are cut up for PIQP, and the LP stays the same."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

from gridhedge.solve.backends import direct
from gridhedge.solve.backends.short_lines import longest_safe, with_short_lines
from gridhedge.solve.backends.task import Task
from gridhedge.solve.program import Program


def covering(matrix, rng):
    rows, width = matrix.shape
    return Program(
        cost=rng.uniform(1, 2, width),
        offset=0.0,
        lower=np.zeros(width),
        upper=np.full(width, np.inf),
        matrix=sparse.csr_array(matrix),
        row_lower=rng.uniform(1, 2, rows),
        row_upper=np.full(rows, np.inf),
        integer=np.zeros(width, bool),
    )


@pytest.mark.parametrize("seed", range(4))
def test_values_and_multipliers_are_scipys(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(1, 2, (30, 40)) * (rng.random((30, 40)) < 0.15)
    matrix[seed], matrix[:, seed] = rng.uniform(0.1, 0.2, 40), rng.uniform(0.1, 0.2, 30)
    program = covering(matrix, rng)
    entries = with_short_lines(program, 8).matrix.toarray() != 0
    assert max(entries.sum(axis=0).max(), entries.sum(axis=1).max()) <= 8
    monkeypatch.setattr(direct, "longest_safe", lambda _: 8)
    found = direct.solve_here(Task(program, "piqp", gap=1e-9, seconds=60, abs_gap=0))
    theirs = linprog(program.cost, -matrix, -program.row_lower)
    assert found.values == approx(theirs.x, abs=1e-5)
    assert found.duals == approx(-theirs.ineqlin.marginals, abs=1e-5)


def test_no_sum_of_neighbours_overflows():
    """As in an extensive form of 2,000 scenarios, whose last rows share the first column."""
    size = 1_000_000
    matrix = sparse.eye_array(size, format="csr") + sparse.csr_array(
        (np.ones(2000), (np.arange(size - 2000, size), np.zeros(2000, int))), (size, size)
    )

    def largest_sum(program):
        rows, width = program.matrix.shape
        return ((width + np.arange(rows)) @ (program.matrix != 0)).max()

    program = covering(matrix, np.random.default_rng(0))
    assert (
        largest_sum(program) > 2**31 > largest_sum(with_short_lines(program, longest_safe(program)))
    )
