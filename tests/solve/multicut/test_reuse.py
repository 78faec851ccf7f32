"""A start from an earlier result takes the cuts that still hold, and no others."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import long
from many_scenarios import as_if_large, draw, listed, optimum

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.engine import solve
from gridhedge.solve.two_stage import Start

COMPLETE, INCOMPLETE = 3, 9  # seeds whose plans are all feasible, and are not


def solved(drawn, earlier=None, method="lshaped"):
    """Solve from an earlier result, and check the bounds against SciPy."""
    problem = listed(drawn)
    start = earlier and Start(
        dict(zip(problem.first_stage, earlier.plan, strict=True)), earlier.cuts
    )
    settings = as_if_large(drawn, method=method)
    result = solve(problem, settings, Ranks(), start=start, keeps_cuts=True)
    best, unit = optimum(drawn), drawn.scaling.objective
    error = 1e-6 * np.abs(result.costs / unit).mean()
    assert result.status == "converged"
    assert result.history[-1].lower_bound / unit <= best + error
    assert best - error <= result.objective / unit <= best + 1e-4 * abs(best) + error
    return result


def changed(drawn, change, every=1):
    """`change(program, first)` gives new fields, for one scenario in `every`."""
    other = copy.copy(drawn)
    other.programs = [
        own if index % every else replace(own, **change(own, drawn.first))
        for index, own in enumerate(drawn.programs)
    ]
    return other


def cheaper_plan(own, first):
    return {"cost": own.cost * np.where(np.arange(len(own.cost)) < first, 0.6, 1), "offset": 1.0}


def wider_first_stage(own, first):
    room = 2.0 * (np.arange(len(own.cost)) < first), 2.0 * (np.arange(len(own.row_lower)) == 0)
    return {"lower": own.lower - room[0], "row_upper": own.row_upper + room[1]}


# Each can make a second stage cheaper or feasible, so that its old cuts would be false.
def cheaper_recourse(own, first):
    return {"cost": np.r_[own.cost[:first], own.cost[first:-first] - 0.5, own.cost[-first:]]}


def wider_rows(own, _):
    return {"row_lower": own.row_lower - 2, "row_upper": own.row_upper + 2}


def wider_bounds(own, first):
    return {"upper": own.upper + 3.0 * (np.arange(len(own.cost)) >= first)}


def larger_entries(own, first):
    matrix = own.matrix.copy()
    matrix.data[matrix.indices >= first] *= 1.5
    return {"matrix": matrix, "upper": own.upper}


@pytest.mark.parametrize("change", [cheaper_plan, wider_first_stage])
@pytest.mark.parametrize("method", ["lshaped", "ph"])
def test_a_sweep_over_first_stages_keeps_the_cuts_and_saves_passes(change, method):
    drawn, saved = draw(COMPLETE), 0.0
    warm = solved(drawn)
    for _ in range(3):
        drawn = changed(drawn, change)
        warm, cold = solved(drawn, warm, method), solved(drawn, method=method)
        assert warm.statistics.reused_cuts > 0 == cold.statistics.reused_cuts
        saved += cold.statistics.passes - warm.statistics.passes
    assert saved > 0


@pytest.mark.parametrize("change", [cheaper_recourse, wider_rows, wider_bounds, larger_entries])
def test_another_second_stage_keeps_none(change):
    drawn = draw(INCOMPLETE)
    first = solved(drawn)
    assert len(first.cuts.feasibility_cuts) > 0
    assert solved(changed(drawn, change), first).statistics.reused_cuts == 0


def part(drawn, count):
    other, probabilities = copy.copy(drawn), drawn.probabilities[:count]
    other.programs, other.probabilities = (
        drawn.programs[:count],
        probabilities / probabilities.sum(),
    )
    return other


def test_a_sample_that_grows_keeps_all_cuts_and_one_that_shrinks_no_feasibility_cut():
    drawn = draw(INCOMPLETE)
    drawn.clusters = 1000
    small = solved(part(drawn, 20))
    kept = sum(len(block.cuts) for blocks in small.cuts.by_digest.values() for block in blocks)
    large = solved(drawn, small)
    assert large.statistics.reused_cuts == kept + len(small.cuts.feasibility_cuts)
    assert solved(part(drawn, 3), large).statistics.reused_cuts > 0


@pytest.mark.parametrize("seeds", [range(11, 12), long(range(12, 24))], ids=str)
def test_random_chains_of_changes_never_give_a_false_bound(seeds):
    changes = [cheaper_plan, wider_first_stage, cheaper_recourse, wider_rows, wider_bounds]
    for seed in seeds:
        rng, drawn = np.random.default_rng(seed), draw(seed)
        result = solved(drawn)
        for _ in range(3):
            change = rng.choice(changes)
            drawn = changed(drawn, change, every=1 if change in changes[:2] else rng.choice([1, 3]))
            drawn = part(drawn, len(drawn.programs) - rng.choice([0, 5]))
            drawn.cvar = (rng.choice([0, 1]), rng.choice([0.5, 0.9]))
            result = solved(drawn, result, rng.choice(["lshaped", "ph"]))
