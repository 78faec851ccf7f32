"""Put the constraint families together into one scenario's model."""

import pyomo.core as pyo

from gridhedge.power.case.schema import HOURS
from gridhedge.power.model.demand import add_demand
from gridhedge.power.model.dispatch import add_dispatch, add_reserve
from gridhedge.power.model.finance import add_objective, add_subsidy
from gridhedge.power.model.inputs import Model, Setting
from gridhedge.power.model.investment import add_investment
from gridhedge.power.model.obligations import add_energy_budgets, add_must_run, add_take_or_pay
from gridhedge.power.model.policy import add_policy
from gridhedge.power.model.storage import add_storage
from gridhedge.power.model.tariff import add_tariff
from gridhedge.power.model.trade import add_trade
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.signal import Signal

_FIRST_STAGE = ("capacity", "units_built", "base_price", "up_slope", "down_slope")


def build_model(setting: Setting, scenario: Scenario, signal: Signal) -> Model:
    """The scenario and signal may hold numbers or mutable parameters, so no family branches on
    their values: every scenario has the same rows and columns."""
    m = pyo.ConcreteModel(setting.case.name)
    m.periods = pyo.Set(initialize=setting.system.years)
    m.days = pyo.RangeSet(0, len(setting.case.days) - 1)
    m.hours = pyo.RangeSet(0, HOURS - 1)
    m.steps = pyo.Set(initialize=list(m.periods * m.days * m.hours), dimen=3)
    add_investment(m, setting)
    add_tariff(m, setting, signal)
    add_demand(m, setting, scenario, signal)
    add_storage(m, setting)
    add_trade(m, setting, scenario)
    add_dispatch(m, setting, scenario)
    add_energy_budgets(m, setting, scenario)
    add_must_run(m, setting, scenario)
    add_take_or_pay(m, setting, scenario)
    add_reserve(m, setting, scenario)
    add_policy(m, setting)
    add_subsidy(m, setting, scenario, signal)
    add_objective(m, setting)
    return m


def first_stage(m: Model) -> list[pyo.Var]:
    """The nonanticipative variables, one by one."""
    found = (m.component(name) for name in _FIRST_STAGE)
    return [variable for family in found if family is not None for variable in family.values()]
