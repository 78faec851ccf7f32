"""A zone's imports and exports: over links to the outside, and over lines to other zones."""

import pyomo.core as pyo

from gridhedge.power.model.inputs import Expression, Hourly, Model, Setting, yearly_gwh
from gridhedge.power.model.lines import LineEnds
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.trade import Trade


def add_trade(m: Model, setting: Setting, scenario: Scenario, lines: LineEnds) -> None:
    """At the busbar: import <= limit x (1 - loss), and export <= limit / (1 - loss).

    A zone's lines are among its links, for their price and their part in its targets. Their
    flows and limits are in `lines.py`.
    """
    system, links, trade = setting.system, setting.case.links, Trade.of(setting.system, scenario)
    most_in, most_out, paid, earned = (
        {name: Hourly(system.years, own) for name, own in zip(links, array, strict=True)}
        for array in vars(trade).values()
    )
    m.links = pyo.Set(initialize=[name for name in links if name not in lines.names])
    m.import_mw = pyo.Var(m.links, m.steps, bounds=lambda m, n, *s: (0, most_in[n](*s)))
    m.export_mw = pyo.Var(m.links, m.steps, bounds=lambda m, n, *s: (0, most_out[n](*s)))
    bought = dict(m.import_mw.items()) | lines.received_mw
    sold = dict(m.export_mw.items()) | lines.sent_mw
    m.net_import_mw = {s: sum(bought[n, *s] - sold[n, *s] for n in links) for s in m.steps}

    def payments(names: list[str]) -> pyo.Expression:
        cost = {
            s: sum(paid[n](*s) * bought[n, *s] - earned[n](*s) * sold[n, *s] for n in names)
            for s in m.steps
        }
        return pyo.Expression(m.periods, rule=lambda m, y: yearly_gwh(system, cost, y))

    def firm_mw(m: Model, y: int) -> Expression:
        return sum(links[n].firm_share * most_in[n](y, 0, 0) for n in m.links) + lines.firm_mw[y]

    def non_renewable_gwh(m: Model, y: int) -> Expression:
        shares = ((n, 1 - link.renewable_share) for n, link in links.items())
        return sum(share * yearly_gwh(system, bought, n, y) for n, share in shares)

    m.trade_cost, m.paid_to_zones = payments(list(m.links)), payments(lines.names)
    m.export_gwh = pyo.Expression(
        m.periods, rule=lambda m, y: sum(yearly_gwh(system, sold, n, y) for n in links)
    )
    m.firm_import_mw = pyo.Expression(m.periods, rule=firm_mw)
    m.non_renewable_import_gwh = pyo.Expression(m.periods, rule=non_renewable_gwh)
