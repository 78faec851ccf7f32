"""Network design: open arcs now, then send each scenario's flow across them.

Most plans are infeasible in some scenario, so progressive hedging takes long to find a good one.
"""

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

NODES = 14
ARCS = [(i, j) for i in range(NODES) for j in range(NODES) if 0 < abs(i - j) <= 4]


def scenario_names_creator(count, start=None):
    return [f"scen{k + (start or 0)}" for k in range(count)]


def scenario_creator(name):
    opening = np.random.default_rng(0).integers(500, 1500, len(ARCS)).tolist()
    draw, m = np.random.default_rng(1 + int(name[4:])), pyo.ConcreteModel()
    room, supply = draw.integers(5, 40, len(ARCS)).tolist(), int(draw.integers(30, 45))
    m.opened, m.flow = pyo.Var(ARCS, domain=pyo.Binary), pyo.Var(ARCS, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for arc, most in zip(ARCS, room, strict=True):
        m.rows.add(m.flow[arc] <= most * m.opened[arc])
    for node in range(NODES):
        net = sum(m.flow[arc] * ((arc[0] == node) - (arc[1] == node)) for arc in ARCS)
        m.rows.add(net == {0: supply, NODES - 1: -supply}.get(node, 0))
    fixed = sum(cost * m.opened[arc] for arc, cost in zip(ARCS, opening, strict=True))
    m.cost = pyo.Objective(expr=fixed + 5 * sum(m.flow.values()))
    attach_root_node(m, fixed, [m.opened])
    return m
