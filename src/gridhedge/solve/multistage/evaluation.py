"""Check a policy at every node, and find its cost in every scenario."""

from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import SolveError
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.proof import Primal
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.decompose.workload import SAVED_PLAN_TOLERANCE
from gridhedge.solve.multistage.nodes import NodeSolver
from gridhedge.solve.multistage.sweeps import lines_of_nodes, merged
from gridhedge.solve.program import Hooks, Labels, Problem, tidied
from gridhedge.solve.result import Result
from gridhedge.solve.second_stage import SecondStage, second_stage
from gridhedge.solve.sources.risk import tail_mean
from gridhedge.solve.statistics import Phase, phase
from gridhedge.solve.tree.policy import Policy, distinct_rows
from gridhedge.solve.tree.tree import Tree


@phase(Phase.results)
def evaluate_policy(problem: Problem, solver: NodeSolver, policy: Policy) -> tuple[Result, float]:
    """Return a policy's result without a bound, and the size of its cost's terms.

    All ranks call this. Nodes that repeat another's branch, state and decisions are not checked.
    """
    tree, ranks = solver.tree, solver.ranks
    states, state_of, totals = np.zeros((1, 0)), np.zeros(1, int), np.zeros((1, 2))
    for t, nodes in enumerate(tree.nodes[:-1]):
        cases = np.column_stack([nodes.branch, state_of[nodes.parent], policy.line_of[t]])
        cases, case_of = distinct_rows(cases)
        points = np.hstack([states[cases[:, 1]], policy.decisions[t][cases[:, 2]]])
        costs = _checked_costs(tree, t, cases[:, 0], points, case_of)
        totals = totals[nodes.parent] + costs[case_of]
        states, state_of_case = distinct_rows(points[:, tree.stages[t + 1].state])
        state_of = state_of_case[case_of]

    parents, leaves = tree.nodes[-2:]
    futures = tree.stages[-2].future[parents.branch]
    visits, visit_of = merged(futures, states[state_of], parents.probability)
    replies = solver.solve(tree.last, visits)
    for state, reply in zip(visits.states, replies, strict=True):
        for branch in reply.infeasible:
            raise solver.failure(tree.last, branch, state, " under this policy")
    if not all(reply.is_proven for reply in replies):
        ranks.warn(
            "some leaves were not solved to a proven optimum, so the policy may be better than its "
            "objective says"
        )
    own = np.vstack([np.column_stack([reply.cost, reply.cost_size]) for reply in replies])
    totals = totals[leaves.parent] + own[lines_of_nodes(tree, tree.last, visits, visit_of)]
    cost, probability, sign = totals[tree.leaf_of, 0], leaves.probability[tree.leaf_of], solver.sign
    _call_denouement(problem, solver, policy)
    result = Result(
        plan=policy.plan,
        objective=(expected := sign * float(probability @ cost)),
        expected=expected,
        cvar=sign * tail_mean(cost, probability, solver.settings.cvar_alpha),
        costs=sign * cost,
        probability=probability,
        dimensions=tree.dimensions,
        integer_values={},
    )
    return replace(result, tree=tree, policy=policy), float(leaves.probability @ totals[:, 1])


def last_stage(problem: Problem, tree: Tree, policy: Policy, index: int) -> SecondStage:
    """Return a scenario's values and duals in its last stage, with its history held fixed."""
    history = policy.history(tree, index)
    return second_stage(problem, index, history, _values(problem, index, history))


def _values(problem: Problem, index: int, history: Floats) -> Floats | None:
    program = tidied(problem.program(index)).holding(np.ones(len(history), bool), history)
    is_own = abs(program.matrix[:, len(history) :]).sum(axis=1) > 0
    return solve_program(program.with_only(is_own), tolerance=SAVED_PLAN_TOLERANCE).point


def _call_denouement(problem: Problem, solver: NodeSolver, policy: Policy) -> None:
    if not (isinstance(problem, Hooks) and problem.has_denouement):
        return
    tree, ranks = solver.tree, solver.ranks
    local = own_scenarios(problem, ranks)
    found = ranks.each(lambda: {k: last_stage(problem, tree, policy, k) for k in local})
    values = {k: np.append(policy.history(tree, k), own.values) for k, own in found.items()}
    problem.denouement(values, lambda k: found[k].duals_by_name)


def _checked_costs(
    tree: Tree, t: int, branches: Indices, points: Floats, case_of: Indices
) -> Floats:
    """Return each case's cost and the size of its terms, or raise if one breaks a constraint."""
    costs = np.empty((len(points), 2))
    for case, (number, point) in enumerate(zip(branches.tolist(), points, strict=True)):
        branch = tree.stages[t].branches[number]
        primal = Primal.of(branch.program, point)
        if (broken := _broken(branch.labels, point, primal)) is not None:
            node = tree.names(t)[int((case_of == case).argmax())]
            raise SolveError(f"at the node {node}, the policy breaks {broken}")
        costs[case] = primal.cost, primal.cost_size
    return costs


def _broken(labels: Labels, point: Floats, primal: Primal) -> str | None:
    is_kept = np.abs(primal.values - point) <= SAVED_PLAN_TOLERANCE * np.abs(point)
    if not is_kept.all():
        return f"the bounds or the integrality of {labels.columns[int(is_kept.argmin())]}"
    is_met = primal.violation <= SAVED_PLAN_TOLERANCE * primal.row_size
    return None if is_met.all() else f"the row {labels.rows[int(is_met.argmin())]}"
