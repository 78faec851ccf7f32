"""Hand the master, which proves the bound, what the cuts of single scenarios know."""

from functools import partial

from gridhedge.solve.decompose.search import Search
from gridhedge.solve.multicut.store import CutStore

PROVEN = 0.93  # of the allowed gap, which leaves room for the solver's error
MOST_MASTER_SOLVES = 20  # in one iteration


def bound_every(search: Search) -> int:
    """The trials after which the bound is raised, even while steps still promise much."""
    return 15 if search.workload.is_sample else 5


def catch_up(search: Search, store: CutStore) -> None:
    """Where the master lies below the model, give it the model's cuts (Wolf et al. 2014)."""
    master = search.master
    assert search.plan is not None
    for _ in range(MOST_MASTER_SOLVES):
        search.solve_master()
        point = search.ranks.on_root(partial(master.lowest_point, search.plan, search.metric))
        if search.has_converged or point is None or not store.cost(point) >= search.enough:
            return
        search.add_cuts(store.mixed(store.shares_at(point), point), point)
