"""Nothing rests on the kernel's say, and its compiled checks are those of the reference."""

import numpy as np
import pytest
from many_scenarios import Listed, draw
from pytest import approx
from small_programs import program

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.kernel.library import Outcome, load_kernel
from gridhedge.solve.program import Stack
from gridhedge.solve.recourse import checks
from gridhedge.solve.recourse.answers import Question
from gridhedge.solve.recourse.blocks import Layout
from gridhedge.solve.recourse.by_kernel import KernelSolver
from gridhedge.solve.recourse.second_stage import Recourse
from gridhedge.solve.statistics import recording

# At the plan 1, the optimum is (1.6, 1.2) and costs 2.8. It falls by 0.4 for each unit of plan.
SCENARIO = program([0, 1, 1], [[1, 1, 2], [0, 3, 1]], [5, 6])
LAYOUT = Layout(SCENARIO, 1)


@pytest.mark.parametrize("seed", range(12))
def test_both_checks_judge_true_and_distorted_answers_alike(seed, monkeypatch):
    monkeypatch.setattr(checks, "repaired", lambda _, duals: duals)  # the kernel repairs none
    drawn, rng, verdicts = draw(seed), np.random.default_rng(seed), set()
    workload = make_workload(Listed(drawn.programs[:40], [1 / 40] * 40, drawn.first), Ranks())
    asked = Question(drawn.known, objective_size=1.0)
    for batch in workload.batches:
        stack, solver = workload.stack(batch), KernelSolver(load_kernel(Ranks()), batch.layout)
        values, duals, outcomes = solver.solve(0, stack, asked.plan)
        for array in values, duals:
            error = rng.choice([0, 0, 1e-5, 1], (len(batch), 1))
            array += error * rng.normal(size=array.shape) * (rng.random(array.shape) < 0.2)
        answer = values, duals, outcomes == Outcome.OPTIMAL
        reference = checks.check_answers(batch.layout, stack, asked, *answer)
        compiled = solver.check(stack, asked, *map(np.copy, answer))
        solved = reference.is_solved
        assert compiled.is_solved.tolist() == solved.tolist()
        assert compiled.cuts == approx(reference.cuts, rel=1e-12, abs=1e-12)
        for name in "cost", "cost_size", "values":
            assert getattr(compiled, name)[solved] == approx(getattr(reference, name)[solved])
        verdicts |= set(solved.tolist())
    assert verdicts == {True, False}


def solved(recourse):
    with recording() as recorder:
        stack, asked = Stack.of([SCENARIO] * 3), Question(np.ones(1))
        answers = recourse.solve_batch(0, LAYOUT, stack, asked)
        assert answers.is_solved.all() and answers.cost == approx([2.8] * 3)
        assert answers.cuts == approx(np.tile([3.2, -0.4], (3, 1, 1)))
        statistics = recorder.statistics(Ranks())
    return statistics.solves_by_block_solver, statistics.fallbacks


@pytest.mark.parametrize(
    ("part", "wrong", "fallback"),
    [
        (0, [0, 1, 1], "kernel_answer_refused"),  # values that are cheap and infeasible
        (0, [0, 2, 2], "kernel_answer_refused"),  # feasible and not optimal
        (0, np.nan, "kernel_answer_refused"),
        (1, [1, 1], "kernel_answer_refused"),  # duals whose cut would be false
        (1, np.nan, "kernel_answer_refused"),
        (1, np.inf, "kernel_answer_refused"),
        (2, Outcome.GAVE_UP, "kernel_gave_up"),
        (2, Outcome.UNBOUNDED, "kernel_gave_up"),
    ],
)
def test_highs_takes_a_scenario_on_which_the_kernel_fails(monkeypatch, part, wrong, fallback):
    def failing(*arguments, solve=KernelSolver.solve):
        answer = solve(*arguments)
        answer[part][1] = wrong
        return answer

    monkeypatch.setattr(KernelSolver, "solve", failing)
    assert solved(Recourse(load_kernel(Ranks()))) == ({"kernel": 2, "highs": 1}, {fallback: 1})


def test_a_kernel_that_keeps_failing_is_no_longer_asked(monkeypatch):
    def failing(*arguments, solve=KernelSolver.solve):
        values, duals, outcomes = solve(*arguments)
        return values, duals, np.full_like(outcomes, Outcome.GAVE_UP)

    monkeypatch.setattr(KernelSolver, "solve", failing)
    recourse = Recourse(load_kernel(Ranks()))
    assert [solved(recourse)[1] for _ in range(4)] == [
        {"kernel_gave_up": 3},
        {"kernel_gave_up": 3},
        {"kernel_gave_up": 3, "kernel_abandoned": 1},
        {},
    ]


def test_a_false_claim_of_infeasibility_is_not_believed(monkeypatch):
    def denying(*arguments, solve=KernelSolver.solve):
        values, duals, outcomes = solve(*arguments)
        return values, duals, np.full_like(outcomes, Outcome.INFEASIBLE)

    monkeypatch.setattr(KernelSolver, "solve", denying)
    recourse = Recourse(load_kernel(Ranks()))
    with recording() as recorder:
        assert recourse.solve(0, LAYOUT, SCENARIO, Question(np.ones(1))).cost == approx(2.8)
        assert recorder.statistics(Ranks()).fallbacks == {"scenario_as_one_lp": 1}


@pytest.mark.parametrize(("rows", "solver"), [(2, "kernel"), (1, "highs")])
def test_highs_takes_large_blocks(rows, solver):
    assert solved(Recourse(load_kernel(Ranks()), kernel_rows=rows)) == ({solver: 3}, {})
