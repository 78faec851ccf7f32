"""What a plan adds to the lines, and what flows on them in a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.decisions import Families
from gridhedge.power.model.inputs import RegionSetting
from gridhedge.power.model.lines import SHARE_OF_COST, WAYS, limits_mw
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.sheets.csv_text import Columns

_FULL = 0.999  # of its limit, from which a line counts as congested


@dataclass(frozen=True)
class AtZone:
    """A zone's lines as its busbar sees them. Flows are [its line, t, d, h]."""

    sent_mw: Floats
    received_mw: Floats
    firm_mw: Floats  # [t]


class Flows:
    def __init__(
        self, region: RegionSetting, scenarios: Mapping[str, Scenario], solution: Families
    ) -> None:
        self._region, lines = region, solution.of_lines
        flow = lines["flow_mw"].reshape(-1, len(WAYS), *region.system.shape)
        self._flow_mw = dict(zip(region.lines, flow, strict=True))  # [way, t, d, h]
        self._limit_mw = limits_mw(region, scenarios, lines.capacity_of(region.line_assets))

    def at(self, zone: str) -> AtZone:
        shape = self._region.system.shape
        sent, received, firm = [], [], np.zeros(shape[0])
        for name, line in self._region.lines.items():
            if zone in (line.from_zone, line.to_zone):
                out, back = (0, 1) if zone == line.from_zone else (1, 0)
                sent.append(self._flow_mw[name][out])
                received.append((1 - line.loss_share) * self._flow_mw[name][back])
                firm += line.firm_share * (1 - line.loss_share) * self._limit_mw[name][back]
        return AtZone(np.reshape(sent, (-1, *shape)), np.reshape(received, (-1, *shape)), firm)

    def columns(self, name: str) -> Columns:
        """Return a line's rows of flows.csv, by period. Flows are measured where they are sent."""
        system, line = self._region.system, self._region.lines[name]
        flow, limit, periods = self._flow_mw[name], self._limit_mw[name], len(system.years)
        forward, reverse = system.yearly(flow) / 1e3
        is_full = (flow > 0) & (flow >= _FULL * limit[:, :, None, None])
        return {
            "period": system.years,
            "line": [name] * periods,
            "gwh": forward + reverse,
            "peak_mw": flow.max(axis=(0, 2, 3)),
            "limit_mw": limit.max(axis=0),
            "from_zone": [line.from_zone] * periods,
            "to_zone": [line.to_zone] * periods,
            "forward_gwh": forward,
            "reverse_gwh": reverse,
            "both_ways_gwh": system.yearly(flow.min(axis=0)) / 1e3,
            "loss_gwh": line.loss_share * (forward + reverse),
            "congested_hours": system.yearly(is_full.any(axis=0).astype(float)),
        }


def line_cost(region: RegionSetting, plan: Families, zone: str) -> Floats:  # [t]
    """Return a zone's share of the annuities of what the plan adds to its lines."""
    years, cost = region.system.years, np.zeros(len(region.system.years))
    for name, mw in plan.of_lines.capacity_of(region.line_assets).items():
        if zone in (region.lines[name].from_zone, region.lines[name].to_zone):
            cost += SHARE_OF_COST * region.line_assets[name].yearly_cost(years, mw)
    return cost


def capacity_columns(region: RegionSetting, plan: Families, name: str) -> Columns:
    """Return a line's rows of line_capacity.csv, by period."""
    years, line, asset = region.system.years, region.lines[name], region.line_assets.get(name)
    added = built = invested = np.zeros(len(years))
    if asset is not None:
        added = plan.of_lines.capacity_of(region.line_assets)[name]
        built = asset.builds(years, added)
        invested = built * asset.capital
    forward, reverse = region.system.each_year(line.limits_mw) + added
    return {
        "line": [name] * len(years),
        "period": years,
        "from_zone": [line.from_zone] * len(years),
        "to_zone": [line.to_zone] * len(years),
        "forward_mw": forward,
        "reverse_mw": reverse,
        "added_mw": added,
        "built_mw": built,
        "investment_million": invested,
    }
