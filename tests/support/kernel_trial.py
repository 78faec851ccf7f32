"""Set the kernel against HiGHS on random LPs and QPs that are awkward for a simplex method.

As a script it runs seeds FROM to TO, with the kernel of any LIBRARY in place of the usual one:

    python tests/support/kernel_trial.py 0 2000 [LIBRARY]
"""

import collections
import ctypes
import itertools
import sys
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.kernel.library import Outcome, load_kernel, with_signatures
from gridhedge.solve.kernel.subproblems import SubproblemSolver
from gridhedge.solve.program import Program, Stack
from gridhedge.solve.recourse.answers import Question
from gridhedge.solve.recourse.blocks import Layout
from gridhedge.solve.recourse.by_kernel import KernelSolver
from gridhedge.solve.recourse.checks import check_answers

KINDS = ("plain", "degenerate", "badly scaled", "infeasible", "unbounded", "singular")
USUAL_OUTCOME = {"infeasible": Outcome.INFEASIBLE, "unbounded": Outcome.UNBOUNDED}
SCENARIOS = 3


def draw_matrix(rng, kind):
    """Column 0 is the plan. A chain of entries makes one LP of the others."""
    rows = int(rng.integers(3, rng.choice([8, 30, 140])))
    columns = rows + int(rng.integers(1, 2 * rows))
    shape, density = (rows, 1 + columns), rng.choice([2, 5, 12]) / columns
    is_entry = rng.random(shape) < density
    for step in range(columns):
        is_entry[step % rows, 1 + step] = is_entry[step % rows, 1 + (step + 1) % columns] = True
    is_entry[0] |= rng.random() < 0.3  # a full row
    matrix = is_entry * rng.choice([-1.0, 1.0], shape)
    if kind != "degenerate":
        matrix *= rng.integers(1, 40, shape) / 8
    if kind == "singular":
        matrix = np.hstack([matrix, -2 * matrix[:, 1:4], matrix[:, 1:3] + matrix[:, 2:4]])
        matrix = np.vstack([matrix, matrix[:2], matrix[:2] - 3 * matrix[1:3]])
    if kind == "infeasible":
        matrix = np.vstack([matrix, matrix[0] + 64 * matrix[1]])
    if kind == "unbounded":
        matrix = np.hstack([matrix, -matrix[:, -1:]])
    return matrix


def draw_limits(rng, point, multipliers):
    """Return limits that the point meets, and that are finite where a multiplier needs one."""
    below, above = rng.choice([0, 0, 1, 4, np.inf], (2, len(point)))
    below[(multipliers > 0) & np.isinf(below)] = 1
    above[(multipliers < 0) & np.isinf(above)] = 1
    return point - below, point + above


def draw_program(rng, matrix, kind):
    """Feasible at the plan 0 and bounded, unless its kind says otherwise."""
    rows, columns = matrix.shape
    most = 1 if kind == "degenerate" else 9
    point, reduced = rng.integers(-most, most + 1, (2, columns)) * (rng.random((2, columns)) < 0.6)
    duals = rng.integers(-most, most + 1, rows) * (rng.random(rows) < 0.6)
    point[0] = 0
    lower, upper = draw_limits(rng, point, reduced)
    row_lower, row_upper = draw_limits(rng, matrix @ point, duals)
    cost = reduced + duals @ matrix
    if kind == "infeasible":  # the last row asks for more than the two that it sums allow
        row_upper[:2] = (matrix @ point)[:2]
        row_lower[-1], row_upper[-1] = matrix[-1] @ point + 1, np.inf
    if kind == "unbounded":  # the last two columns cancel in every row
        upper[-2:], cost[-1] = np.inf, -cost[-2] - 1
    integer = np.zeros(columns, bool)
    return Program(cost, 0.0, lower, upper, sparse.csr_array(matrix), row_lower, row_upper, integer)


def rescaled(program, row, column):
    matrix = sparse.csr_array(program.matrix * row[:, None] * column)
    bounds = {"lower": program.lower / column, "upper": program.upper / column}
    sides = {"row_lower": program.row_lower * row, "row_upper": program.row_upper * row}
    return replace(program, cost=program.cost * column, matrix=matrix, **bounds, **sides)


def by_highs(program, plan):
    """Return the outcome and the second stage's cost."""
    lower, upper = np.append(plan, program.lower[1:]), np.append(plan, program.upper[1:])
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    limits = {"bounds": Bounds(lower, upper), "constraints": rows}
    found = milp(np.append(0, program.cost[1:]), **limits)
    if found.success:
        return Outcome.OPTIMAL, found.fun
    is_feasible = milp(0 * program.cost, **limits).success
    return (Outcome.UNBOUNDED, -np.inf) if is_feasible else (Outcome.INFEASIBLE, np.inf)


