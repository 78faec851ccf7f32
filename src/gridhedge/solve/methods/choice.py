"""Choose the methods of a solve for which the user names none, and say why."""

import math
from dataclasses import dataclass

from gridhedge.runtime.machine import memory_gb
from gridhedge.solve import work
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.gaps import SMALLEST_GAP
from gridhedge.solve.methods import memory
from gridhedge.solve.methods.extensive import extensive_entrants, first_order_entrant
from gridhedge.solve.methods.lshaped import ResumableLShaped
from gridhedge.solve.methods.portfolio import Entrant

_USUAL_GAP = 1e-3
_RESUMING_WORK = 4  # times that of the extensive form, which a checkpoint cannot keep
_LEAST_PASSES, _NEWTON_STEPS_A_PASS = 3, 50
_KERNEL_SHARE = 0.2  # of the work of a pass by HiGHS


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str | None = None  # it completes "because"; None if the user chose
    entrants: tuple[Entrant, ...] = ()  # the first of them starts; none if it runs alone


def choose_method(workload: Workload, is_resumable: bool) -> Choice:
    """Return the method for a workload as L-shaped would solve it. All ranks call this."""
    settings = workload.settings
    if (named := settings.named_method) is not None:
        return Choice(named)
    needed, present = memory.extensive_form_gb(workload.size), workload.ranks.on_root(memory_gb)
    too_large = f"the extensive form would need about {needed:.1f} GB of memory"
    if not workload.suits_lshaped:
        reason = "the second stage has integers, and depends on continuous variables"
        if needed > present:
            return Choice("ph", f"{reason}, and {too_large}")
        return Choice("ef", reason)
    if settings.max_iterations is not None:
        return Choice("lshaped", "--max-iterations needs a method that iterates")

    if workload.count == 1 and needed <= present and not is_resumable:
        return Choice("ef", "there is only one scenario")
    rivals: list[Entrant] = []
    if needed <= present:
        rivals = extensive_entrants(workload)
    elif not workload.has_integers and memory.first_order_gb(workload.size) <= present:
        rivals = [first_order_entrant(workload)]
    if not rivals:
        return Choice("lshaped", too_large)
    order, reason = _order(workload, rivals, is_resumable)
    # With CVaR and integer recourse, the extensive form needs another view of the scenarios.
    may_switch = not (workload.excess_rate and workload.has_integer_recourse)
    return Choice(order[0].method, reason, tuple(order) if may_switch else ())


def _order(
    workload: Workload, extensive: list[Entrant], is_resumable: bool
) -> tuple[list[Entrant], str]:
    """Return L-shaped and the extensive form's solvers with the one to start first, and why."""
    settings, rival = workload.settings, extensive[0].expected
    start, passes = _lshaped_work(workload)
    expected, trial = start + passes, start + min(passes / 2, settings.side_work * rival)
    if workload.has_integers:  # a tree's size cannot be predicted, so it gets a short trial
        expected = trial = settings.side_work * rival
    lshaped = Entrant("lshaped", "L-shaped", ResumableLShaped(), expected, trial)
    if is_resumable and expected <= max(settings.ef_work, _RESUMING_WORK * rival):
        order = [lshaped, *extensive] if workload.has_integers else [lshaped]
        return order, "--resume needs a method that iterates"
    if rival <= settings.ef_work:
        lshaped.expected = max(expected, settings.ef_work)
        size = f"{workload.size:,} nonzeros, rows and columns"
        return [*extensive, lshaped], f"its scenarios hold only {size}"
    if workload.has_integers:
        return [lshaped, *extensive], "branch and cut usually finds a good plan the sooner"
    ratio = f"is expected to need {max(expected / rival, rival / expected):,.1f} times the work"
    if settings.lshaped_doubt * rival <= expected:
        return [*extensive, lshaped], f"L-shaped {ratio}"
    if rival <= expected:
        return [lshaped, *extensive], "the work of the two is close, and L-shaped can be stopped"
    return [lshaped, *extensive], f"the extensive form {ratio}"


def _lshaped_work(workload: Workload) -> tuple[float, float]:
    """Return the expected work of L-shaped's start on an LP, and that of its passes.

    A block's cuts must enclose the optimum in each of its variables. A pass gives a variable one
    cut for each scenario and each block that has it. On the problems of docs/benchmarks.md, that
    took about

        3 + a block's variables / sqrt(scenarios x a variable's blocks)

    passes at a gap of 0.1 %. The second term is taken to grow with the square of the gap's digits.
    """
    size, linked = workload.size / workload.ranks.size, workload.linked[:, workload.linking]
    cuts = workload.count * max(linked.sum() / max(linked.shape[1], 1), 1)
    digits = math.log(max(workload.settings.gap, SMALLEST_GAP), _USUAL_GAP)
    passes = _LEAST_PASSES + digits**2 * linked.sum(axis=1).mean() / cuts**0.5
    recourse, layouts = workload.state.recourse, workload.layouts.all
    if not workload.ranks.max(not all(map(recourse.suits_kernel, layouts))):
        size *= _KERNEL_SHARE
    model = _NEWTON_STEPS_A_PASS * work.of_newton_step([], workload.first)
    start = work.of_interior_point(workload.size / workload.count)
    return start + work.of_pass(size, is_cold=True), passes * (work.of_pass(size) + model)
