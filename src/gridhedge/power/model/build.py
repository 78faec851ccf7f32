"""Put the constraint families together into one scenario's model."""

from collections.abc import Mapping

import pyomo.core as pyo
from pyomo.core.base.component_namer import index_repr

from gridhedge.power.case.region import ONLY_ZONE
from gridhedge.power.case.schema import HOURS
from gridhedge.power.model.demand import add_demand
from gridhedge.power.model.dispatch import add_dispatch, add_reserve
from gridhedge.power.model.finance import add_costs, add_subsidy
from gridhedge.power.model.inputs import Model, RegionSetting, Setting
from gridhedge.power.model.investment import add_investment
from gridhedge.power.model.lines import LineEnds, add_lines
from gridhedge.power.model.obligations import (
    add_energy_budgets,
    add_fuel_limits,
    add_must_run,
    add_take_or_pay,
)
from gridhedge.power.model.policy import add_policy
from gridhedge.power.model.storage import add_storage
from gridhedge.power.model.tariff import add_tariff
from gridhedge.power.model.trade import add_trade
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.signal import Signal
from gridhedge.power.scenarios.system import System

LINES_PREFIX = "lines."
_FIRST_STAGE = ("capacity", "units_built", "base_price", "up_slope", "down_slope")


def build_model(region: RegionSetting, drawn: Mapping[str, tuple[Scenario, Signal]]) -> Model:
    """Return the model of a scenario, which is given with its signal for each zone.

    A case with zones has a block `zones[NAME]` for each, and a block `lines`. Scenarios and signals
    may hold numbers or mutable parameters, so no family branches on their values: every scenario
    has the same rows and columns.
    """
    m = pyo.ConcreteModel(region.case.name)
    if ONLY_ZONE in region.zones:
        _add_zone(m, region.zones[ONLY_ZONE], *drawn[ONLY_ZONE], LineEnds.none(region.system.years))
    else:
        m.zones, m.lines = pyo.Block(list(region.zones)), pyo.Block()
        _add_time(m.lines, region.system)
        ends = add_lines(m.lines, region, {zone: scenario for zone, (scenario, _) in drawn.items()})
        for zone, setting in region.zones.items():
            _add_zone(m.zones[zone], setting, *drawn[zone], ends[zone])
        blocks = list(m.zones.values())
        m.first_stage_cost = pyo.Expression(expr=sum(each.first_stage_cost for each in blocks))
        m.cost = pyo.Expression(expr=sum(each.cost for each in blocks))
    m.total_cost = pyo.Objective(expr=m.cost)
    return m


def _add_zone(
    m: Model, setting: Setting, scenario: Scenario, signal: Signal, lines: LineEnds
) -> None:
    _add_time(m, setting.system)
    add_investment(m, setting, lines.fixed_cost)
    add_tariff(m, setting, signal)
    add_demand(m, setting, scenario, signal)
    add_storage(m, setting)
    add_trade(m, setting, scenario, lines)
    add_dispatch(m, setting, scenario)
    add_energy_budgets(m, setting, scenario)
    add_must_run(m, setting, scenario)
    add_take_or_pay(m, setting, scenario)
    add_fuel_limits(m, setting)
    add_reserve(m, setting, scenario)
    add_policy(m, setting, scenario)
    add_subsidy(m, setting, scenario, signal)
    add_costs(m, setting)


def _add_time(m: Model, system: System) -> None:
    m.periods = pyo.Set(initialize=system.years)
    m.days = pyo.RangeSet(0, len(system.case.days) - 1)
    m.hours = pyo.RangeSet(0, HOURS - 1)
    m.steps = pyo.Set(initialize=list(m.periods * m.days * m.hours), dimen=3)


def zone_prefix(zone: str) -> str:
    """Return how the names of a zone's variables and constraints start."""
    return "" if zone == ONLY_ZONE else f"zones{index_repr(zone)}."


def first_stage(m: Model) -> list[pyo.Var]:
    """The nonanticipative variables, one by one."""
    found = (block.component(name) for block in m.block_data_objects() for name in _FIRST_STAGE)
    return [variable for family in found if family is not None for variable in family.values()]


def period_of(variable: pyo.Var) -> int:
    """Return the year for which a first-stage variable decides."""
    index, periods = variable.index(), variable.parent_block().periods
    return next(
        part for part in (index if isinstance(index, tuple) else [index]) if part in periods
    )
