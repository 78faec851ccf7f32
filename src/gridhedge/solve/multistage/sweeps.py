"""Go forward through a tree for decisions, and backward for cuts (Birge 1985; Gassmann 1990)."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import SolveError
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import Aim
from gridhedge.solve.gaps import Bound
from gridhedge.solve.multistage.nodes import NodeSolver, Reply, Visits
from gridhedge.solve.tree.policy import Policy, distinct_rows
from gridhedge.solve.tree.tree import Tree


@dataclass(frozen=True)
class Level:
    """A stage of a forward sweep. A *line* is one child of one visit, in the visits' order."""

    visits: Visits
    replies: list[Reply]
    visit_of: Indices | None  # [line of the stage before]; None if visits were left out

    def joined(self, name: str) -> Floats:
        return np.concatenate([getattr(reply, name) for reply in self.replies])


@dataclass(frozen=True)
class Sweep:
    """The outcome of a forward sweep. Without all levels, it has met a node that cannot go on."""

    levels: list[Level]
    bound: Bound  # the root's
    is_complete: bool  # whether it has reached every leaf

    def cost(self, tree: Tree) -> tuple[float, float]:
        """Return a complete sweep's expected cost, and the size of its terms."""
        total = np.zeros(2)
        for stage, level in zip(tree.stages, self.levels, strict=True):
            visit, branch = stage.children(level.visits.branching)
            probability = level.visits.probability[visit] * stage.probability[branch]
            total += [probability @ level.joined(name) for name in ("cost", "cost_size")]
        return float(total[0]), float(total[1])

    def policy(self, tree: Tree) -> Policy:
        line_of = [np.zeros(1, int)]
        for t, level in enumerate(self.levels[1:-1], 1):
            assert level.visit_of is not None
            line_of.append(lines_of_nodes(tree, t, level.visits, level.visit_of[line_of[-1]]))
        return Policy.of([level.joined("decisions") for level in self.levels[:-1]], line_of)


def lines_of_nodes(tree: Tree, t: int, visits: Visits, visit_of: Indices) -> Indices:
    """Return the line of each node of stage t, given the visit of each node of the stage before."""
    sizes, nodes = np.diff(tree.stages[t].starts)[visits.branching], tree.nodes[t]
    return (sizes.cumsum() - sizes)[visit_of[nodes.parent]] + nodes.place


def merged(branching: Indices, states: Floats, probability: Floats) -> tuple[Visits, Indices]:
    """Return the distinct visits among these, and the place of each among them."""
    rows, place = distinct_rows(np.column_stack([branching, states]))
    total = np.bincount(place, probability).astype(float)
    return Visits(rows[:, 0].astype(int), rows[:, 1:], total), place


class Sweeper:
    """All ranks call its methods, and get the same. `aim` is for a root with integers."""

    def __init__(self, solver: NodeSolver, aim: Aim) -> None:
        self._solver, self._tree, self._aim = solver, solver.tree, aim
        self._random, self.new_cuts = np.random.default_rng(0), 0

    def forward(self, most: float = np.inf) -> Sweep:
        """Solve stage after stage, each from the decisions before it.

        If a node is infeasible, its parents get a feasibility cut and are solved again. A stage
        takes a sample of about `most` visits, if they are so many more than its branchings.
        """
        tree, levels, bound = self._tree, list[Level](), Bound()
        again: Level | None = None
        while (t := len(levels)) <= tree.last:
            if not t:
                level, bound = self._root()
            else:
                visits, visit_of = (
                    (again.visits, again.visit_of) if again else self._next(levels, most)
                )
                level = Level(visits, self._solver.solve(t, visits), visit_of)
            if not any(reply.infeasible for reply in level.replies):
                levels, again = [*levels, level], None
            elif self._learn_feasibility(t, level.visits, level.replies):
                again = levels.pop()
            else:
                return Sweep(levels, bound, is_complete=False)
        return Sweep(levels, bound, all(level.visit_of is not None for level in levels))

    def backward(self, sweep: Sweep, most: int) -> None:
        """From the last stage to the second, solve a sweep's visits again and add their cuts."""
        for t in reversed(range(1, len(sweep.levels))):
            level = sweep.levels[t]
            visits = level.visits[chosen := self._sample(t, level.visits, most)]
            if t == self._tree.last:  # nothing has changed for the leaves
                replies = [level.replies[k] for k in chosen.tolist()]
            else:
                replies = self._solver.solve(t, visits)
            self._learn_feasibility(t, visits, replies)
            for number, state, reply in zip(visits.branching, visits.states, replies, strict=True):
                future = self._solver.futures[t][number]
                self.new_cuts += future.add_optimality_cuts(reply.optimality_cuts, state)

    def _root(self) -> tuple[Level, Bound]:
        solver, own = self._solver, self._tree.stages[0].branches[0].program
        if (found := solver.solve_root(self._aim)).point is None:
            if found.status is not Status.INFEASIBLE:
                raise SolveError("the root's programme could not be solved; try --method ef")
            raise solver.ranks.on_root(lambda: [solver.failure(0, 0, np.zeros(0))])[0]
        plan, no_cuts = found.point[None, : len(own.cost)], np.zeros((0, 1))
        reply = Reply(plan, plan @ own.cost, np.abs(plan) @ np.abs(own.cost), no_cuts, no_cuts, [])
        level = Level(Visits.of_root(), [reply], np.zeros(0, int))
        return level, Bound(found.bound, found.bound_from)

    def _next(self, levels: list[Level], most: float) -> tuple[Visits, Indices | None]:
        """Return the visits that follow the last level, and which of them follows each line."""
        t, last = len(levels), levels[-1]
        before, state = self._tree.stages[t - 1], self._tree.stages[t].state
        visit, branch = before.children(last.visits.branching)
        given = last.visits.states.shape[1]
        kept, decided = state[state < given], state[state >= given] - given
        states = np.hstack(
            [last.visits.states[:, kept][visit], last.joined("decisions")[:, decided]]
        )
        probability = last.visits.probability[visit] * before.probability[branch]
        visits, visit_of = merged(before.future[branch], states, probability)
        chosen = self._sample(t, visits, most)
        return visits[chosen], visit_of if len(chosen) == len(visits) else None

    def _sample(self, t: int, visits: Visits, most: float) -> Indices:
        """Draw visits, half by probability and half evenly, and one of each branching."""
        if len(visits) <= most + self._tree.stages[t].branchings:
            return np.arange(len(visits))
        weight = visits.probability / (visits.probability.sum() or 1) + 1 / len(visits)
        order = np.argsort(self._random.exponential(size=len(visits)) / weight)
        firsts = np.unique(visits.branching[order], return_index=True)[1]
        return np.union1d(order[: int(most)], order[firsts])

    def _learn_feasibility(self, t: int, visits: Visits, replies: list[Reply]) -> bool:
        """Add the replies' feasibility cuts, and return whether any is new."""
        before = self.new_cuts
        for number, reply in zip(visits.branching.tolist(), replies, strict=True):
            future = self._solver.futures[t][number]
            self.new_cuts += future.add_feasibility_cuts(reply.feasibility_cuts)
        return self.new_cuts > before
