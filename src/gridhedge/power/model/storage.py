"""Storage with a daily cycle."""

import pyomo.core as pyo

from gridhedge.power.case.schema import HOURS, STORAGE_ENERGY, STORAGE_POWER
from gridhedge.power.model.inputs import Expression, Model, Setting, yearly_gwh


def add_storage(m: Model, setting: Setting) -> None:
    """Equations 5 and 6: level = last level + in x efficiency - out / efficiency <= energy."""
    storage, system = setting.case.storage, setting.system
    if storage is None:
        m.net_discharge_mw = dict.fromkeys(m.steps, 0)
        m.storage_firm_mw = pyo.Expression(m.periods, initialize=0)
        m.storage_cost = pyo.Expression(m.periods, initialize=0)
        return

    m.charge_mw = pyo.Var(m.steps, bounds=(0, None))
    m.discharge_mw = pyo.Var(m.steps, bounds=(0, None))
    m.state_of_charge_mwh = pyo.Var(m.steps, bounds=(0, None))

    def cycle(m: Model, y: int, d: int, h: int) -> Expression:
        return m.state_of_charge_mwh[y, d, h] == (
            m.state_of_charge_mwh[y, d, (h - 1) % HOURS]
            + storage.charge_efficiency * m.charge_mw[y, d, h]
            - m.discharge_mw[y, d, h] / storage.discharge_efficiency
        )

    def within(variable: pyo.Var, asset: str) -> pyo.Constraint:
        return pyo.Constraint(m.steps, rule=lambda m, *s: variable[s] <= m.capacity[asset, s[0]])

    m.storage_cycle = pyo.Constraint(m.steps, rule=cycle)
    m.storage_energy_limit = within(m.state_of_charge_mwh, STORAGE_ENERGY)
    m.charge_limit = within(m.charge_mw, STORAGE_POWER)
    m.discharge_limit = within(m.discharge_mw, STORAGE_POWER)

    m.storage_firm_mw = pyo.Var(m.periods, bounds=(0, None))
    m.storage_firm_power = pyo.Constraint(
        m.periods, rule=lambda m, y: m.storage_firm_mw[y] <= m.capacity[STORAGE_POWER, y]
    )
    m.storage_firm_energy = pyo.Constraint(
        m.periods,
        rule=lambda m, y: (
            m.storage_firm_mw[y] <= m.capacity[STORAGE_ENERGY, y] / storage.firm_hours
        ),
    )

    m.net_discharge_mw = {s: m.discharge_mw[s] - m.charge_mw[s] for s in m.steps}
    m.storage_cost = pyo.Expression(
        m.periods,
        rule=lambda m, y: (
            storage.throughput_cost_per_kwh
            * (yearly_gwh(system, m.charge_mw, y) + yearly_gwh(system, m.discharge_mw, y))
        ),
    )