def trial(kernel, seed, kind):
    """Solve some scenarios from no basis, from their own, and from random statuses.

    Asserts that every claim is HiGHS's, and returns the count of each.
    """
    rng, tally = np.random.default_rng([seed, KINDS.index(kind)]), collections.Counter()
    matrix, programs = draw_matrix(rng, kind), []
    for _ in range(SCENARIOS):
        changed = rng.choice([1, 2], (len(matrix), 1)) if kind == "plain" else 1
        programs.append(draw_program(rng, matrix * changed, kind))
    given = programs
    if kind == "badly scaled":
        row, column = (10 ** rng.uniform(-7, 7, size) for size in matrix.shape)
        given = [rescaled(program, row, np.append(1, column[1:])) for program in programs]
    layout, stack = Layout(given[0], 1), Stack.of(given)
    layout.note_bounds(stack)
    solver = KernelSolver(kernel, layout)
    for start, plan in ("none", np.zeros(1)), ("own", np.ones(1) / 4), ("random", np.zeros(1)):
        if start == "random":
            for bases in solver._bases.values():
                bases[:] = rng.integers(0, 256, bases.shape)
        values, duals, outcomes = solver.solve(0, stack, plan)
        asked, is_claimed = Question(plan, objective_size=1e3), outcomes == Outcome.OPTIMAL
        reference = check_answers(layout, stack, asked, values, duals, is_claimed)
        compiled = solver.check(stack, asked, values, duals, is_claimed)
        for k, program in enumerate(programs):
            (expected, cost), found = by_highs(program, plan), Outcome(outcomes[k])
            case = f"seed {seed}, {kind}, start {start}, scenario {k}"
            assert found in (expected, Outcome.GAVE_UP), f"{case}: {found!r}, not {expected!r}"
            if found is Outcome.OPTIMAL:
                assert abs(reference.cost[k] - cost) <= 1e-6 * (1 + abs(cost)), case
                tally["refused"] += not compiled.is_solved[k]
            assert reference.is_solved[k] or not compiled.is_solved[k], case
            tally[found.name] += 1
    return tally


def least_cost(program, cost):
    """Return HiGHS's minimum of any cost over a programme's feasible points, or None."""
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    return milp(cost, bounds=Bounds(program.lower, program.upper), constraints=rows).fun


def qp_trial(kernel, seed, kind):
    """Take three proximal steps, each from the last one's end, and return the count of each claim.

    A feasible point solves a convex QP just if it solves the LP whose cost is its gradient.
    """
    rng, tally = np.random.default_rng([seed, KINDS.index(kind), 1]), collections.Counter()
    matrix = draw_matrix(rng, kind)
    programs = given = [draw_program(rng, matrix, kind) for _ in range(SCENARIOS)]
    first, unit = int(rng.integers(1, matrix.shape[1] - 1)), np.ones(matrix.shape[1])
    if kind == "badly scaled":
        row, unit = (10 ** rng.uniform(-5, 5, size) for size in matrix.shape)
        given = [rescaled(program, row, unit) for program in programs]
    layout, stack, size = Layout(given[0], first), Stack.of(given), unit[:first]
    solver = SubproblemSolver(kernel, layout.matrix, layout.scaling, first)
    starts = solver.starts_at(stack, np.zeros(first))
    for step in range(3):
        weights, average = rng.normal(0, 3, (SCENARIOS, first)), rng.normal(0, 3, first)
        rho = 10 ** rng.uniform(-2, 2, first)
        claims = solver.proximal(stack, weights * size, rho * size**2, average / size, starts)
        for k, program in enumerate(programs):
            found, values = Outcome(claims.outcomes[k]), claims.values[k] * unit
            case = f"seed {seed}, {kind}, step {step}, scenario {k}"
            assert found in (USUAL_OUTCOME.get(kind, Outcome.OPTIMAL), Outcome.GAVE_UP), case
            if found is Outcome.OPTIMAL:
                gradient = program.cost.astype(float)
                gradient[:first] += weights[k] + rho * (values[:first] - average)
                room = 1e-5 * (1 + np.abs(values).max())
                for low, value, high in (
                    (program.lower, values, program.upper),
                    (program.row_lower, program.matrix @ values, program.row_upper),
                ):
                    assert (low - room <= value).all() and (value <= high + room).all(), case
                # Within a box, since rounding would make a free direction look like a ray.
                lower, upper = np.clip([program.lower, program.upper], values - 1, values + 1)
                least = least_cost(replace(program, lower=lower, upper=upper), gradient)
                assert gradient @ values - least <= 1e-5 * (1 + np.abs(gradient).sum()), case
            tally[found.name] += 1
    return tally


if __name__ == "__main__":
    first, end, *library = sys.argv[1:]
    kernel = with_signatures(ctypes.CDLL(*library)) if library else load_kernel(Ranks())
    for run, kind in itertools.product((trial, qp_trial), KINDS):
        tallies = (run(kernel, seed, kind) for seed in range(int(first), int(end)))
        print(run.__name__, kind, dict(sum(tallies, collections.Counter())), flush=True)
