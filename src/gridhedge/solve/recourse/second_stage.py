"""Solve second stages for a given plan, block by block and from warm bases."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.backends.highs import Solver, Status
from gridhedge.solve.checked.integer import SOLVER_TOLERANCE, Aim, solve_program
from gridhedge.solve.checked.linear import Solution, solve_lp
from gridhedge.solve.checked.proof import FEASIBILITY, Primal
from gridhedge.solve.kernel.library import Kernel, Outcome
from gridhedge.solve.limits import Stopped, check_limits, is_overdue
from gridhedge.solve.program import Program, Stack
from gridhedge.solve.recourse.answers import Answers, Question, Response
from gridhedge.solve.recourse.blocks import Cuts, Layout
from gridhedge.solve.recourse.by_highs import HighsSolver
from gridhedge.solve.recourse.by_kernel import KernelSolver
from gridhedge.solve.recourse.checks import check_answers
from gridhedge.solve.recourse.feasibility import PhaseOne
from gridhedge.solve.statistics import Fallback, count_fallback, count_solves
from gridhedge.solve.work import with_its_work

_GAP_AT_LIMIT = 0.1  # of a scenario's MIP, so that a first plan is evaluated in the grace period
_MOST_LAG = 8  # solves that HiGHS takes over, beyond those of the kernel, before it gets them all


class Recourse:
    """A solver of second stages, which keeps the bases of every layout that it has met.

    The kernel takes the layouts whose pieces have up to `kernel_rows` rows. HiGHS takes the others,
    every scenario on which the kernel fails, and a whole layout on which it mostly fails.
    """

    def __init__(self, kernel: Kernel | None = None, kernel_rows: float = np.inf) -> None:
        self.kernel, self._kernel_rows = kernel, kernel_rows
        # Blocks come scaled, and HiGHS's own scaling takes as long as a warm solve.
        self._solver = Solver(simplex_scale_strategy=0, primal_feasibility_tolerance=FEASIBILITY)
        self._compiled: dict[Layout, KernelSolver | None] = {}
        self._lead = Counter[Layout]()  # the kernel's solves, less those that HiGHS took over
        self._highs: dict[Layout, HighsSolver] = {}
        self._phase_ones: dict[Layout, PhaseOne] = {}
        self.mip_work: dict[int, int] = {}  # of each scenario that needed a MIP for its last plan

    def solve_batch(self, key: int, layout: Layout, stack: Stack, asked: Question) -> Answers:
        """Solve and check a batch's LP relaxations, min q y with W y within the sides less T x.

        `key` names the batch's bases. A scenario that seems infeasible is left unsolved.
        """
        check_limits()
        if (compiled := self._kernel_solver(layout)) is None:
            return self._by_highs(key, layout, stack, asked)
        values, duals, outcomes = compiled.solve(key, stack, asked.plan)
        answers = compiled.check(stack, asked, values, duals, outcomes == Outcome.OPTIMAL)
        count_solves("kernel", by_kernel := int(answers.is_solved.sum()))
        if (is_left := ~answers.is_solved & (outcomes != Outcome.INFEASIBLE)).any():
            refused = int((outcomes[is_left] == Outcome.OPTIMAL).sum())
            count_fallback(Fallback.kernel_answer_refused, refused)
            count_fallback(Fallback.kernel_gave_up, int(is_left.sum()) - refused)
            answers.put_all(is_left, self._by_highs(key, layout, stack[is_left], asked))
        self._lead[layout] += by_kernel - int(answers.is_solved[is_left].sum())
        if self._lead[layout] <= -_MOST_LAG:
            count_fallback(Fallback.kernel_abandoned)
            self._compiled[layout] = None
        return answers

    def forget(self, layout: Layout) -> None:
        """Free what is kept of a layout that will not come again."""
        for kept in (self._compiled, self._lead, self._highs, self._phase_ones):
            kept.pop(layout, None)

    def suits_kernel(self, layout: Layout) -> bool:
        fits = (len(piece.rows) <= self._kernel_rows for piece in layout.pieces)
        return self.kernel is not None and all(fits)

    def _kernel_solver(self, layout: Layout) -> KernelSolver | None:
        if self.kernel is not None and layout not in self._compiled:
            fits = self.suits_kernel(layout)
            self._compiled[layout] = KernelSolver(self.kernel, layout) if fits else None
        return self._compiled.get(layout)

    def _by_highs(
        self, key: int, layout: Layout, stack: Stack, asked: Question, refined: bool = False
    ) -> Answers:
        if layout not in self._highs:
            self._highs[layout] = HighsSolver(self._solver, layout)
        values, duals, is_claimed = self._highs[layout].solve(key, stack, asked.plan, refined)
        if not is_claimed.any():
            return Answers.unsolved(layout, stack)
        answers = check_answers(layout, stack, asked, values, duals, is_claimed)
        count_solves("highs", int(answers.is_solved.sum()))
        return answers

    def solve(self, index: int, layout: Layout, program: Program, asked: Question) -> Response:
        """Solve one scenario. With integers, the cost is the MIP's and the cuts are the LP's."""
        known, relaxed = asked.known.get(index), Response(Status.LIMIT)
        try:
            relaxed = self._relaxed(index, layout, program, asked)
            if asked.is_relaxed or not layout.has_integers or relaxed.status is not Status.OPTIMAL:
                return relaxed
            fixed = layout.second_stage(program, asked.plan)
            if _is_integer_optimum(fixed, relaxed):
                self.mip_work.pop(index, None)
                return relaxed
            if (found := asked.solved.get(index)) is None:
                mip = partial(solve_mip, fixed, asked.tolerance, known is None and is_overdue())
                found, self.mip_work[index] = with_its_work(mip)
        except Stopped:
            fixed = layout.second_stage(program, asked.plan)
            if known is None or not Primal.of(fixed, known).is_feasible(asked.tolerance):
                raise
            found = Solution(Status.LIMIT)
        if known is not None and found.status is Status.LIMIT:
            primal = Primal.of(fixed, known)
            if primal.cost < found.cost and primal.is_feasible(asked.tolerance):
                count_fallback(Fallback.known_solution_kept)
                found = Solution(Status.LIMIT, primal.values, primal.cost, primal.cost_size)
        if found.values is None or found.status is Status.UNBOUNDED:
            return Response(found.status)
        is_proven = found.status is Status.OPTIMAL and found.is_proven
        response = _response(found, relaxed.cuts, relaxed.duals)
        return replace(response, integer_bound=found.bound, is_proven=is_proven)

    def _relaxed(self, index: int, layout: Layout, program: Program, asked: Question) -> Response:
        """Solve the relaxation as a batch of one; failing that, by checked pieces or as one LP."""
        stack = Stack.of([program])
        found = self.solve_batch(index, layout, stack, asked)
        if not found.is_solved[0] and (proof := self._infeasibility(index, layout, program, asked)):
            return Response(Status.INFEASIBLE, cuts=proof)
        if not found.is_solved[0] and len(layout.pieces) > 1:
            count_fallback(Fallback.blocks_refined)
            found = self._by_highs(index, layout, stack, asked, refined=True)
        if found.is_solved[0]:
            cuts = Cuts(found.cuts[0, :, 0], found.cuts[0, :, 1:])
            cost, size, values = found.cost[0], found.cost_size[0], found.values[0]
            return Response(Status.OPTIMAL, cost, size, cuts, values, found.duals[0])
        count_fallback(Fallback.scenario_as_one_lp)
        fixed = layout.second_stage(program.relaxed(), asked.plan)
        solution = solve_lp(fixed, tolerance=asked.tolerance)
        return _with_cuts(layout, fixed, solution, solution.values)

    def _infeasibility(
        self, index: int, layout: Layout, program: Program, asked: Question
    ) -> Cuts | None:
        """Return cuts that prove the plan infeasible in a scenario, if phase one finds any."""
        if layout not in self._phase_ones:
            self._phase_ones[layout] = PhaseOne(self._solver, layout)
        fixed = layout.second_stage(program.relaxed().costless(), asked.plan)
        bounds = layout.with_plan_in_sides(fixed, asked.plan)
        return self._phase_ones[layout].cuts(index, fixed, bounds, asked.tolerance)


def recession_function(layout: Layout, program: Program, ray: Floats) -> Response:
    """Return the recession function, lim Q(x + t ray) / t, with cuts of that slope along it."""
    found = solve_lp(layout.second_stage(program.recession(), ray))
    return _with_cuts(layout, program, found, np.zeros(len(program.cost)))


def solve_mip(program: Program, tolerance: float, is_late: bool = False) -> Solution:
    """Solve exactly, or to a loose gap if a limit has passed. An open gap has the status LIMIT."""
    exact = Aim(is_lean=True)
    if not is_late:
        return solve_program(program, exact, tolerance=tolerance)
    count_fallback(Fallback.mip_loose_at_limit)
    found = solve_program(program, replace(exact, gap=_GAP_AT_LIMIT), tolerance=tolerance)
    if found.status is Status.OPTIMAL and not exact.is_met(found, found.bound, SOLVER_TOLERANCE):
        return replace(found, status=Status.LIMIT)
    return found


def _is_integer_optimum(program: Program, relaxed: Response) -> bool:
    assert relaxed.values is not None
    values = relaxed.values[program.integer]
    return relaxed.is_proven and bool((values == np.rint(values)).all())


def _with_cuts(layout: Layout, program: Program, found: Solution, near: Floats | None) -> Response:
    """Add an LP's optimality or feasibility cuts, with an allowance for rounding at `near`."""
    if found.duals is None or near is None:
        return Response(found.status)
    if found.status is Status.INFEASIBLE:
        return Response(found.status, cuts=layout.cuts(program.costless(), found.duals, near))
    return _response(found, layout.cuts(program, found.duals, near), found.duals)


def _response(found: Solution, cuts: Cuts | None, duals: Floats | None) -> Response:
    cost, size = found.cost, found.cost_size
    return Response(Status.OPTIMAL, cost, size, cuts, found.values, duals, found.is_proven)
