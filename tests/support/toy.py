"""The smallest module, to which a test adds a line or two."""

import textwrap


def write_module(folder, body):
    """Three scenarios, k = 0, 1, 2, of: minimise x + y with y >= k - x, and then `body`."""
    path = folder / "toy.py"
    path.write_text(
        textwrap.dedent("""\
        import pyomo.environ as pyo
        from mpisppy.utils.sputils import attach_root_node
        def scenario_names_creator(count, start=None):
            return ["s0", "s1", "s2"]
        def scenario_creator(name):
            k, m = int(name[1:]), pyo.ConcreteModel()
            m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
            m.need = pyo.Constraint(expr=m.y >= k - m.x)
            m.cost = pyo.Objective(expr=m.x + m.y)
            attach_root_node(m, m.x, [m.x])
        """)
        + textwrap.indent(body, "    ")
        + "\n    return m\n"
    )
    return path
