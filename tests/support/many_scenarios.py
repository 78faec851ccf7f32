"""Random problems with enough scenarios for batches, clusters and pilots.

python tests/support/many_scenarios.py FIRST_SEED END_SEED [lshaped|ph|textbook]
"""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.checked.scaling import Scaling
from gridhedge.solve.engine import solve
from gridhedge.solve.program import Labels, Program, Stack
from gridhedge.solve.settings import Settings

GAP = 1e-4


class Listed:
    """The `Problem` of a list of programmes."""

    maximise, start, pattern = False, None, None

    def __init__(self, programs, probabilities, first):
        self.program, self.probability = programs.__getitem__, probabilities.__getitem__
        self.names = [f"s{index}" for index in range(len(programs))]
        self.first_stage = [f"x{column}" for column in range(first)]

    def stack(self, indices, pattern):
        return Stack.of([self.program(index) for index in indices], pattern)

    def labels(self, index):
        rows, width = self.program(index).matrix.shape
        return Labels([f"r{i}" for i in range(rows)], [f"c{j}" for j in range(width)])

    def confirm(self):
        """The probabilities sum to one as they are."""


def draw(seed):
    """Feasible at a known plan. Bounded, as straying from it costs more than any plan gains."""
    rng = np.random.default_rng(seed)

    def sometimes(chance):
        return rng.random() < chance

    count, first = int(rng.integers(45, 200)), int(rng.integers(2, 7))
    known = rng.integers(0, 8, first).astype(float)
    kind = rng.choice(["boxed", "above", "free"], first, p=[0.5, 0.3, 0.2])
    lower, upper = (
        np.where(kind == "free", -np.inf, known - 3),
        np.where(kind == "boxed", known + 4, np.inf),
    )
    integer = (rng.random(first) < 0.5) & sometimes(0.2)
    stage_cost, stage_row = rng.normal(size=first), rng.integers(-2, 3, first)
    stage_room = rng.choice([0, 3])

    shapes = rng.integers(1, 6, (rng.integers(1, 4), 2))
    own = block_diag(*(rng.integers(-3, 4, shape) * (rng.random(shape) < 0.7) for shape in shapes))
    rows, width = own.shape
    link = rng.integers(-3, 4, (rows, first)) * (rng.random((rows, first)) < 0.5)
    style = rng.choice(["at least", "at most", "equal", "range"], rows)
    # Without a slack, a row can make a plan infeasible.
    slack = np.eye(rows)[:, (rng.random(rows) < 0.6) | sometimes(0.6)]
    cost, top = rng.normal(0, 2, width), rng.integers(4, 9, width).astype(float)
    cost = np.abs(cost) if sometimes(0.3) else cost
    varies = SimpleNamespace(
        **{name: sometimes(0.25) for name in ("own", "link", "cost", "top", "zeros", "stage")}
    )
    eye, programs = np.eye(first), []
    for _ in range(count):

        def noise(shape, is_random):
            return rng.uniform(0.7, 1.3, shape) if is_random else np.ones(shape)

        matrix = own * noise(own.shape, varies.own)
        matrix[0] *= not (varies.zeros and sometimes(0.3))
        own_link, own_top = link * noise(link.shape, varies.link), top * noise(width, varies.top)
        own_top[0] *= not (varies.top and sometimes(0.5))
        activity = own_link @ known + matrix @ (own_top * rng.random(width))
        room = rng.uniform(0, 4, rows) * (style != "equal")
        target, slacks = known + rng.normal(0, 2, first), 2 * slack.shape[1]
        second = np.hstack([matrix, slack, -slack])
        whole = np.vstack(
            [
                np.r_[stage_row, np.zeros(width + slacks + first)],
                np.hstack([own_link, second, np.zeros((rows, first))]),
                *(
                    np.hstack([sign * eye, np.zeros((first, width + slacks)), eye])
                    for sign in (1, -1)
                ),
            ]
        )
        low = np.where(style == "at most", -np.inf, activity - room)
        high = np.where(style == "at least", np.inf, activity + room)
        program = Program(
            cost=np.r_[
                stage_cost * noise(first, varies.stage),
                cost * noise(width, varies.cost),
                np.full(slacks, 20.0),
                1.4 * np.abs(stage_cost) + 0.1,
            ],
            offset=rng.normal(50, 5),
            lower=np.r_[lower, np.zeros(width + slacks + first)],
            upper=np.r_[upper, own_top, np.full(slacks + first, np.inf)],
            matrix=sparse.csr_array(whole),
            row_lower=np.r_[stage_row @ known - stage_room, low, target, -target],
            row_upper=np.r_[stage_row @ known + stage_room, high, np.full(2 * first, np.inf)],
            integer=np.r_[integer, np.zeros(width + slacks + first, bool)],
        )
        programs.append(program)
    probabilities = rng.dirichlet(np.ones(count)) * (rng.random(count) > 0.1 * sometimes(0.3))
    span, (height, length) = rng.choice([0, 4]), programs[0].matrix.shape
    units = np.where(programs[0].integer, 1, 10 ** rng.uniform(-span, span, length))
    return SimpleNamespace(
        programs=programs,
        probabilities=probabilities / probabilities.sum(),
        first=first,
        known=known,
        cvar=(rng.choice([0.5, 2]), rng.choice([0.5, 0.9])) if sometimes(0.3) else (0, 0.5),
        scaling=Scaling(
            10 ** rng.uniform(-span, span, height), units, 10 ** rng.uniform(-span, span)
        ),
        clusters=int(rng.choice([30, 1000])),
    )


