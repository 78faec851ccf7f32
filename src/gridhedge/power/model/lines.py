"""Lines between zones: a transport model, with a flow each way and proportional losses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyomo.core as pyo

from gridhedge.arrays import Floats
from gridhedge.power.model.inputs import Expression, Model, RegionSetting, per_period
from gridhedge.power.model.investment import add_capacity
from gridhedge.power.scenarios.draws import Scenario

WAYS = ("forward", "reverse")
SHARE_OF_COST = 0.5  # of what is added to a line, that each of its two zones pays
Flows = dict[tuple[str | int, ...], Expression]  # MW by line, year, day and hour


@dataclass
class LineEnds:
    """What lines add to one zone's model."""

    firm_mw: dict[int, Expression]
    fixed_cost: dict[int, Expression]
    names: list[str] = field(default_factory=list)
    sent_mw: Flows = field(default_factory=dict)
    received_mw: Flows = field(default_factory=dict)

    @staticmethod
    def none(years: tuple[int, ...]) -> "LineEnds":
        return LineEnds(dict.fromkeys(years, 0), dict.fromkeys(years, 0))


def limits_mw(
    region: RegionSetting, scenarios: Mapping[str, Scenario], added_mw: Mapping[str, Floats]
) -> dict[str, Floats]:  # [way, t]
    """Return each line's limits: (capacity + what the plan adds) x (1 + `link_change`).

    What is added may be numbers or the model's variables.
    """
    limits = {}
    for name, line in region.lines.items():
        place = list(region.zones[line.from_zone].case.links).index(name)
        capacity = region.system.each_year(line.limits_mw) + added_mw.get(name, 0)
        limits[name] = scenarios[line.from_zone].link_level[place] * capacity
    return limits


def add_lines(
    m: Model, region: RegionSetting, scenarios: Mapping[str, Scenario]
) -> dict[str, LineEnds]:
    """received = (1 - loss) x flow, in each direction. Returns what each zone sees of its lines."""
    years = region.system.years
    annuity = add_capacity(m, region.system, region.line_assets)
    added = {name: np.array([m.capacity[name, y] for y in years], object) for name in m.assets}
    limit = {
        (name, way): per_period(region.system, mw)
        for name, both in limits_mw(region, scenarios, added).items()
        for way, mw in zip(WAYS, both, strict=True)
    }
    _add_flows(m, region, limit)

    ends = {zone: LineEnds.none(years) for zone in region.zones}
    for name, line in region.lines.items():
        kept = 1 - line.loss_share
        for way, (start, end) in zip(WAYS, line.ways, strict=True):
            sender, receiver = ends[start], ends[end]
            sender.names.append(name)
            sender.sent_mw |= {(name, *s): m.flow_mw[name, way, *s] for s in m.steps}
            receiver.received_mw |= {(name, *s): kept * m.flow_mw[name, way, *s] for s in m.steps}
            for y in years:
                receiver.firm_mw[y] += line.firm_share * kept * limit[name, way][y]
                sender.fixed_cost[y] += SHARE_OF_COST * annuity.get((name, y), 0)
    return ends


def _add_flows(
    m: Model, region: RegionSetting, limit: Mapping[tuple[str, str], Mapping[int, Expression]]
) -> None:
    """0 <= flow <= limit. It is a bound on the variable where the plan adds nothing to the line."""

    def bounds(m: Model, name: str, way: str, y: int, d: int, h: int) -> tuple[int, Expression]:
        return 0, None if name in m.assets else limit[name, way][y]

    m.flow_mw = pyo.Var(list(region.lines), WAYS, m.steps, bounds=bounds)
    m.flow_limit = pyo.Constraint(
        m.assets,
        WAYS,
        m.steps,
        rule=lambda m, name, way, *s: m.flow_mw[name, way, *s] <= limit[name, way][s[0]],
    )
