"""Check a batch's second-stage solutions, and make their cuts.

This is the reference for the kernel's c/check.c, which must do the same.
"""

import numpy as np

from gridhedge.arrays import Floats, Mask
from gridhedge.solve.checked.proof import AGREEMENT, FEASIBILITY, LAST_DIGITS, Primal
from gridhedge.solve.checked.repair import repaired
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse.answers import Answers, Question
from gridhedge.solve.recourse.blocks import Layout


def check_answers(
    layout: Layout, stack: Stack, asked: Question, values: Floats, duals: Floats, is_claimed: Mask
) -> Answers:
    """Return the answers that a solver's values and duals give, which may be any finite numbers.

    A claimed scenario counts as solved only if its values meet every row, and its cuts at the plan
    sum to their cost.
    """
    count, joined, plan = len(stack), layout.repeated(len(stack)), asked.plan
    fixed = joined.second_stage(stack.joined().relaxed(), plan)
    primal = Primal.of(fixed, values.ravel())
    terms = (fixed.cost * primal.values).reshape(count, -1)
    cost, cost_size = terms.sum(axis=1), np.abs(terms).sum(axis=1)
    cuts = joined.cuts(fixed, duals.ravel(), primal.values)
    allowance = AGREEMENT * np.maximum(cost_size, asked.objective_size)
    is_solved = is_claimed & _meets_rows(layout, stack.like(fixed), primal, allowance)
    if np.isinf(cuts.intercept.reshape(count, -1)[is_solved]).any():
        # Rounding has left a free variable, such as a voltage angle, a tiny reduced cost.
        duals = repaired(fixed, duals.ravel()).reshape(count, -1)
        cuts = joined.cuts(fixed, duals.ravel(), primal.values)
    is_solved &= np.abs(cost - cuts.at(plan).reshape(count, -1).sum(axis=1)) <= allowance
    table = cuts.table(joined.blocks).reshape(count, layout.blocks, -1)
    table[~is_solved], table[~is_solved, :, 0] = 0, -np.inf
    values, stage_cost = primal.values.reshape(count, -1), stack.leading_costs(layout.first)
    return Answers.of_lps(is_solved, cost, cost_size, values, duals, table, stage_cost)


def _meets_rows(layout: Layout, stack: Stack, primal: Primal, allowance: Floats) -> Mask:
    """Return which scenarios violate no row by the tolerance, or by enough to hide a cost."""
    violated = np.flatnonzero(primal.violation > LAST_DIGITS * primal.row_size)
    if not len(violated):
        return np.ones(len(stack), bool)
    scenario, row = np.divmod(violated, len(layout.scaling.row))
    violation, price = (
        primal.violation[violated],
        np.abs(stack.cost * layout.scaling.column).max(axis=1),
    )
    hidden = price * np.bincount(scenario, layout.scaling.row[row] * violation, len(stack))
    meets = hidden <= allowance
    meets[scenario[violation > FEASIBILITY * primal.row_size[violated]]] = False
    return meets
