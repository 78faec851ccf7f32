"""Scenarios that are solved together must answer as each does alone."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import with_plan
from many_scenarios import Listed, draw
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.backends.highs import Solver
from gridhedge.solve.decompose.passes import evaluate
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.decompose.verification import verified_answers
from gridhedge.solve.program import Program
from gridhedge.solve.recourse.answers import Question
from gridhedge.solve.settings import Settings


def cost_by_scipy(program, plan):
    fixed = with_plan(program.relaxed(), plan)
    rows = LinearConstraint(fixed.matrix[1:], fixed.row_lower[1:], fixed.row_upper[1:])
    found = milp(fixed.cost, bounds=Bounds(fixed.lower, fixed.upper), constraints=rows)
    return found.fun - fixed.cost[: len(plan)] @ plan if found.success else np.inf


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("solver", ["kernel", "highs"])
def test_each_cost_is_scipys_and_each_cut_lies_below_it_elsewhere(seed, solver):
    drawn, rng = draw(seed), np.random.default_rng(seed)
    programs, first = drawn.programs[:24], drawn.first
    workload = make_workload(
        Listed(programs, [1 / 24] * 24, first), Ranks(), Settings(cut_groups=2, block_solver=solver)
    )
    plan, other = rng.uniform(0, 7, (2, first))
    for batch in workload.batches:
        answers = workload.answer(batch, Question(plan))
        for place, index in enumerate(batch.members):
            cost = cost_by_scipy(programs[index], plan)
            assert (place in answers.infeasible) == (cost == np.inf)
            if cost < np.inf:
                cut = answers.cuts[place].sum(axis=0)
                assert answers.cost[place] == approx(cost, abs=1e-7)
                assert cut[0] + cut[1:] @ plan == approx(cost, abs=1e-7)
                assert cut[0] + cut[1:] @ other <= cost_by_scipy(programs[index], other) + 1e-7


def two_markets(demands, prices=(5.0, 3.0)):
    """A stock x is sold in two markets, each up to its demand. A tenth is lost in the second."""
    return Program(
        cost=np.array([1.0, -prices[0], -prices[1], 0.0]),
        offset=0.0,
        lower=np.zeros(4),
        upper=np.array([20.0, demands[0], np.inf, demands[1]]),
        matrix=sparse.csr_array([[-1.0, 1, 1, 0], [0, 0, 0.9, -1]]),
        row_lower=np.array([-np.inf, 0]),
        row_upper=np.zeros(2),
        integer=np.zeros(4, bool),
    )


def markets(count, prices=lambda _: (5.0, 3.0)):
    demands = np.random.default_rng(0).uniform(0, 15, (count, 2))
    demands[::7, 0] = 0  # so that a variable is fixed in some scenarios only
    programs = [two_markets(own, prices(k)) for k, own in enumerate(demands)]
    first = np.minimum(demands[:, 0], 10)
    second = np.minimum(demands[:, 1] / 0.9, 10 - first)
    revenue = (np.array([prices(k) for k in range(count)]) * np.column_stack([first, second])).sum(
        1
    )
    return make_workload(Listed(programs, [1 / count] * count, 1), Ranks()), 10 - revenue.mean()


def test_the_kernel_alone_solves_scenarios_that_share_matrix_and_costs(monkeypatch):
    monkeypatch.delattr(Solver, "solve")
    workload, expected = markets(4000)
    assert evaluate(workload, np.array([10.0])).cost == approx(expected, rel=1e-12)


def test_scenarios_with_their_own_costs_are_not_priced_with_anothers_basis():
    workload, _ = markets(400, prices=lambda k: (5.0, 3.0) if k % 2 else (2.0, 6.0))
    plan = np.array([10.0])
    costs = [cost_by_scipy(with_a_first_row(workload.program(k)), plan) for k in range(0, 400, 9)]
    found = np.zeros(400)
    for batch, answers in verified_answers(workload, plan):
        found[batch.members] = answers.cost - 10
    assert found[::9] == approx(costs, abs=1e-9)


def with_a_first_row(program):
    """`cost_by_scipy` leaves out the first."""
    rows = [0, *range(len(program.row_lower))]
    sides = {"row_lower": program.row_lower[rows], "row_upper": program.row_upper[rows]}
    return replace(program, matrix=program.matrix[rows], **sides)


def test_every_start_of_the_batches_is_spread_over_a_listing():
    """Of 40 x 100 outcomes, as SMPS lists them."""
    workload, _ = markets(4000)
    members = np.concatenate([batch.members for batch in workload.sample(0.25).batches])
    assert sorted(np.concatenate([batch.members for batch in workload.batches])) == [*range(4000)]
    assert (members // 100).mean() == approx(19.5, abs=3)
    assert (members % 100).mean() == approx(49.5, abs=3)