def optimum(drawn, plan=None):
    """From SciPy, on an unscaled extensive form put together here. Or else that plan's cost."""
    programs, first, p, (weight, alpha) = (
        drawn.programs,
        drawn.first,
        drawn.probabilities,
        drawn.cvar,
    )
    count, one = len(programs), programs[0]

    def joined(name):
        return np.concatenate([getattr(each, name)[first:] for each in programs])

    def side_by_side(matrices):
        links = sparse.vstack([matrix[:, :first] for matrix in matrices])
        return sparse.hstack([links, sparse.block_diag([matrix[:, first:] for matrix in matrices])])

    rows = side_by_side([each.matrix for each in programs])
    costs = side_by_side([sparse.csr_array(each.cost[None]) for each in programs])
    offsets = np.array([each.offset for each in programs])
    lower, upper = (
        (one.lower[:first], one.upper[:first]) if plan is None else (plan - 1e-8, plan + 1e-8)
    )
    tail = sparse.hstack([-np.ones((count, 1)), -sparse.eye_array(count)])
    found = milp(
        np.r_[p @ costs, weight, weight * p / (1 - alpha)],
        integrality=np.r_[one.integer[:first], np.zeros(rows.shape[1] - first + 1 + count)],
        bounds=Bounds(
            np.r_[lower, joined("lower"), -np.inf, np.zeros(count)],
            np.r_[upper, joined("upper"), np.full(1 + count, np.inf)],
        ),
        constraints=LinearConstraint(
            sparse.block_array([[rows, None], [costs, tail]]),
            np.r_[np.concatenate([each.row_lower for each in programs]), np.full(count, -np.inf)],
            np.r_[np.concatenate([each.row_upper for each in programs]), -offsets],
        ),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert found.success
    return found.fun + p @ offsets


def listed(drawn):
    programs = [drawn.scaling.apply(each) for each in drawn.programs]
    return Listed(programs, drawn.probabilities, drawn.first)


def as_if_large(drawn, **options):
    """Pilots, passes that stop early and clusters, which problems of this size would go without."""
    return Settings(
        gap=GAP,
        time_limit=60,
        cvar_weight=drawn.cvar[0],
        cvar_alpha=drawn.cvar[1],
        cut_groups=5,
        iteration_size=0,
        max_clusters=drawn.clusters,
        ph_small_model=300,
        master_cuts=0,
        master_cuts_per_column=3,
        **options,
    )


def judge(seed, method="lshaped", **constants):
    """Solve, and check every bound and the saved cost. Gives the result."""
    drawn = draw(seed)
    scaling, problem = drawn.scaling, listed(drawn)
    options = {"method": method}
    if method == "textbook":  # the limit holds for the pilots too, so a callback stops it
        options = {"textbook": True}

    def stop(progress, _):
        return method == "textbook" and progress.iteration >= 3

    settings = replace(as_if_large(drawn, **options), **constants)
    result = solve(problem, settings, Ranks(), callback=stop)
    cost = result.objective / scaling.objective
    best, error = optimum(drawn), 1e-6 * np.abs(result.costs / scaling.objective).mean()
    assert result.history[-1].lower_bound / scaling.objective <= best + error, seed
    assert cost <= result.history[-1].upper_bound / scaling.objective + error, seed
    assert abs(cost - optimum(drawn, result.plan * scaling.column[: drawn.first])) <= error, seed
    return result


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:3]))
    short = {
        seed: status
        for seed in seeds
        if (status := judge(seed, *sys.argv[3:]).status) != "converged"
    }
    if Ranks().is_root:
        print(f"{len(seeds)} problems, no false result. Short of the gap: {short}")
