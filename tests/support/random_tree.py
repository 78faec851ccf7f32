"""Small random scenario trees, and their extensive form as SciPy solves it.

As a script it judges every method on seeds FROM to TO, under mpiexec too:

    python tests/support/random_tree.py 0 200 [METHOD ...]
"""

import collections
import sys

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from gridhedge import from_tree, solve_problem


def draw(seed, integers=False):
    """Return the nodes for `from_tree`. A known policy is feasible, and many others are not.

    A third of the trees have independent stages. Rows may use any earlier stage, or only those.
    """
    rng = np.random.default_rng(seed)
    widths = rng.integers(1, 4, rng.integers(3, 6))
    known, is_shared = [rng.integers(0, 5, width) for width in widths], seed % 3 == 0
    is_integer = [(rng.random(width) < 0.5) & integers for width in widths]

    def outcome(t):
        rows, history = rng.integers(1, 4), np.concatenate([[], *known[:t]])
        link = rng.integers(-3, 4, (rows, len(history))) * (rng.random((rows, len(history))) < 0.5)
        own = rng.integers(-3, 4, (rows, widths[t])) * (rng.random((rows, widths[t])) < 0.7)
        activity, room = link @ history + own @ known[t], rng.choice([0, 1.5, 4, np.inf], (2, rows))
        node = {"c": rng.normal(0, 3, widths[t]), "W": own, "integer": is_integer[t]}
        node |= {"h_lower": activity - room[0], "h_upper": activity + room[1]}
        node |= {"lower": rng.choice([0, -3], widths[t]), "upper": rng.choice([6, 9], widths[t])}
        return node | ({"T": link} if t else {})

    def branching(t):
        shares = rng.dirichlet(np.ones(rng.integers(1 + (t == 1), 4)))
        if len(shares) == 3 and rng.random() < 0.1:
            shares = np.array([0.5, 0, 0.5])
        return [outcome(t) | {"probability": share} for share in shares]

    nodes, level = {"n": outcome(0)}, ["n"]
    for t in range(1, len(widths)):
        common, before = branching(t), len(nodes)
        for parent in level:
            for k, child in enumerate(common if is_shared else branching(t)):
                nodes[f"{parent}{k}"] = child | {"parent": parent}
        level = list(nodes)[before:]
    return nodes


def optimum(nodes, held=None):
    """Return the least expected cost, with the variables of any `held` nodes at given values."""
    ends = np.cumsum([len(node["c"]) for node in nodes.values()])
    columns = dict(zip(nodes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    history, probability, rows, cost = {None: []}, {None: 1.0}, [], []
    lower, upper = (
        np.concatenate([n[key] for n in nodes.values()]) + 0.0 for key in ("lower", "upper")
    )
    for name, node in nodes.items():
        before = history[node.get("parent")]
        history[name] = [*before, *columns[name]]
        probability[name] = probability[node.get("parent")] * node.get("probability", 1)
        rows.append(own := np.zeros((len(node["W"]), ends[-1])))
        own[:, before], own[:, columns[name]] = node.get("T", 0), node["W"]
        cost.append(probability[name] * node["c"])
        if name in (held or {}):
            values = np.array(held[name])
            assert (lower[columns[name]] <= values).all() and (values <= upper[columns[name]]).all()
            lower[columns[name]], upper[columns[name]] = values - 1e-9, values + 1e-9
    sides = (
        np.concatenate([node[key] for node in nodes.values()]) for key in ("h_lower", "h_upper")
    )
    found = milp(
        np.concatenate(cost),
        integrality=np.concatenate([node["integer"] for node in nodes.values()]),
        bounds=Bounds(lower, upper),
        constraints=LinearConstraint(np.vstack(rows), *sides),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    assert found.success
    return found.fun


def judge(seed, method, integers=False, **options):
    """Assert that the bounds hold and that the policy costs what is said. Return the status."""
    nodes, sign = draw(seed, integers), (1, -1)[seed % 2]
    given = {name: node | {"c": sign * node["c"]} for name, node in nodes.items()}
    result = solve_problem(from_tree(given, maximise=sign < 0), method=method, **options)
    best, history = optimum(nodes), result.convergence
    slack = 1e-6 * (10 + abs(best))
    assert (history.lower_bound <= sign * best + slack).all(), seed
    assert (history.upper_bound >= sign * best - slack).all(), seed
    assert result.lower_bound - slack <= sign * best <= result.upper_bound + slack, seed
    held = {name: own.value for name, own in result.policy.groupby("node")}
    assert held.keys() == {node["parent"] for node in nodes.values() if "parent" in node}
    if integers:  # SciPy misses the best leaves of some, so these are checked as they are
        held |= {name: result.second_stage(name) for name in result.scenario_costs.scenario}
    assert abs(sign * result.objective - optimum(nodes, held)) <= slack, seed
    costs = result.scenario_costs
    assert abs(costs.probability @ costs.objective - result.objective) <= slack, seed
    return result.status


if __name__ == "__main__":
    for method in sys.argv[3:] or ("ef", "lshaped", "ph"):
        endings = {seed: judge(seed, method) for seed in range(*map(int, sys.argv[1:3]))}
        short = [seed for seed, ending in endings.items() if ending != "converged"]
        print(method, dict(collections.Counter(endings.values())), short, flush=True)
