"""Newsvendors who share a budget, in scenarios of unequal probability, as an mpi-sppy module."""

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

PROBABILITY = (0.4, 0.05, 0.3, 0.1, 0.15)
COUNT, PRODUCTS = len(PROBABILITY), range(4)
COST, BUDGET = (3, 2, 4, 1), 260


def scenario_names_creator(num_scens, start=None):
    return [f"scen{index}" for index in range(COUNT)]


def scenario_creator(name):
    index, m = int(name[4:]), pyo.ConcreteModel()
    demand, penalty = np.random.default_rng(index).uniform([[5], [5]], [[60], [14]], (2, 4))
    m.x, m.short = pyo.Var(PRODUCTS, bounds=(0, 100)), pyo.Var(PRODUCTS, bounds=(0, 100))
    m.spent = pyo.Expression(expr=sum(COST[j] * m.x[j] for j in PRODUCTS))
    m.budget = pyo.Constraint(expr=m.spent <= BUDGET)
    m.meet = pyo.Constraint(PRODUCTS, rule=lambda m, j: m.x[j] + m.short[j] >= demand[j])
    m.cost = pyo.Objective(expr=m.spent + sum(penalty[j] * m.short[j] for j in PRODUCTS))
    attach_root_node(m, m.spent, [m.x])
    m._mpisppy_probability = PROBABILITY[index]
    return m
