"""Scenarios of which some take a hundred times the work of the others. It prints each rank's work.

mpiexec -n 4 python tests/support/uneven.py lp|mip together|scattered
"""

import json
import sys

import numpy as np
from many_scenarios import Listed
from scipy import sparse

from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import dealt
from gridhedge.solve import work
from gridhedge.solve.decompose.passes import evaluate
from gridhedge.solve.decompose.sharing import make_workload
from gridhedge.solve.program import Program

COUNT = 80


def covering(rows, columns, is_integer, seed):
    """Cover each row at least cost. The plan, one variable, lowers all their needs."""
    rng = np.random.default_rng(seed)
    cover = sparse.random_array((rows, columns), density=min(12 / columns, 1), rng=rng)
    cover.data = rng.integers(5, 40, cover.nnz).astype(float)
    return Program(
        cost=np.append(1.0, cover.sum(axis=0) + rng.integers(1, 9, columns)),
        offset=0.0,
        lower=np.zeros(1 + columns),
        upper=np.ones(1 + columns),
        matrix=sparse.hstack([np.ones((rows, 1)), cover], format="csr"),
        row_lower=cover.sum(axis=1) / 2 + 0.25,
        row_upper=np.full(rows, np.inf),
        integer=np.append(False, np.full(columns, is_integer)),
    )


def main(kind, pattern):
    ranks, is_integer = Ranks(), kind == "mip"
    # Those that are scattered all fall to one rank of four.
    hard = range(33, 41) if pattern == "together" else dealt(1, COUNT, 4)[:8]
    large = (4, 14) if is_integer else (1000, 2000)
    programs = [covering(*(large if k in hard else (1, 1)), is_integer, 0) for k in range(COUNT)]
    workload = make_workload(Listed(programs, [1 / COUNT] * COUNT, 1), ranks)
    spent, costs = [], []
    for plan in (0.0, 0.5):
        found, own = work.with_its_work(lambda plan=plan: evaluate(workload, np.array([plan])))
        spent.append(ranks.gather(own))
        costs.append(found.cost)
    if ranks.is_root:
        print(json.dumps({"work": spent, "costs": costs}))


if __name__ == "__main__":
    main(*sys.argv[1:])
