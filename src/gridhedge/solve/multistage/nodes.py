"""Solve the children of nodes. Each is a second stage, whose plan is its parent's state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridhedge.arrays import Floats, Indices
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import share
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.conflicts import scenario_error
from gridhedge.solve.checked.integer import Aim, solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import ROUNDING
from gridhedge.solve.decompose.workload import SAVED_PLAN_TOLERANCE
from gridhedge.solve.kernel.library import load_kernel
from gridhedge.solve.limits import check_limits
from gridhedge.solve.multistage.cuts import Futures
from gridhedge.solve.program import Labels, Program, Stack
from gridhedge.solve.recourse.answers import Answers, Question, Response
from gridhedge.solve.recourse.blocks import Cuts, Layout, Layouts
from gridhedge.solve.recourse.second_stage import Recourse
from gridhedge.solve.settings import Settings
from gridhedge.solve.statistics import Fallback, Phase, count_fallback, phase
from gridhedge.solve.tree.tree import Tree

# A parent meets its feasibility cuts more closely than its children ask, or a cut would return.
_TOLERANCE = SAVED_PLAN_TOLERANCE / 10
_FIRST_BOX, _WIDEST_BOX = 4.0, 2.0**24  # in the largest of a node's finite limits
Change = Callable[[int, int, Program], Program]  # of a branch's programme, given stage and branch


@dataclass(frozen=True)
class Visits:
    """Distinct pairs of a stage's branching and a state. Nodes that have the same share one."""

    branching: Indices
    states: Floats  # [visit, state]
    probability: Floats

    @staticmethod
    def of_root() -> "Visits":
        return Visits(np.zeros(1, int), np.zeros((1, 0)), np.ones(1))

    def __len__(self) -> int:
        return len(self.branching)

    def __getitem__(self, which: Indices) -> "Visits":
        return Visits(self.branching[which], self.states[which], self.probability[which])


@dataclass(frozen=True)
class Reply:
    """The solutions of one visit's children. They mean nothing unless it is feasible."""

    decisions: Floats  # [child, variable]; leaves have none
    cost: Floats  # [child]: its own, without its future's
    cost_size: Floats
    optimality_cuts: Floats  # [group, intercept then slopes]; one that is missing is minus infinity
    feasibility_cuts: Floats
    infeasible: list[int]  # branches
    is_proven: bool = True  # whether no cheaper solution exists


@dataclass(frozen=True)
class _Family:
    """Children that have one future and one layout."""

    places: Indices  # among their parent's children
    stack: Stack
    layout: Layout
    cuts: int  # of their future, when they were made
    is_bounded: bool  # whether their values include a bound on their future's cost


