"""Explain, in the user's names, why one programme is infeasible or unbounded."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import SolveError
from gridhedge.solve.backends.highs import Status
from gridhedge.solve.checked.integer import solve_program
from gridhedge.solve.checked.linear import Solution
from gridhedge.solve.checked.proof import crossed
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.limits import Limits, Stopped, enforcing, seconds_left
from gridhedge.solve.program import NO_LIMIT, Labels, Program

_MOST_NAMES = 8  # that keep a message readable
_SEARCH_SECONDS = 10.0  # by which the search for a small conflict may delay an error


class ScenarioError(SolveError):
    """One scenario cannot be solved. Its programme is kept, to be written to disk."""

    scenario: str
    program: Program


def scenario_error(
    name: str,
    program: Program,
    labels: Labels,
    found: Solution,
    when: str = "",
    kind: str = "scenario",
) -> ScenarioError:
    if found.status is Status.INFEASIBLE:
        cause = describe_conflict(program, labels, found.duals)
    elif found.status is Status.UNBOUNDED and found.values is not None:
        cause = describe_ray(program, labels.columns, found.values)
    else:
        cause = "look for coefficients of very different sizes"
    error = ScenarioError(f"{kind} {name} is {found.status.value}{when}; {cause}")
    error.scenario, error.program = name, program
    return error


def describe_ray(program: Program, columns: Sequence[str], ray: Floats) -> str:
    """Name the variables that move along an improving ray, the fastest first."""
    share = np.abs(ray) / Scaling.of(program).column
    moving = [j for j in np.argsort(-share, kind="stable") if share[j]]
    moves = [f"{columns[j]} {'rises' if ray[j] > 0 else 'falls'}" for j in moving]
    return (
        f"the objective improves without end as {listed(moves)} "
        f"(a bound of {NO_LIMIT:g} or more counts as none)"
    )


def describe_conflict(program: Program, labels: Labels, farkas: Floats | None) -> str:
    """Name rows and bounds that conflict. `farkas` are duals that prove the LP infeasible."""
    for names, lower, upper in (
        (labels.rows, program.row_lower, program.row_upper),
        (labels.columns, program.lower, program.upper),
    ):
        for k in crossed(lower, upper):
            return f"{names[k]} must be at least {lower[k]:.12g} and at most {upper[k]:.12g}"
    rows, bounds = _irreducible(program if farkas is None else program.relaxed(), farkas)
    names = [labels.rows[i] for i in rows]
    for j in bounds:
        lower, upper = program.lower[j], program.upper[j]
        limits = f"= {lower:.12g}" if lower == upper else f"in [{lower:.12g}, {upper:.12g}]"
        names.append(f"{labels.columns[j]} {limits}")
    text = f"these cannot all hold: {listed(names)}"
    involved = np.union1d(program.matrix[rows].indices, bounds).astype(int)
    integers = [labels.columns[j] for j in involved if program.integer[j]]
    return f"{text}, with {listed(integers)} integer" if farkas is None and integers else text


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    shown = [*names[:_MOST_NAMES], f"{more:,} more"] if more > 0 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def _irreducible(program: Program, farkas: Floats | None) -> tuple[Indices, Indices]:
    """Return the rows and bounds of an irreducible infeasible subsystem (IIS).

    If time runs out they are still infeasible, but may not be irreducible.
    """
    rows: Indices = np.arange(len(program.row_lower)) if farkas is None else np.flatnonzero(farkas)
    has_bound = np.isfinite(program.lower) | np.isfinite(program.upper)

    def is_infeasible(rows: Indices, bounds: Indices) -> bool:
        kept = np.isin(np.arange(len(has_bound)), bounds)
        part = replace(
            program.costless().with_only(rows),
            lower=np.where(kept, program.lower, -np.inf),
            upper=np.where(kept, program.upper, np.inf),
        )
        return solve_program(part).status is Status.INFEASIBLE

    with enforcing(Limits(seconds=min(_SEARCH_SECONDS, seconds_left()))):
        bounds = np.flatnonzero(has_bound)
        rows = _deletion_filter(rows, lambda fewer: is_infeasible(fewer, bounds))
        if len(rows):
            bounds = np.intersect1d(bounds, program.matrix[rows].indices)
        return rows, _deletion_filter(bounds, lambda fewer: is_infeasible(rows, fewer))


def _deletion_filter(items: Indices, is_infeasible: Callable[[Indices], bool]) -> Indices:
    """Drop what the conflict does not need, in ever smaller runs (Chinneck and Dravnieks 1991)."""
    size = len(items)
    with contextlib.suppress(Stopped):
        while size:
            start = 0
            while start < len(items):
                fewer = np.delete(items, slice(start, start + size))
                if is_infeasible(fewer):
                    items = fewer
                else:
                    start += size
            size //= 2
    return items
