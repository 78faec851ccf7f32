"""Solve a tree of more than two stages by the method that is named, or that suits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from gridhedge.arrays import Floats
from gridhedge.errors import InputError, SolveError
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.progress import Progress
from gridhedge.runtime.startup import import_pyomo_lightly
from gridhedge.solve import work
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.gaps import Bound
from gridhedge.solve.hedging.weights import Weights
from gridhedge.solve.limits import Limits, Stopped, enforcing
from gridhedge.solve.methods import memory
from gridhedge.solve.methods.choice import Choice
from gridhedge.solve.multistage.evaluation import evaluate_policy
from gridhedge.solve.multistage.nested import NestedLShaped
from gridhedge.solve.multistage.nodes import NodeSolver
from gridhedge.solve.multistage.subtrees import Subtrees
from gridhedge.solve.program import Hooks, Problem
from gridhedge.solve.result import Result, evaluate_in_full
from gridhedge.solve.search.course import Course, Keeper, Outline, State
from gridhedge.solve.search.incumbent import Incumbent
from gridhedge.solve.search.stopping import Callback, stall_advice
from gridhedge.solve.settings import Settings
from gridhedge.solve.sources.ranges import warn_of_ranges
from gridhedge.solve.tree.policy import Policy
from gridhedge.solve.tree.tree import Tree
from gridhedge.solve.two_stage import solve_two_stages

T = TypeVar("T")
_CHECKED_FOR_RANGES = 100  # of each rank's scenarios


@dataclass(frozen=True)
class _Ending:
    """What a method has found, before its policy is checked."""

    policy: Policy
    bound: Bound
    status: str
    history: Sequence[Progress]
    weights: Weights | None = None

    @staticmethod
    def of(course: Course, weights: Weights | None = None) -> "_Ending":
        best, status = course.incumbent, course.stopping.status or "stalled"
        if best.policy is not None:
            return _Ending(best.policy, best.bound, status, course.stopping.history, weights)
        if status in ("time_limit", "interrupted"):
            raise Stopped.by(status)
        raise SolveError(f"no policy that is feasible in every scenario was found ({status})")


def refusal(what: str, tree: Tree) -> InputError:
    return InputError(f"{what} is not offered on trees, and this has {len(tree.stages)} stages")


def solve_tree(
    problem: Problem,
    tree: Tree,
    settings: Settings,
    ranks: Ranks,
    limits: Limits,
    keeper: Keeper | None,
    callback: Callback | None,
) -> Result:
    """Find a policy and prove its gap. All ranks call this."""
    with enforcing(limits, grace=True):
        choice = _choose(tree, settings, keeper is not None and keeper.is_resumable)
        local = own_scenarios(problem, ranks)
        warn_of_ranges(problem, local[:_CHECKED_FOR_RANGES], ranks)
        if isinstance(problem, Hooks):
            problem.warn_of_unused_input()
        if choice.method == "ef" and not settings.ignore_memory:
            memory.check_extensive_form_fits(tree.size, ranks)
        solver = NodeSolver(tree, ranks, settings)
        groups = settings.cut_groups, settings.nested_cut_groups
        outline = Outline(choice.method, problem.first_stage, *groups)
        saved = keeper.attach(outline, ranks) if keeper else None
        if choice.method == "ef":
            ending = _by_extensive_form(solver, limits, keeper, callback)
        elif choice.method == "ph":
            ending = _by_hedging(problem, solver, limits, keeper, callback, saved)
        else:
            nested = NestedLShaped(solver, limits, callback, keeper, saved)
            nested.run(NestedLShaped.iterate)
            ending = _Ending.of(nested)

    result, cost_size = evaluate_policy(problem, solver, ending.policy)
    result = replace(
        result,
        status=ending.status,
        method=choice.method,
        method_reason=choice.reason,
        hedging_form="plain" if choice.method == "ph" else None,
        history=ending.history,
        weights=ending.weights,
    ).with_proof(ending.bound, cost_size, limits, solver.sign)
    if choice.method != "ef" and result.bound is None:
        ranks.warn(
            "there is no proven bound: the solve was stopped before one was proven, or the problem "
            "is unbounded; give the variables bounds, or try --method ef"
        )
    elif choice.method == "lshaped" and result.status == "stalled":
        ranks.warn(stall_advice("lshaped"))
    return result


def best_policy_after(plan: Floats, tree: Tree, settings: Settings, ranks: Ranks) -> Policy:
    """Return the policy that takes this plan at the root, and is optimal from there on."""

    def solve(own: Ranks) -> Policy:
        subtrees = Subtrees(tree)
        evaluate_in_full(make_workload(subtrees, own, settings), plan, observers=[subtrees])
        return subtrees.policy(plan, own)

    return _on_subtrees(tree, ranks, solve)


def _choose(tree: Tree, settings: Settings, is_resumable: bool) -> Choice:
    """Refuse what no method offers on a tree, and return the method."""
    options = {"CVaR": settings.cvar_weight, "--bundles": settings.bundles}
    for name, value in (options | {"--extension": settings.extensions}).items():
        if value:
            raise refusal(name, tree)
    method, has_later_integers = settings.named_method, tree.has_integers(from_stage=1)
    if (method == "lshaped" and has_later_integers) or (method == "ph" and tree.has_integers()):
        where = "after the first stage" if method == "lshaped" else "in any stage"
        raise InputError(
            f"{refusal(f'--method {method} with integers {where}', tree)}; use --method ef"
        )
    if method is not None:
        return Choice(method)
    if has_later_integers:
        return Choice("ef", "the tree has integers after its first stage")
    if is_resumable or settings.max_iterations is not None:
        option = "--resume" if is_resumable else "--max-iterations"
        return Choice("lshaped", f"{option} needs a method that iterates")
    size = f"{tree.size:,} nonzeros, rows and columns"
    if work.of_interior_point(tree.size, len(tree.leaf_of)) <= settings.ef_work:
        return Choice("ef", f"its nodes hold only {size}")
    return Choice("lshaped", f"the extensive form would hold {size}")


def _by_extensive_form(
    solver: NodeSolver, limits: Limits, keeper: Keeper | None, callback: Callback | None
) -> _Ending:
    def solve(ranks: Ranks) -> _Ending:
        subtrees, settings = Subtrees(solver.tree), replace(solver.settings, method="ef")
        noting = None if keeper is None else _OnlyNoting(keeper)
        found = solve_two_stages(
            subtrees,
            settings,
            ranks,
            limits,
            noting,
            callback=callback,
            observers=[subtrees],
            warns_of_ranges=False,
        )
        bound = Bound()
        if found.bound is not None and found.bound_from is not None:
            bound = Bound(solver.sign * found.bound, found.bound_from)
        return _Ending(subtrees.policy(found.plan, ranks), bound, found.status, found.history)

    return _on_subtrees(solver.tree, solver.ranks, solve)


def _on_subtrees(tree: Tree, ranks: Ranks, solve: Callable[[Ranks], T]) -> T:
    """Each rank needs a subtree. If there are too few, rank 0 works alone."""
    if len(tree.nodes[1]) >= ranks.size:
        return solve(ranks)
    alone = Ranks(alone=True)
    alone.warnings = ranks.warnings
    return ranks.on_root(partial(solve, alone), slow=True)


class _OnlyNoting:
    """Passes on the best plan, and keeps no checkpoint of the subtrees."""

    is_resumable = False

    def __init__(self, keeper: Keeper) -> None:
        self._keeper = keeper

    def attach(self, outline: Outline, ranks: Ranks) -> State:
        return {}

    def is_due(self) -> bool:
        return False

    def save(self, state: State) -> None:
        pass

    def note(self, incumbent: Incumbent, history: Sequence[Progress]) -> None:
        self._keeper.note(incumbent, list(history))


def _by_hedging(
    problem: Problem,
    solver: NodeSolver,
    limits: Limits,
    keeper: Keeper | None,
    callback: Callback | None,
    saved: State | None,
) -> _Ending:
    import_pyomo_lightly()
    from gridhedge.solve.multistage.hedging import solve_by_hedging  # mpi-sppy is slow to import

    return _Ending.of(*solve_by_hedging(problem, solver, limits, keeper, callback, saved))