class NodeSolver:
    """Shares a stage's visits among the ranks, which all call `solve` and get all its replies."""

    def __init__(self, tree: Tree, ranks: Ranks, settings: Settings) -> None:
        self.tree, self.ranks, self.settings = tree, ranks, settings
        self.futures = Futures(tree, settings.nested_cut_groups)
        kernel = load_kernel(ranks) if settings.block_solver == "kernel" else None
        self._recourse = Recourse(kernel, settings.kernel_rows)
        self._families: dict[tuple[int, int], dict[int, list[_Family]]] = {}  # and then by future
        self._boxes: dict[tuple[int, int], float] = {}
        self._change: Change | None = None
        self._objective_size, self._solves = 0.0, 0
        ranks.each(self._group_leaves)

    @property
    def sign(self) -> float:
        return -1.0 if self.tree.maximise else 1.0

    @property
    def first(self) -> int:
        """The size of the largest state."""
        return max(len(stage.state) for stage in self.tree.stages)

    @property
    def passes(self) -> float:
        """Solves of nodes so far, over the number of nodes. All ranks call this."""
        solves = float(self.ranks.sum(np.array([self._solves], float))[0])
        return solves / sum(map(len, self.tree.nodes))

    def change_programs(self, change: Change) -> None:
        """From now on, solve the programmes that `change` makes of all but the leaves'."""
        self._change = change
        for key in [key for key in self._families if key[0] < self.tree.last]:
            for families in self._families.pop(key).values():
                self._forget(families)

    def program(self, t: int, branch: int) -> Program:
        """Return a branch's programme with its future's cuts. Further columns follow its own."""
        own = self.tree.stages[t].branches[branch]
        if t == self.tree.last:
            return own.program
        program = self._change(t, branch, own.program) if self._change else own.program
        return self.futures[t + 1][own.future].added_to(program, self.tree.stages[t + 1].state)

    @phase(Phase.master)
    def solve_root(self, aim: Aim) -> Solution:
        """Return the root's solution, which has a bound only if the cuts enclose it."""

        def work() -> Solution:
            self._solves += 1
            found = solve_program(program := self.program(0, 0), aim)
            if found.status is Status.UNBOUNDED:
                found = replace(self._in_a_box(0, 0, program), bound=-np.inf)
            is_bounded = self.futures[1][0].is_bounded
            return replace(found, basis=None, bound=found.bound if is_bounded else -np.inf)

        return self.ranks.on_root(work)

    @phase(Phase.passes)
    def solve(self, t: int, visits: Visits) -> list[Reply]:
        ranks, numbers = self.ranks, visits.branching.tolist()
        owners = min(ranks.size, len(visits))
        own = share(ranks.rank, len(visits), owners) if ranks.rank < owners else range(0)
        replies = ranks.each(lambda: [self._reply(t, numbers[k], visits.states[k]) for k in own])
        replies = [reply for part in ranks.gather(replies) for reply in part]
        sizes = [reply.cost_size.min() for reply in replies]
        self._objective_size = max(self._objective_size, float(visits.probability @ sizes))
        return replies

    def _reply(self, t: int, number: int, state: Floats) -> Reply:
        stage, future = self.tree.stages[t], self.futures[t][number]
        branches, point = stage.branching(number), np.append(1, state)
        decisions = np.zeros((len(branches), len(stage.variables)))
        cost, cost_size = np.zeros((2, len(branches)))
        cuts, is_proven = np.zeros((future.groups, len(point))), True
        feasibility_cuts, infeasible = [np.zeros((0, len(point)))], []
        own = slice(len(state), None if t == self.tree.last else len(state) + len(stage.variables))
        for family in self._families_of(t, number):
            places, stack = family.places, family.stack
            answers = self._answer(t, branches, family, state)
            for place, found in answers.infeasible.items():
                infeasible.append(branches[places[place]])
                if found is not None:
                    feasibility_cuts.append(_violated(found, point))
            terms = stack.cost[:, own] * answers.values[:, own]
            cost[places] = terms.sum(axis=1) + stack.offset
            cost_size[places] = np.abs(terms).sum(axis=1) + np.abs(stack.offset)
            decisions[places] = answers.values[:, own][:, : decisions.shape[1]]
            is_proven &= bool(answers.is_proven.all())

            weight, each = stage.probability[branches.start + places], answers.cuts.sum(axis=1)
            each[:, 0] += stack.offset if family.is_bounded else -np.inf
            groups = future.group_of_branch[places[weight > 0]]
            np.add.at(cuts, groups, weight[weight > 0, None] * each[weight > 0])
        found_cuts = np.vstack(feasibility_cuts)
        return Reply(decisions, cost, cost_size, cuts, found_cuts, infeasible, is_proven)

    def _answer(self, t: int, branches: range, family: _Family, state: Floats) -> Answers:
        """Solve a family all at once, and then one by one if need be."""
        layout, stack, recourse = family.layout, family.stack, self._recourse
        asked = Question(state, self._objective_size, tolerance=_TOLERANCE)
        self._solves += len(stack)
        if layout.has_integers:
            answers = Answers.unsolved(layout, stack)
        else:
            answers = recourse.solve_batch(branches[family.places[0]], layout, stack, asked)
        for place in np.flatnonzero(~answers.is_solved).tolist():
            branch, program = branches[family.places[place]], stack.program(place)
            response = recourse.solve(branch, layout, program, asked)
            if response.status is Status.UNBOUNDED and (
                t < self.tree.last or not self.tree.stages[t].probability[branch]
            ):
                found = self._in_a_box(t, branch, layout.second_stage(program, state))
                response = Response(found.status, found.cost, found.cost_size, values=found.values)
            if response.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                raise self.failure(t, branch, state)
            answers.put(place, response)
        return answers

    def _in_a_box(self, t: int, branch: int, program: Program) -> Solution:
        """Solve a node that its cuts do not bound yet, in a box that doubles each time.

        The solution proves nothing. It serves to get cuts from far out.
        """
        count_fallback(Fallback.node_boxed)
        stage, inside = self.tree.stages[t], solve_program(program.costless())
        if inside.point is None:
            return inside
        box = self._boxes[t, branch] = min(
            2 * self._boxes.get((t, branch), _FIRST_BOX), _WIDEST_BOX
        )
        own = stage.branches[branch].program
        limits = np.abs(
            np.concatenate([own.row_lower, own.row_upper, inside.point[: len(own.cost)]])
        )
        room = np.full(len(program.cost), np.inf)
        room[: len(own.cost)] = box * limits[np.isfinite(limits)].max(initial=1)
        lower = np.maximum(program.lower, inside.point - room)
        upper = np.minimum(program.upper, inside.point + room)
        return solve_program(replace(program, lower=lower, upper=upper), Aim(is_rough=True))

    def failure(self, t: int, branch: int, state: Floats, when: str = "") -> Exception:
        """Return the error that explains why a branch has no solution from this state."""
        own, node = self.tree.stages[t].branches[branch], self.tree.nodes[t].branch == branch
        program = self.program(t, branch).holding(np.ones(len(state), bool), state)
        rows, columns = own.labels.rows, own.labels.columns
        labels = Labels(
            [*rows, *["what later stages need"] * (len(program.row_lower) - len(rows))],
            [*columns, *["the later stages' cost"] * (len(program.cost) - len(columns))],
        )
        name = self.tree.names(t)[int(node.argmax())]
        return scenario_error(name, program, labels, solve_program(program), when, "node")

    def _group_leaves(self) -> None:
        """All leaves share their layouts, which must see every programme before a first solve."""
        last, leaves = self.tree.last, self.tree.stages[-1]
        layouts = Layouts(len(leaves.state))
        for number in range(leaves.branchings):
            own = self._grouped(last, number, leaves.branching(number), layouts)
            self._families[last, number] = {0: own}

    def _families_of(self, t: int, number: int) -> list[_Family]:
        """Return a branching's families, and make anew those whose future has gained cuts."""
        stage, known = self.tree.stages[t], self._families.setdefault((t, number), {})
        branches = np.array(stage.branching(number))
        for future in np.unique(stage.future[branches]).tolist() if t < self.tree.last else []:
            if future not in known or known[future][0].cuts < len(self.futures[t + 1][future].cuts):
                self._forget(known.get(future, []))
                own = branches[stage.future[branches] == future].tolist()
                known[future] = self._grouped(t, number, own, Layouts(len(stage.state)))
        return [family for families in known.values() for family in families]

    def _grouped(
        self, t: int, number: int, branches: Sequence[int], layouts: Layouts
    ) -> list[_Family]:
        """Return the families of some of a branching's branches, which have one future."""
        stage, by_layout = self.tree.stages[t], dict[Layout, dict[int, Program]]()
        for branch in branches:
            check_limits()
            program = with_own_entries(self.program(t, branch), len(stage.state))
            by_layout.setdefault(layouts.of(program), {})[branch] = program
        cuts, is_bounded, families = 0, True, []
        if t < self.tree.last:
            future = self.futures[t + 1][stage.future[branches[0]]]
            cuts, is_bounded = len(future.cuts), future.is_bounded
        for layout, programs in by_layout.items():
            layout.note_bounds(stack := Stack.of(list(programs.values()), layout.pattern))
            places = np.array(list(programs)) - stage.starts[number]
            families.append(_Family(places, stack, layout, cuts, is_bounded))
        return families

    def _forget(self, families: Sequence[_Family]) -> None:
        for family in families:
            self._recourse.forget(family.layout)


