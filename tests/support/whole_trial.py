"""Solve the problems of `whole_module` by every method, and judge each answer by enumeration.

As a script it runs seeds FROM to TO and prints the tally:

    python tests/support/whole_trial.py 0 200 [METHOD ...]
"""

import collections
import contextlib
import io
import multiprocessing
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import whole_module
from whole_module import ALPHA, cost, draw, optimum

from gridhedge import GridhedgeError, solve_case

FORMS = {
    "default": {},
    "ef": {"method": "ef"},
    "lshaped": {"method": "lshaped"},
    "ph": {"method": "ph"},
    "textbook": {"textbook": True},
}


def solve(seed, folder, **options):
    return solve_case(
        out=folder,
        module=whole_module.__file__,
        scenarios=len(draw(seed).scenarios),
        module_args=["--draw", str(seed)],
        cvar_alpha=ALPHA,
        **options,
    )


def outcome(seed, folder, cvar_weight=0, **options):
    """A status, `duality gap`, `infeasible`, `refused`, or what is FALSE in the answer."""
    problem, best = draw(seed), optimum(seed, cvar_weight)
    try:
        run = solve(seed, folder, cvar_weight=cvar_weight, **({"time_limit": 60} | options))
    except GridhedgeError as error:
        if "cannot close the gap" in str(error):
            is_right = problem.has_recourse and (problem.is_mixed or cvar_weight)
            return "refused" if is_right else f"FALSE refusal: {error}"
        is_infeasible = any(words in str(error) for words in ("is infeasible", "no one plan"))
        return "infeasible" if is_infeasible and best == np.inf else f"FALSE error: {error}"
    x = np.array([run.plan[f"x[{j}]"] for j in range(len(problem.lower))])
    objective, slack = run.objective / problem.factor, 1e-5 * max(abs(best), 40)
    side = "lower_bound" if problem.factor > 0 else "upper_bound"
    if best == np.inf or abs(objective - cost(seed, x, cvar_weight, run.plan["fee"])) > slack:
        return f"FALSE cost: {objective}"
    if (bound := (run.table("convergence")[side] / problem.factor).max()) > best + slack:
        return f"FALSE bound: {bound} above {best}"
    if run.status == "converged" and objective - best > 1e-3 * abs(objective):
        return f"FALSE convergence: {objective} above {best}"
    has_said = any("no weights can" in warning for warning in run.summary["warnings"])
    return "duality gap" if has_said else run.status


def outcomes(seed, names=tuple(FORMS)):
    """A third of the problems have CVaR, if enumeration holds for it."""
    weight, found = float(seed % 3 == 2 and not draw(seed).is_mixed), {}
    for name in names:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            found[name] = outcome(seed, Path(folder), weight, **FORMS[name])
    return found


if __name__ == "__main__":
    seeds, counts = range(*map(int, sys.argv[1:3])), collections.defaultdict(collections.Counter)
    work = partial(outcomes, names=sys.argv[3:] or tuple(FORMS))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for seed, found in zip(seeds, pool.map(work, seeds), strict=True):
            for method, ending in found.items():
                counts[method][ending.partition(":")[0]] += 1
                if ending not in ("converged", "infeasible", "refused", "duality gap"):
                    print(f"seed {seed}, {method}: {ending}", flush=True)
    print(*(f"{method}: {dict(count)}" for method, count in counts.items()), sep="\n")
