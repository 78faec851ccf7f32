"""A module to vary: buy x at 3 now, and the shortfall y from the demand at 10.

With four scenarios the demands are 10, 20, 30 and 40. Then x = 30 is best, and costs 115.
"""

import textwrap

_TEXT = """\
import os, random
import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

def inparser_adder(cfg):
    cfg.add_to_config("num_scens", "the number of scenarios", int, 4)
def kw_creator(cfg):
    return dict(cfg=cfg)
def scenario_names_creator(count, start=None):
    return ["scen%d" % (k + (start or 0)) for k in range(count)]
def scenario_denouement(rank, name, model):
    pass
def scenario_creator(name, cfg):
    k, m = int(name[4:]), pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.x + m.y >= {demand})
    m.cost = pyo.Objective(expr=3 * m.x + 10 * m.y)
    attach_root_node(m, 0, [m.x])
{body}
    return m
{top}
"""


def newsvendor(folder, body="", top="", demand="10 * (k + 1)", name="vendor"):
    """`body` goes at the end of the creator, and `top` at the end of the file."""
    path = folder / f"{name}.py"
    body = textwrap.indent(textwrap.dedent(body), "    ")
    path.write_text(_TEXT.format(demand=demand, body=body, top=textwrap.dedent(top)))
    return path


def optimum(demands):
    """The cost is convex and piecewise linear, so it is least at one of the demands."""
    return min(3 * x + 10 * sum(max(d - x, 0) for d in demands) / len(demands) for x in demands)


def warned(run):
    return "\n".join(run.summary["warnings"])
