"""Small random two-stage problems with awkward traits, as an mpi-sppy scenario module."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

COUNT = 4


def draw(seed, integers):
    """Feasible and bounded by construction: from a known point, and from known multipliers."""
    rng = np.random.default_rng(seed)
    first = int(rng.integers(2, 6))
    known = rng.integers(-3, 8, first).astype(float)
    kind = rng.choice(["boxed", "above", "free", "fixed"], first, p=[0.4, 0.3, 0.2, 0.1])
    lower = np.select([kind == "free", kind == "fixed"], [-np.inf, known], known - 3)
    upper = np.select([kind == "boxed", kind == "fixed"], [known + 4, known], np.inf)
    first_cost = rng.normal(size=first) * (rng.random(first) < 0.7)
    scenarios = []
    for probability in rng.dirichlet(np.ones(COUNT)):
        rows, width = rng.integers(2, 7, 2)
        link = rng.integers(-3, 4, (rows, first)) * (rng.random((rows, first)) < 0.6)
        own = rng.integers(-3, 4, (rows, width)) * (rng.random((rows, width)) < 0.5)
        activity = link @ known + own @ rng.integers(0, 5, width)
        style = rng.choice(
            ["at least", "at most", "equal", "range"], rows, p=[0.4, 0.3, 0.15, 0.15]
        )
        room = rng.uniform(0, 4, rows) * (style != "equal")
        # Straying from a target costs more than the first stage can gain, which bounds the plan.
        eye, target = np.eye(first), known + rng.normal(0, 3, first)
        zeros = np.zeros((first, width))
        scenarios.append(
            SimpleNamespace(
                probability=probability,
                link=np.vstack([link, eye, -eye]),
                own=np.block([[own, np.zeros((rows, first))], [zeros, eye], [zeros, eye]]),
                low=np.r_[np.where(style == "at most", -np.inf, activity - room), target, -target],
                high=np.r_[
                    np.where(style == "at least", np.inf, activity + room), [np.inf] * 2 * first
                ],
                first_cost=first_cost * rng.uniform(0.8, 1.2),
                cost=np.r_[
                    rng.normal(0, 2, width), 1.3 * abs(first_cost) + rng.uniform(0.1, 1, first)
                ],
                upper=np.r_[rng.integers(4, 9, width), [np.inf] * first],
                integer=np.r_[rng.random(width) < 0.5 * (integers == "both"), [False] * first],
                offset=rng.normal(0, 30),
            )
        )
    if integers == "both":
        scenarios[1].integer[0] = True
    return SimpleNamespace(
        lower=lower,
        upper=upper,
        integer=(rng.random(first) < 0.6) & (integers != "none"),
        scenarios=scenarios,
        factor=rng.choice([1, -1]) * rng.choice([1, 1, 1e-7, 1e8]),  # negative to maximise
    )


def optimum(seed, integers):
    """From SciPy, on an extensive form put together here."""
    problem = draw(seed, integers)
    parts = problem.scenarios
    matrix = np.hstack([np.vstack([s.link for s in parts]), block_diag(*[s.own for s in parts])])
    found = milp(
        np.hstack(
            [sum(s.probability * s.first_cost for s in parts)]
            + [s.probability * s.cost for s in parts]
        ),
        integrality=np.hstack([problem.integer, *[s.integer for s in parts]]),
        bounds=Bounds(
            np.hstack([problem.lower, *[np.zeros(len(s.cost)) for s in parts]]),
            np.hstack([problem.upper, *[s.upper for s in parts]]),
        ),
        constraints=LinearConstraint(
            matrix, np.hstack([s.low for s in parts]), np.hstack([s.high for s in parts])
        ),
        # The presolve of the HiGHS inside SciPy cuts off the optimum of some of these problems.
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert found.success
    return problem.factor * (found.fun + sum(s.probability * s.offset for s in parts))


def inparser_adder(cfg):
    cfg.add_to_config("draw", "seed of the problem", int, 0)
    cfg.add_to_config("integers", "none, first or both", str, "none")


def kw_creator(cfg):
    return {"problem": draw(cfg.draw, cfg.integers)}


def scenario_names_creator(num_scens, start=None):
    return [f"s{index}" for index in range(COUNT)]


def scenario_creator(name, problem):
    s, m = problem.scenarios[int(name[1:])], pyo.ConcreteModel()

    def finite(value):
        return float(value) if np.isfinite(value) else None

    def variables(lower, upper, integer):
        return pyo.Var(
            range(len(upper)),
            bounds=lambda _, j: (finite(lower[j]), finite(upper[j])),
            within=lambda _, j: pyo.Integers if integer[j] else pyo.Reals,
        )

    def linear(of_x, of_y):
        return sum(
            float(a) * v
            for a, v in zip([*of_x, *of_y], [*m.x.values(), *m.y.values()], strict=True)
        )

    m.y = variables(np.zeros(len(s.upper)), s.upper, s.integer)
    m.x = variables(problem.lower, problem.upper, problem.integer)
    for j in np.flatnonzero(problem.lower == problem.upper):
        m.x[j].fix(problem.lower[j])
    m.rows = pyo.Constraint(
        range(len(s.low)),
        rule=lambda _, i: (finite(s.low[i]), linear(s.link[i], s.own[i]), finite(s.high[i])),
    )
    m.goal = pyo.Objective(
        expr=float(problem.factor) * (linear(s.first_cost, s.cost) + float(s.offset)),
        sense=pyo.minimize if problem.factor > 0 else pyo.maximize,
    )
    attach_root_node(m, 0, [m.x])
    m._mpisppy_probability = float(s.probability)
    return m
