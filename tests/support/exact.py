"""Small LPs and MIPs in rational arithmetic: a reference that shares nothing with the product."""

import math
from fractions import Fraction

INFEASIBLE, UNBOUNDED = math.inf, -math.inf


def minimum(cost, rows, bounds, integers=()):
    """`rows` are (lower, {column: entry}, upper), and a missing limit is None. Branch and bound."""
    best, nodes = INFEASIBLE, [list(bounds)]
    while nodes:
        bounds = nodes.pop()
        value, x = _relaxed(cost, rows, bounds)
        if value == UNBOUNDED:
            return UNBOUNDED
        if value >= best:
            continue
        fractional = [j for j in integers if x[j].denominator != 1]
        if not fractional:
            best = value
            continue
        j = fractional[0]
        for part in ((bounds[j][0], math.floor(x[j])), (math.ceil(x[j]), bounds[j][1])):
            nodes.append([*bounds[:j], part, *bounds[j + 1 :]])
    return best


def _relaxed(cost, rows, bounds):
    """The simplex method on bounded variables with Bland's rule, after Dutertre and de Moura.

    Each row's activity is a variable too. `basic` gives some variables in terms of the others.
    """
    width = len(cost)
    bounds = [*bounds, *((lower, upper) for lower, _, upper in rows)]
    if any(None not in pair and pair[0] > pair[1] for pair in bounds):
        return INFEASIBLE, None
    basic = {width + i: {j: Fraction(a) for j, a in r[1].items() if a} for i, r in enumerate(rows)}
    basic["cost"] = {j: Fraction(c) for j, c in enumerate(cost) if c}
    x = {j: Fraction(next((b for b in bounds[j] if b is not None), 0)) for j in range(width)}
    x |= {i: sum((a * x[j] for j, a in row.items()), Fraction(0)) for i, row in basic.items()}

    def room(j, sign):
        limit = bounds[j][sign > 0]
        return math.inf if limit is None else (limit - x[j]) * (1 if sign > 0 else -1)

    def move(j, change):
        x[j] += change
        for i, row in basic.items():
            x[i] += row.get(j, 0) * change

    def pivot(leaving, entering):
        row = basic.pop(leaving)
        entry = row.pop(entering)
        solved = {j: -a / entry for j, a in row.items()} | {leaving: 1 / entry}
        for other in basic.values():
            if factor := other.pop(entering, 0):
                for j, a in solved.items():
                    other[j] = other.get(j, 0) + factor * a
                    if not other[j]:
                        del other[j]
        basic[entering] = solved

    def rows_in_order():
        return sorted(i for i in basic if i != "cost")

    while out := [(i, s) for i in rows_in_order() for s in (1, -1) if room(i, -s) < 0]:
        i, sign = out[0]
        helps = sorted(j for j, a in basic[i].items() if room(j, sign * a) > 0)
        if not helps:
            return INFEASIBLE, None
        move(helps[0], (bounds[i][sign < 0] - x[i]) / basic[i][helps[0]])
        pivot(i, helps[0])
    while gains := sorted(j for j, c in basic["cost"].items() if room(j, -c) > 0):
        j = gains[0]
        sign = -1 if basic["cost"][j] > 0 else 1
        stops = [(room(j, sign), j)] + [
            (room(i, sign * basic[i][j]) / abs(basic[i][j]), i)
            for i in rows_in_order()
            if j in basic[i]
        ]
        step, stopper = min(stops)
        if step == math.inf:
            return UNBOUNDED, None
        move(j, sign * step)
        if stopper != j:
            pivot(stopper, j)
    return x["cost"], x
