"""Uneven scenarios are shared evenly. Work is counted here, and not timed."""

import json
import sys

import numpy as np
import pytest
from helpers import ROOT, run_command
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gridhedge.runtime.shares import dealt
from gridhedge.solve.decompose.lending import find_loans


def owners(count, ranks):
    hands = [dealt(rank, count, ranks) for rank in range(ranks)]
    assert sorted(index for hand in hands for index in hand) == list(range(count))
    assert all(hand == sorted(hand) for hand in hands)
    return np.array([r for _, r in sorted((k, r) for r, hand in enumerate(hands) for k in hand)])


@given(st.integers(1, 40), st.integers(0, 300), st.data())
def test_a_deal_spreads_every_run_of_scenarios(ranks, more, data):
    owner = owners(count := ranks + more, ranks)
    assert owner[0] == 0
    assert np.ptp(np.bincount(owner, minlength=ranks)) <= 1
    start = data.draw(st.integers(0, count - 1))
    run = owner[start : start + max(count // 10, 1)]
    assert np.ptp(np.bincount(run, minlength=ranks)) <= 2


@pytest.mark.parametrize("count", [40, 80, 100, 120, 130, 160, 200, 400])
def test_any_hard_tenth_leaves_the_busiest_of_four_ranks_near_the_mean(count):
    owner = owners(count, 4)
    for start in range(count - count // 10 + 1):
        work = np.ones(count)
        work[start : start + count // 10] = 100
        assert np.bincount(owner, work).max() <= 1.3 * work.sum() / 4


@pytest.mark.parametrize(("ranks", "period"), [(2, 2), (2, 10), (4, 4), (4, 10), (8, 8)])
def test_a_deal_spreads_a_pattern_that_repeats(ranks, period):
    assert np.ptp(np.bincount(owners(640, ranks)[::period], minlength=ranks)) == 0


def test_loans_by_hand():
    assert find_loans([[4e6, 1e6, 1e6], [2e6]]) == {(0, 1): 1, (0, 2): 1}
    assert find_loans([[9e6], [1e6], []]) == {}  # one task cannot be split
    assert find_loans([[300, 300], []]) == {}  # too little to be worth sending


@given(st.lists(st.lists(st.integers(0, 10**7), max_size=12), min_size=2, max_size=6))
def test_loans_never_lengthen_the_longest_work(work):
    loans, after = find_loans(work), np.zeros(len(work))
    for owner, tasks in enumerate(work):
        for place, amount in enumerate(tasks):
            after[loans.get((owner, place), owner)] += amount
    assert after.max() <= max(map(sum, work))


def uneven(kind, pattern, ranks):
    done = run_command(sys.executable, ROOT / "tests/support/uneven.py", kind, pattern, ranks=ranks)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    return np.array(found["work"]), found["costs"]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["lp", "mip"])
def test_hard_scenarios_that_lie_together_are_shared_from_the_first_pass(kind):
    work, _ = uneven(kind, "together", 4)
    assert work[0].mean() > 50_000  # of which the easy scenarios are a few thousand
    assert (work.max(axis=1) <= 1.3 * work.mean(axis=1)).all()


@pytest.mark.long
def test_hard_mips_of_one_rank_are_lent_after_the_first_pass():
    (first, second), costs = uneven("mip", "scattered", 4)
    assert first.max() > 3 * first.mean()
    assert second.max() <= 1.3 * second.mean()
    assert costs == approx(uneven("mip", "scattered", 1)[1], rel=1e-12)
