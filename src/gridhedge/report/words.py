"""A run's summary as sentences, for the terminal and for its page."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gridhedge.report.hedging import disputed
from gridhedge.store.folder import NETWORK_FILE
from gridhedge.store.run import Run

_ENDINGS = {
    "converged": "Reached the gap",
    "time_limit": "Stopped at the time limit",
    "iteration_limit": "Stopped at the iteration limit",
    "stalled": "Stopped because the gap no longer shrinks",
    "interrupted": "Stopped by a signal",
}
_MEASURES = {
    "wait_and_see": "Wait-and-see objective",
    "mean_value_plan": "Objective of the plan for the mean scenario",
    "evpi": "Expected value of perfect information (EVPI)",
    "vss": "Value of the stochastic solution (VSS)",
}


def money(millions: float, currency: str) -> str:
    amount, unit = (millions / 1e3, "billion") if abs(millions) >= 1e3 else (millions, "million")
    return f"{amount:z,.{0 if abs(amount) >= 100 else 1}f} {unit} {currency}"


def rounded(amount: float) -> str:
    """Return an amount of power or energy in whole units, or in tenths if it is under ten."""
    return f"{amount:,.{0 if amount >= 10 else 1}f}"


def plain(name: str) -> str:
    return name.replace("_", " ")


def in_words(items: Iterable[object]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def describe(run: Run) -> Iterator[str]:
    """How it ended, then the objective, then whatever else was measured."""
    summary = run.summary
    size = f"{_count(summary, 'scenario')}, {_count(summary, 'rank')}"
    if run.status == "evaluated":
        yield f"Evaluated the plan: {size}, {summary['seconds']:.1f} s"
    else:
        work = f"{_count(summary, 'iteration')}, {summary['seconds']:.1f} s"
        yield f"{_ENDINGS[run.status]}: {summary['method']}, {size}, {work}"
    yield from _objective(run)
    if reason := summary.get("method_reason"):
        yield f"Chose --method {summary['method']}, because {reason}"
    if split := summary.get("cost_split"):
        parts = ", ".join(f"{name.replace('_', ' ')} {cost:z,.0f}" for name, cost in split.items())
        yield f"Expected cost: {parts}"
    if omega := summary.get("cvar_omega"):
        yield (
            f"That is {1 - omega:g} x an expectation of {summary['expected_objective']:,.9g} plus "
            f"{omega:g} x a CVaR of {summary['cvar']:,.9g}"
        )
    elif summary["cvar_weight"]:
        yield (
            f"That is an expectation of {summary['expected_objective']:,.9g} plus "
            f"{summary['cvar_weight']:g} x a CVaR of {summary['cvar']:,.9g}"
        )
    if (run.folder / NETWORK_FILE).exists():
        yield (
            "It includes the capital cost of existing extendable capacity, which is PyPSA's "
            f"objective_constant. The solved network is {NETWORK_FILE}"
        )
    if reduction := summary.get("reduction"):
        share = reduction["distance"] / (reduction["single_distance"] or 1)
        yield (
            f"The reduced scenarios lie at a distance of {reduction['distance']:.3g} from the full "
            f"set, {100 * share:.0f} % of what one scenario leaves. The gap is for the reduced set"
        )
    if changes := summary.get("signal_changes"):
        yield f"Further passes moved the price signal by {', '.join(f'{c:.3f}' for c in changes)}"
    if summary["model"] and (decisions := list(disputed(summary))):
        yield f"The scenarios disagree most on {in_words(decisions[:3])}"
    yield from _evidence(summary)


def _objective(run: Run) -> Iterator[str]:
    summary = run.summary
    text = f"Objective {run.objective:,.9g} {summary['objective_unit'] or ''}".rstrip()
    bound = summary["upper_bound" if summary["sense"] == "maximise" else "lower_bound"]
    if bound is None:
        yield text if run.status == "evaluated" else f"{text}; no bound is proven"
        return
    gap = math.inf if run.gap is None else run.gap
    share = f"{100 * gap:.3g} %" if run.gap is not None else "has no size relative to zero"
    yield f"{text}; proven bound {bound:,.9g}; gap {share}"
    if summary.get("bound_from") == "solver":
        yield "The bound is unverified: a solver reported it, and no duals prove it"
    if run.status == "converged" and gap > max(summary.get("target_gap", gap), 1e-9):
        distance, allowed = abs(run.objective - bound), summary["target_abs_gap"]
        yield f"Objective and bound differ by {distance:.3g}, within the --abs-gap of {allowed:.3g}"


def _evidence(summary: Mapping[str, Any]) -> Iterator[str]:
    if sample := summary.get("out_of_sample"):
        (low, high), percentiles = sample["interval"], sample["percentiles"]
        yield f"On fresh scenarios the mean is {low:,.9g} to {high:,.9g}, with 95 % confidence"
        yield "Percentiles: " + "; ".join(f"{p}th {v:,.9g}" for p, v in percentiles.items())
    elif summary.get("repeats_fitted_scenarios"):
        yield "The plan was fitted on some of these scenarios; --fresh draws others"
    if gap := summary.get("optimality_gap"):
        if (limit := gap["upper_limit"]) is None:
            yield "The plan is infeasible in some batch, so its gap has no limit"
        else:
            share = 100 * limit / (abs(summary["objective"]) or 1)
            yield f"With 95 % confidence, the true gap is at most {limit:,.9g} ({share:.2g} %)"
    for name, label in _MEASURES.items() if "uncertainty" in summary else ():
        match summary["uncertainty"][name]:
            case None:
                yield f"{label}: these scenarios have no mean that can be solved"
            case [None, None]:
                yield f"{label}: infinite, as the mean's plan is infeasible in some scenario"
            case [low, high]:
                yield f"{label}: {(low + high) / 2:,.9g} ± {(high - low) / 2:,.2g}"


def _count(summary: Mapping[str, Any], noun: str) -> str:
    count = summary[f"{noun}s"]
    return f"{count} {noun}{'s' * (count != 1)}"
