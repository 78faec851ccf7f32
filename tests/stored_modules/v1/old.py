"""Two newsvendors that release 0.1 got wrong. The runs beside this file are that release's."""

import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node


def inparser_adder(cfg):
    cfg.add_to_config("num_scens", "the number of scenarios", int, 4)
    cfg.add_to_config("supplementary", "the model with nonant_ef_suppl_list", bool, False)


def kw_creator(cfg):
    return {"build": with_supplementary_list if cfg.supplementary else with_penalties}


def scenario_names_creator(count, start=None):
    return [f"scen{k + (start or 0)}" for k in range(count)]


def scenario_creator(name, build):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    build(m, 10 * (int(name[4:]) + 1))
    return m


def with_penalties(m, demand):
    hours = range(6)
    for name in ("make", "short", "spill", "buy", "lack"):
        m.add_component(name, pyo.Var(hours, bounds=(0, None)))
    m.cap = pyo.Constraint(hours, rule=lambda m, t: m.make[t] <= m.x + m.lack[t])
    m.meet = pyo.Constraint(
        hours, rule=lambda m, t: m.make[t] + m.buy[t] + m.short[t] - m.spill[t] == demand + t
    )
    penalty = 1e9 * sum(m.short[t] + m.spill[t] + m.lack[t] for t in hours)
    m.cost = pyo.Objective(expr=3 * m.x + sum(m.make[t] + 4 * m.buy[t] for t in hours) + penalty)
    attach_root_node(m, 0, [m.x])


def with_supplementary_list(m, demand):
    m.on, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.cap = pyo.Constraint(expr=m.x <= 40 * m.on)
    m.meet = pyo.Constraint(expr=m.x + m.y >= demand)
    m.cost = pyo.Objective(expr=m.on + 3 * m.x + 10 * m.y)
    attach_root_node(m, 0, [m.on], nonant_ef_suppl_list=[m.x])