def _violated(cuts: Cuts, point: Floats) -> Floats:
    """Return the feasibility cuts that are positive at 1 and the state.

    An intercept that is only the allowance for rounding becomes zero. A state would otherwise
    approach zero without end, and miss the row by all of its size each time.
    """
    table = cuts.table(len(cuts.intercept))
    table = table[np.isfinite(table[:, 0])]
    table[np.abs(table[:, 0]) <= 10 * ROUNDING * np.abs(table) @ np.abs(point), 0] = 0
    return table[table @ point > 0]


def with_own_entries(program: Program, first: int) -> Program:
    """Add a column that is fixed at zero, with an entry in each row that has no later one.

    Such a row would otherwise count as the first stage's, which a second stage leaves out.
    """
    size, zero = abs(program.matrix), np.zeros(1)
    is_own = np.arange(len(program.cost)) >= first
    rows = np.flatnonzero(size @ is_own == 0)
    wide = program.with_columns(zero, zero, zero)
    if not len(rows):
        return wide
    entries = size[rows].sum(axis=1)
    places = rows, np.zeros_like(rows)
    column = sparse.csr_array((np.where(entries > 0, entries, 1.0), places), (size.shape[0], 1))
    return replace(wide, matrix=sparse.hstack([program.matrix, column], format="csr"))
