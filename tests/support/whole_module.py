"""Random problems whose integers can all be tried, as an mpi-sppy scenario module.

A scenario has rows  link x + own y + short >= need,  with whole y and a capped, priced shortfall.
It may also pay for an odd sum of x, of which the relaxation knows nothing.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

ALPHA = 0.6  # for CVaR


@functools.cache
def draw(seed):
    rng = np.random.default_rng(seed)
    is_binary, has_recourse = rng.random() < 0.5, rng.random() < 0.7
    first = int(rng.integers(3, 8) if is_binary else rng.integers(2, 5))
    lower = np.zeros(first, int) if is_binary else rng.integers(-2, 2, first)
    upper = lower + (1 if is_binary else rng.integers(1, 5, first))
    # x[0] may be continuous. Its entries are then 0 or 1 in size, so some optimum has it whole.
    is_mixed, rows, width = rng.random() < 0.2, int(rng.integers(2, 5)), 3 * has_recourse
    known, scenarios = rng.integers(lower, upper + 1), []
    for probability in rng.dirichlet(np.ones(rng.integers(3, 7))):
        link = rng.integers(-2, 6, (rows, first)) * (rng.random((rows, first)) < 0.7)
        link[:, 0] = np.sign(link[:, 0]) if is_mixed else link[:, 0]
        scenarios.append(
            SimpleNamespace(
                probability=probability,
                link=link,
                own=rng.integers(-2, 8, (rows, width)),
                need=link @ known + rng.integers(-2, 5, rows),
                most=rng.integers(1, 4, width),
                cost=rng.uniform(-2, 12, width),
                most_short=rng.choice([0, 3, 4, 100], rows, p=[0.1, 0.2, 0.2, 0.5]),
                price=rng.uniform(2, 9, rows),
                odd=np.append(rng.integers(0, 2, first) * (np.arange(first) > 0), rng.integers(2)),
                odd_cost=rng.choice([0, 9]) * has_recourse,
                first_cost=rng.uniform(0.8, 1.2),
            )
        )
    budget = np.append(1, rng.integers(0, 4, first - 1))
    return SimpleNamespace(
        lower=lower,
        upper=upper,
        is_mixed=is_mixed,
        has_recourse=has_recourse,
        cost=rng.uniform(-2, 10, first),
        budget=(budget, budget @ known + rng.integers(0, 6)),
        # A continuous variable that no scenario sees pays for a sum of x past this. At no price it
        # is fixed, so that only integers are free.
        fee=(lower.sum() + 1, rng.choice([0, 1.5])),
        scenarios=scenarios,
        factor=rng.choice([1, -1]) * rng.choice([1, 1, 1e-4, 1e6]),  # negative to maximise
    )


def _scenario_cost(problem, s, x):
    y = np.array(list(itertools.product(*(range(most + 1) for most in s.most))))
    short = np.maximum(s.need - s.link @ x - y @ s.own.T, 0)
    costs = (y @ s.cost + short @ s.price)[(short <= s.most_short + 1e-7).all(axis=1)]
    odd = round(s.odd @ np.append(x, 1)) % 2
    return costs.min(initial=np.inf) + s.odd_cost * odd + s.first_cost * problem.cost @ x + 40


def cost(seed, x, cvar_weight=0, fee=None):
    """By trying every y. It is minimised, and without the problem's factor."""
    problem = draw(seed)
    costs = np.array([_scenario_cost(problem, s, x) for s in problem.scenarios])
    if problem.budget[0] @ x > problem.budget[1] + 1e-7 or np.isinf(costs).any():
        return np.inf
    costs += problem.fee[1] * (max(x.sum() - problem.fee[0], 0) if fee is None else fee)
    chance = np.array([s.probability for s in problem.scenarios])
    tail = min(t + chance @ np.maximum(costs - t, 0) / (1 - ALPHA) for t in costs)
    return chance @ costs + cvar_weight * tail


def optimum(seed, cvar_weight=0):
    """By trying every x too."""
    ranges = map(range, draw(seed).lower, draw(seed).upper + 1)
    return min(cost(seed, np.array(x), cvar_weight) for x in itertools.product(*ranges))


def inparser_adder(cfg):
    cfg.add_to_config("draw", "seed of the problem", int, 0)


def kw_creator(cfg):
    return {"problem": draw(cfg.draw)}


def scenario_names_creator(num_scens, start=None):
    return [f"s{index}" for index in range(num_scens)]


def scenario_creator(name, problem):
    s, m = problem.scenarios[int(name[1:])], pyo.ConcreteModel()

    def dot(numbers, variables):
        return sum(float(a) * v for a, v in zip(numbers, variables.values(), strict=True))

    m.x = pyo.Var(
        range(len(problem.lower)),
        bounds=lambda _, j: (int(problem.lower[j]), int(problem.upper[j])),
        within=lambda _, j: pyo.Reals if problem.is_mixed and j == 0 else pyo.Integers,
    )
    m.fee = pyo.Var(bounds=(0, None) if problem.fee[1] else (99, 99))
    m.budget = pyo.Constraint(expr=dot(problem.budget[0], m.x) <= int(problem.budget[1]))
    m.past = pyo.Constraint(expr=m.fee >= sum(m.x.values()) - int(problem.fee[0]))
    rows = range(len(s.need))
    m.y = pyo.Var(range(len(s.most)), bounds=lambda _, j: (0, int(s.most[j])), within=pyo.Integers)
    m.short = pyo.Var(rows, bounds=lambda _, i: (0, int(s.most_short[i])))
    m.rows = pyo.Constraint(
        rows, rule=lambda _, i: dot(s.link[i], m.x) + dot(s.own[i], m.y) + m.short[i] >= s.need[i]
    )
    total = dot(s.first_cost * problem.cost, m.x) + float(problem.fee[1]) * m.fee + 40
    total += dot(s.cost, m.y) + dot(s.price, m.short)
    if s.odd_cost:
        m.half, m.odd = pyo.Var(within=pyo.Integers, bounds=(-20, 20)), pyo.Var(within=pyo.Binary)
        m.parity = pyo.Constraint(expr=dot(s.odd[:-1], m.x) + int(s.odd[-1]) == 2 * m.half + m.odd)
        total += float(s.odd_cost) * m.odd
    sense = pyo.minimize if problem.factor > 0 else pyo.maximize
    m.goal = pyo.Objective(expr=float(problem.factor) * total, sense=sense)
    attach_root_node(m, 0, [m.x, m.fee])
    m._mpisppy_probability = float(s.probability)
    return m
