"""Solve the problems of `scaled_module` by every method, and judge each answer exactly.

As a script it runs seeds FROM to TO and prints the tally:

    python tests/support/scaled_trial.py 0 2000 [METHOD ...]
"""

import collections
import contextlib
import io
import math
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import scaled_module
from scaled_module import draw, exact_cost

from gridhedge import InputError, SolveError, solve_case

FORMS = {
    "ef": {"method": "ef"},
    "lshaped": {"method": "lshaped"},
    "ph": {"method": "ph"},
    "textbook": {"textbook": True},
    "plain": {"textbook": True, "cold_start": True},
}


def outcomes(seed, names=tuple(FORMS)):
    """By method: `converged`, `infeasible`, why it fell short, or what is FALSE in its answer."""
    optimum, found = exact_cost(seed), {}
    for name in names:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            found[name] = _outcome(seed, optimum, Path(folder), FORMS[name])
    return {name: outcome for name, outcome in found.items() if outcome != "refused"}


def _outcome(seed, optimum, folder, form):
    try:
        run = solve_case(
            out=folder,
            module=scaled_module.__file__,
            scenarios=len(draw(seed).scenarios),
            module_args=["--draw", str(seed)],
            max_iterations=200,
            time_limit=10,
            **form,
        )
    except InputError as error:
        return "refused" if "cannot close the gap" in str(error) else f"FALSE refusal: {error}"
    except SolveError as error:
        if any(words in str(error) for words in ("is infeasible", "no one plan")):
            return "infeasible" if optimum == math.inf else f"FALSE infeasibility: {error}"
        if "is unbounded" in str(error):
            return f"FALSE unboundedness: {error}"
        return f"failed{' on an infeasible problem' * (optimum == math.inf)}: {error}"
    return _fault(seed, optimum, run) or run.status


def _fault(seed, optimum, run):
    """All in the twin's units, where costs are minimised."""
    factor, summary = draw(seed).factor, run.summary
    side = "lower_bound" if factor > 0 else "upper_bound"
    cost = run.objective / factor
    bound = -math.inf if summary[side] is None else summary[side] / factor
    if optimum == math.inf:
        return "FALSE feasibility"
    for claimed in (bound, *(run.table("convergence")[side] / factor)):
        if (
            claimed
            > optimum + (1e-6 if summary["bound_from"] == "solver" else 1e-9) * abs(optimum) + 1e-20
        ):
            return f"FALSE bound: {claimed} above {optimum}"

    # Scaling the twin rounded its numbers, so a plan at the edge of a row has a range of costs.
    least, most = exact_cost(seed, run.plan, slack=1e-13), exact_cost(seed, run.plan)
    most += (most - least) / 10 if least < math.inf else 0  # rounding goes either way
    if least == math.inf:
        least = exact_cost(seed, run.plan, slack=1e-7)
    if not least - 1e-6 * abs(least) <= cost <= most + 1e-6 * abs(most):
        return f"FALSE cost: {cost} outside {least} to {most}"

    distance = abs(run.objective - (summary[side] or 0))
    if run.gap is not None and run.gap != (distance and distance / abs(run.objective)):
        return f"FALSE gap: {run.gap}"
    is_close = bound > -math.inf and distance <= max(
        1e-3 * abs(run.objective), summary["target_abs_gap"]
    )
    return None if is_close == (run.status == "converged") else f"FALSE status: {run.status}"


def tally(seeds, processes=1, names=tuple(FORMS)):
    """How often each method ended in each way, and the seeds that fell short."""
    counts, short = collections.defaultdict(collections.Counter), []
    with contextlib.ExitStack() as stack:
        apply, spawn = map, multiprocessing.get_context("spawn")
        if processes > 1:
            apply = stack.enter_context(ProcessPoolExecutor(processes, spawn)).map
        for seed, found in zip(seeds, apply(partial(outcomes, names=names), seeds), strict=True):
            for method, outcome in found.items():
                counts[method][outcome.partition(":")[0]] += 1
                if outcome not in ("converged", "infeasible"):
                    short.append(f"seed {seed}, {method}: {outcome}")
    return counts, short


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[2]))
    counts, short = tally(seeds, processes=2, names=sys.argv[3:] or tuple(FORMS))
    print(*short, *(f"{method}: {dict(count)}" for method, count in counts.items()), sep="\n")
