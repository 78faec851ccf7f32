"""Solve a proximal subproblem without the kernel, by HiGHS's dual simplex from its last basis.

The term weights x + rho (x - average)^2 / 2 is replaced by tangents. An LP's solution x and
multiplier m of each variable then miss the true condition by

    error = x - average - (m - weights) / rho,

and x lies no further from the true step than that, in the norm of rho (Rockafellar 1976). Tangents
are laid anew around m, and closer together, until the error is of no account.

They are always centred on the last m. So the last basis stays dual feasible, whatever has become
of the weights, the average and rho.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.solve.backends.highs import Basis, Solver, Status, guessed_basis
from gridhedge.solve.checked.linear import Solution, solve_lp
from gridhedge.solve.checked.proof import FEASIBILITY, Dual, Primal
from gridhedge.solve.checked.refinement import denoised, within_reach
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.hedging.subproblems import Terms
from gridhedge.solve.multicut.distances import Metric
from gridhedge.solve.program import Pattern, Program, Stack
from gridhedge.solve.recourse.answers import Question
from gridhedge.solve.recourse.blocks import Layout

# Where tangents touch, in errors from the centre. Each becomes a column, its *segment*.
_ONE_SIDE = np.array([1, 2, 3, 5, 8, 16, 64, 1024]) / 4
_TOUCHES = np.concatenate([-_ONE_SIDE[::-1], [0], _ONE_SIDE])
_MIDDLE = len(_ONE_SIDE)
_EDGES = np.concatenate([[-np.inf], (_TOUCHES[1:] + _TOUCHES[:-1]) / 2, [np.inf]])
_LOWER = np.concatenate([-np.diff(_EDGES)[:_MIDDLE], _EDGES[[_MIDDLE]], np.zeros(_MIDDLE)])
_UPPER = -_LOWER[::-1]
_MOST_ROUNDS = 8
_STIFFER = 30
_FIRST_ERROR, _LEAST_ERROR = 0.1, 1e-8  # in typical sizes


@dataclass(frozen=True)
class _Warm:
    basis: Basis
    multipliers: Floats
    middle: Indices  # [variable]: the segment whose slope is nearest to its multiplier
    plan: Floats


class _Frame:
    """The rows and columns that are added to every scenario of one layout."""

    def __init__(self, layout: Layout, program: Program, stage: Program) -> None:
        first, count = layout.first, len(_TOUCHES)
        segments = np.zeros(first * count)
        wide = program.relaxed().with_columns(segments, segments, segments)
        height, width = len(stage.row_lower), len(program.cost)
        rows = sparse.hstack([stage.matrix, sparse.csr_array((height, len(wide.cost) - first))])
        minus = sparse.kron(sparse.eye_array(first), -np.ones((1, count)))
        ties = sparse.hstack([sparse.eye_array(first, width), minus])
        added = sparse.vstack([rows, ties], format="csr")
        self._pattern = Pattern(sparse.vstack([wide.matrix, added], format="csr"), wide.integer)
        self._added, self._stage = added.data, stage

        own, column = layout.scaling, layout.scaling.column[:first]
        largest = (abs(stage.matrix) @ column) if height else np.zeros(0)
        of_stage = 2.0 ** -np.rint(np.log2(np.where(largest > 0, largest, 1)))
        self.scaling = Scaling(
            row=np.concatenate([own.row, of_stage, 1 / column]),
            column=np.concatenate([own.column, np.repeat(column, count)]),
            objective=own.objective,
        )

    def program(
        self, own: Program, centre: Floats, slopes: Floats, lower: Floats, upper: Floats
    ) -> Program:
        """Return the LP with plan - its segments = centre. The other three are by segment."""
        stage, first = self._stage, len(centre)
        matrix, integer = self._pattern.side_by_side(1, np.append(own.matrix.data, self._added))
        return Program(
            cost=np.append(own.cost, slopes),
            offset=0.0,
            lower=np.concatenate([stage.lower, own.lower[first:], lower.ravel()]),
            upper=np.concatenate([stage.upper, own.upper[first:], upper.ravel()]),
            matrix=matrix,
            row_lower=np.concatenate([own.row_lower, stage.row_lower, centre]),
            row_upper=np.concatenate([own.row_upper, stage.row_upper, centre]),
            integer=integer,
        )


class TangentSteps:
    """Keeps each subproblem's basis from one step to the next. It takes no integers."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._solver = Solver(simplex_scale_strategy=0)
        self._frames: dict[Layout, _Frame] = {}
        self._warm: dict[int, _Warm] = {}

    def solve(
        self,
        index: int,
        layout: Layout,
        own: Program,
        terms: Terms,
        metric: Metric,
        tolerance: float,
    ) -> Solution:
        """Solve to an objective within `tolerance`. Its own rows and columns come first."""
        solve = partial(self._solve, index, layout, own, metric.size, tolerance)
        if index not in self._warm:  # a short step first halves the pivots
            solve(replace(terms, rho=_STIFFER * terms.rho), rounds=1)
        return solve(terms, rounds=_MOST_ROUNDS)

    def _solve(
        self,
        index: int,
        layout: Layout,
        own: Program,
        size: Floats,
        tolerance: float,
        terms: Terms,
        rounds: int,
    ) -> Solution:
        if layout not in self._frames:
            self._frames[layout] = _Frame(layout, own, self._workload.stage)
        frame, rho, first = self._frames[layout], terms.rho, len(size)
        basis, multipliers, middle = None, terms.weights, np.full(first, _MIDDLE)
        error = _FIRST_ERROR * size
        if warm := self._warm.get(index) or self._at_the_average(layout, own, terms.average):
            basis, multipliers, middle = warm.basis, warm.multipliers, warm.middle
            error = warm.plan - terms.average - (multipliers - terms.weights) / rho
        for _ in range(rounds):
            # An error in one variable can pass to any other.
            spread = np.sqrt(np.mean(rho * error**2) / rho) if first else error
            step = np.maximum(np.maximum(np.abs(error), spread), _LEAST_ERROR * size)[:, None]
            touch = (np.arange(len(_TOUCHES)) - middle[:, None] + _MIDDLE) % len(_TOUCHES)
            slopes = multipliers[:, None] + rho[:, None] * step * _TOUCHES[touch]
            centre = terms.average + (multipliers - terms.weights) / rho
            program = frame.program(own, centre, slopes, step * _LOWER[touch], step * _UPPER[touch])
            found = self._solved(program, frame.scaling, basis, tolerance)
            if found.status is Status.UNBOUNDED:  # the outermost tangents are too flat
                error = _TOUCHES[-1] * step[:, 0]
                continue
            if found.point is None or found.duals is None or found.basis is None:
                break
            plan, basis = found.point[:first], found.basis
            multipliers = -found.duals[len(found.duals) - first :]
            middle = np.abs(slopes - multipliers[:, None]).argmin(axis=1)
            self._warm[index] = _Warm(basis, multipliers, middle, plan)
            error = plan - terms.average - (multipliers - terms.weights) / rho
            if rho @ error**2 / 2 <= tolerance or (np.abs(error) <= _LEAST_ERROR * size).all():
                break
        return found

    def _at_the_average(self, layout: Layout, own: Program, average: Floats) -> _Warm | None:
        """Guess a first basis from the second stage at the average, which is quick to solve."""
        first, stage = len(average), self._workload.stage
        answers = self._workload.state.recourse.solve_batch(
            -1, layout, Stack.of([own]), Question(average)
        )
        if not answers.is_solved[0]:
            return None
        dual, primal = Dual.of(own, answers.duals[0]), Primal.of(own, answers.values[0])
        is_inside = (primal.values > own.lower) & (primal.values < own.upper)
        columns = (dual.reduced == 0) & (own.lower < own.upper)
        room = np.minimum(primal.activity - own.row_lower, own.row_upper - primal.activity)
        rows = room > FEASIBILITY * primal.row_size
        columns[:first] = is_inside[:first]
        segments = np.zeros((first, len(_TOUCHES)), bool)
        segments[:, _MIDDLE] = ~is_inside[:first]
        rows = np.concatenate([rows, np.ones(len(stage.row_lower), bool), np.zeros(first, bool)])
        basis = guessed_basis(np.append(columns, segments), rows)
        return _Warm(basis, -dual.reduced[:first], np.full(first, _MIDDLE), average)

    def _solved(
        self, program: Program, scaling: Scaling, basis: Basis | None, tolerance: float
    ) -> Solution:
        """Return HiGHS's first solution if duality confirms it, and else a refined one."""
        solver = self._solver
        if solver.solve(within_reach(scaling.apply(program)), basis) is Status.OPTIMAL:
            primal = Primal.of(program, scaling.users_values(denoised(solver.values, 1e-9)))
            dual = Dual.of(program, scaling.users_duals(denoised(solver.duals)))
            basis, error = solver.basis, primal.cost - dual.bound(program, primal.values)
            if primal.is_feasible(1e-6) and abs(error) <= tolerance:
                return Solution(Status.OPTIMAL, primal.values, duals=dual.duals, basis=basis)
        return solve_lp(program, basis)
