"""Imports and exports over links, at prices that the system does not move."""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, yearly_gwh
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.trade import Trade


def add_trade(m: Model, setting: Setting, scenario: Scenario) -> None:
    """At the busbar: import <= limit x (1 - loss), and export <= limit / (1 - loss)."""
    system, links, trade = setting.system, setting.case.links, Trade.of(setting.system, scenario)
    most_in, most_out, paid, earned = (
        {name: Hourly(system.years, own) for name, own in zip(links, array, strict=True)}
        for array in vars(trade).values()
    )
    m.links = pyo.Set(initialize=list(links))
    m.import_mw = pyo.Var(m.links, m.steps, bounds=lambda m, n, *s: (0, most_in[n](*s)))
    m.export_mw = pyo.Var(m.links, m.steps, bounds=lambda m, n, *s: (0, most_out[n](*s)))
    m.net_import_mw = {
        s: sum(m.import_mw[n, *s] - m.export_mw[n, *s] for n in links) for s in m.steps
    }
    cost = {
        s: sum(paid[n](*s) * m.import_mw[n, *s] - earned[n](*s) * m.export_mw[n, *s] for n in links)
        for s in m.steps
    }

    def firm_mw(m: Model, y: int) -> Expression:
        return sum(link.firm_share * most_in[n](y, 0, 0) for n, link in links.items())

    def non_renewable_gwh(m: Model, y: int) -> Expression:
        shares = ((n, 1 - link.renewable_share) for n, link in links.items())
        return sum(share * yearly_gwh(system, m.import_mw, n, y) for n, share in shares)

    m.trade_cost = pyo.Expression(m.periods, rule=lambda m, y: yearly_gwh(system, cost, y))
    m.export_gwh = pyo.Expression(
        m.periods, rule=lambda m, y: sum(yearly_gwh(system, m.export_mw, n, y) for n in links)
    )
    m.firm_import_mw = pyo.Expression(m.periods, rule=firm_mw)
    m.non_renewable_import_gwh = pyo.Expression(m.periods, rule=non_renewable_gwh)
