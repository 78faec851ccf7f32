"""Small random two-stage problems in which each row, column and cost has its own scale.

Each has a twin whose rows are small whole numbers, which `exact` solves. The module hands out
that twin with each row multiplied, and each continuous column stretched, by 1e-9 to 1e9.
"""

import math
import random
from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import exact
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node


@cache
def draw(seed):
    r = random.Random(seed)
    integers = r.choices(["none", "first", "both"], [0.75, 0.17, 0.08])[0]
    # The twin's costs are alike, but for penalties; or each has a scale of its own as well.
    wild_costs, penalty = r.random() < 0.4, 10 ** r.uniform(3, 9)

    def scale():
        return 10 ** r.uniform(-9, 9)

    def price():
        return r.uniform(0.2, 5) * (scale() if wild_costs else 1)

    def variable(bounds, cost, at=0, integer=False):
        unit = 1.0 if integer else scale()
        return SimpleNamespace(bounds=bounds, cost=cost, at=at, integer=integer, unit=unit)

    def limits(at):
        boxed, above = (at - 3, at + 4), (at - r.randint(0, 3), None)
        return r.choices([boxed, above, (None, None), (at, at)], [0.35, 0.35, 0.25, 0.05])[0]

    first = []
    for _ in range(r.randint(1, 4)):
        at, whole = r.randint(-2, 7), integers != "none" and r.random() < 0.6
        bounds = (at - 2, at + 2) if whole else limits(at)
        first.append(variable(bounds, r.choice([1, 1, -1, 0]) * price(), at, whole))

    def scenario(is_doomed):
        own, rows = [], []

        def add(new):
            own.append(new)
            return len(first) + len(own) - 1

        for _ in range(r.randint(2, 4)):
            at, whole = r.randint(0, 4), integers == "both" and r.random() < 0.4
            if whole or r.random() < 0.5:
                add(variable((0, at + r.randint(0, 3)), r.choice([1, -1]) * price(), at, whole))
            else:
                add(variable((0, None), r.choice([1, 1, 0]) * price(), at))
        if r.random() < 0.4:  # a free variable, which an equation ties to the others
            j = len(first) + r.randrange(len(own))
            rows.append(
                (0, {j: 2, add(variable((None, None), 0, 2 * own[j - len(first)].at)): -1}, 0)
            )
        point = [v.at for v in first + own]
        for _ in range(r.randint(1, 4)):
            row = {
                j: r.choice([-3, -2, -1, 1, 2, 3]) for j in range(len(point)) if r.random() < 0.5
            }
            at = sum(a * point[j] for j, a in row.items()) + is_doomed * r.randint(-30, 30)
            low, high = at - r.randint(0, 4), at + r.randint(0, 4)
            sides = r.choices([(low, None), (None, high), (at, at), (low, high)], [4, 3, 2, 1])[0]
            if r.random() < 0.5:  # slack at a penalty, which the known point leaves idle
                for sign in (1, -1):
                    row[add(variable((0, None), price() * (1 if wild_costs else penalty)))] = sign
            if row:
                rows.append((sides[0], row, sides[1]))
        for j, v in enumerate(first):  # straying from a target costs more than it can gain
            if None in v.bounds or r.random() < 0.5:
                target, away = v.at + r.randint(-4, 4), add(variable((0, None), 0))
                own[-1].cost = 1.3 * abs(v.cost) + price()
                rows += [(target, {away: 1, j: 1}, None), (-target, {away: 1, j: -1}, None)]
        offset = r.choice([0, r.uniform(-30, 30)])
        return SimpleNamespace(own=own, rows=rows, units=[scale() for _ in rows], offset=offset)

    count = r.randint(2, 4)
    doomed = r.randrange(count) if r.random() < 0.15 else None
    weights = [r.randint(1, 9) for _ in range(count)]
    if r.random() < 0.3:
        weights[r.randrange(count)] = 0
    return SimpleNamespace(
        first=first,
        scenarios=[scenario(k == doomed) for k in range(count)],
        probabilities=[Fraction(weight, sum(weights)) for weight in weights],
        factor=r.choice([1, 1, -1]) * scale(),  # negative to maximise
        no_limit=r.choice([None, None, 1e30]),
    )


def exact_cost(seed, plan=None, slack=0):
    """The twin's least cost, or that of a plan of the module's, with rows widened by `slack`."""
    problem, slack = draw(seed), Fraction(slack)
    first, total = len(problem.first), 0
    cost, bounds = [Fraction(v.cost) for v in problem.first], [v.bounds for v in problem.first]
    variables, rows = list(problem.first), []
    if plan is not None:
        values = [Fraction(plan[f"x[{j}]"]) / Fraction(v.unit) for j, v in enumerate(variables)]
        for x, v in zip(values, variables, strict=True):
            low, high = v.bounds
            if (low is not None and x < low - 1e-12) or (high is not None and x > high + 1e-12):
                return exact.INFEASIBLE
        bounds = [(x, x) for x in values]
    for probability, s in zip(problem.probabilities, problem.scenarios, strict=True):
        shift = len(variables) - first
        for low, row, high in s.rows:
            moved = {j if j < first else j + shift: a for j, a in row.items()}
            rows.append(
                (low if low is None else low - slack, moved, high if high is None else high + slack)
            )
        variables += s.own
        cost += [probability * Fraction(v.cost) for v in s.own]
        bounds += [v.bounds for v in s.own]
        total += probability * Fraction(s.offset)
    integers = [j for j, v in enumerate(variables) if v.integer]
    return float(total + exact.minimum(cost, rows, bounds, integers))


def inparser_adder(cfg):
    cfg.add_to_config("draw", "seed of the problem", int, 0)


def kw_creator(cfg):
    return {"problem": draw(cfg.draw)}


def scenario_names_creator(num_scens, start=None):
    return [f"s{index}" for index in range(num_scens)]


def scenario_creator(name, problem):
    index, m = int(name[1:]), pyo.ConcreteModel()
    s = problem.scenarios[index]

    def scaled(limits, unit, none=None):
        return tuple(
            none and math.copysign(none, sign) if limit is None else limit * unit
            for limit, sign in zip(limits, (-1, 1), strict=True)
        )

    def declare(variables):
        return pyo.Var(
            range(len(variables)),
            bounds=lambda _, j: scaled(variables[j].bounds, variables[j].unit, problem.no_limit),
            within=lambda _, j: pyo.Integers if variables[j].integer else pyo.Reals,
        )

    m.x, m.y = declare(problem.first), declare(s.own)
    columns = list(zip([*m.x.values(), *m.y.values()], problem.first + s.own, strict=True))

    def row(_, i):
        (low, entries, high), unit = s.rows[i], s.units[i]
        low, high = scaled((low, high), unit)
        body = sum(a * unit / columns[j][1].unit * columns[j][0] for j, a in entries.items())
        return low, body, high

    m.rows = pyo.Constraint(range(len(s.rows)), rule=row)
    terms = sum(problem.factor * v.cost / v.unit * variable for variable, v in columns)
    sense = pyo.minimize if problem.factor > 0 else pyo.maximize
    m.goal = pyo.Objective(expr=terms + problem.factor * s.offset, sense=sense)
    attach_root_node(m, 0, [m.x])
    m._mpisppy_probability = float(problem.probabilities[index])
    return m
