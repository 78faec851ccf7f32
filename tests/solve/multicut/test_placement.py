"""The interior-point method finds one minimum, whether its cuts are shared or all on rank 0."""

import json
import sys

import numpy as np
import pytest
from helpers import ROOT, run_command
from pytest import approx
from scipy import sparse

from gridhedge.solve.multicut.newton import _Products

SCRIPT = """
import json
import numpy as np
from many_scenarios import Listed
from uneven import covering
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.engine import solve
from gridhedge.solve.settings import Settings

problem = Listed([covering(3, 5, False, seed) for seed in range(30)], [1 / 30] * 30, 1)
ranks, found = Ranks(), []
for weight in (0.0, 1.0):
    for options in ({"method": "ef"}, *({"model_collective_work": w} for w in (0, 1e9))):
        settings = Settings(gap=1e-7, cvar_weight=weight, **{"method": "lshaped"} | options)
        ranks.restart_meter()
        result = solve(problem, settings, ranks)
        spent = result.statistics
        found.append([result.objective, result.bound, spent.collectives, spent.fallbacks])
if ranks.is_root:
    print(json.dumps(found))
"""


@pytest.mark.long
def test_rank_0_alone_finds_the_same_with_fewer_collectives():
    done = run_command(sys.executable, "-c", SCRIPT, ranks=3, cwd=ROOT / "tests/support")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for exact, shared, alone in (found[:3], found[3:]):
        assert [*shared[:2], *alone[:2]] == approx([exact[0]] * 4, rel=1e-6)
        assert alone[2] < shared[2]
        assert "interior_point_failed" not in shared[3] | alone[3]


@pytest.mark.parametrize("seed", range(20))
def test_weighted_products_of_short_and_long_rows(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(0, 9))
    dense = rng.normal(size=(rows, 30)) * (rng.random((rows, 30)) < rng.random((rows, 1)) ** 2)
    weight = rng.random(rows)
    assert _Products(sparse.csr_array(dense)).weighted(weight) == approx(dense.T * weight @ dense)
