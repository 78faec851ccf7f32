"""Read the capacities and the tariff rule in a plan, along one path of its tree."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridhedge.arrays import Floats, Indices
from gridhedge.power.case.region import asset_key, line_key
from gridhedge.power.costs.assets import Asset
from gridhedge.power.model.build import LINES_PREFIX, zone_prefix
from gridhedge.power.model.inputs import RegionSetting, Setting
from gridhedge.solve.sources.template import Template

SLOPES = ("up_slope", "down_slope")


@dataclass(frozen=True)
class Families:
    """The values of the model's variables, by family. One that the model lacks has none."""

    template: Template
    values: Floats
    prefix: str = ""

    def __getitem__(self, family: str) -> Floats:
        return self.values[self._columns(family)]

    def __setitem__(self, family: str, values: Floats | float) -> None:
        self.values[self._columns(family)] = values

    def of_zone(self, zone: str) -> "Families":
        return replace(self, prefix=zone_prefix(zone))

    @property
    def of_lines(self) -> "Families":
        return replace(self, prefix=LINES_PREFIX)

    def capacity_of(self, assets: Mapping[str, Asset]) -> dict[str, Floats]:
        """Return the capacity by period of the assets of one zone, or of the lines."""
        by_asset = np.split(self["capacity"], len(assets)) if assets else []
        return dict(zip(assets, by_asset, strict=True))

    def set_capacities(self, region: RegionSetting, capacity: Mapping[str, Floats]) -> None:
        for owner, assets, _ in _owners(region, self):
            owner["capacity"] = np.ravel([capacity[key] for key in assets])

    def _columns(self, family: str) -> Indices:
        return self.template.columns.get(self.prefix + family, np.zeros(0, int))


def _owners(
    region: RegionSetting, plan: Families
) -> Iterator[tuple[Families, dict[str, Asset], float]]:
    """Yield each zone, then the lines, with their assets by key and the smallest build."""
    for zone, own in region.zones.items():
        assets = {asset_key(zone, name): asset for name, asset in own.assets.items()}
        yield plan.of_zone(zone), assets, own.case.finance.smallest_build_mw or 0
    lines = {line_key(name): asset for name, asset in region.line_assets.items()}
    yield plan.of_lines, lines, region.case.finance.smallest_build_mw or 0


def capacities(region: RegionSetting, plan: Families) -> dict[str, Floats]:
    """Return every asset's capacity by period, as a reference plan holds them."""
    owners = _owners(region, plan)
    return {key: mw for own, assets, _ in owners for key, mw in own.capacity_of(assets).items()}


def without_slivers(region: RegionSetting, plan: Families) -> Families:
    """Return the plan without the builds that are smaller than a case allows.

    A period's new capacity depends only on the builds up to it, so paths that share a node agree.
    """
    years, capacity = region.system.years, capacities(region, plan)
    for _, assets, smallest in _owners(region, plan):
        for key, asset in assets.items() if smallest else ():
            built = asset.builds(years, capacity[key])
            is_sliver = (built < smallest) & (np.abs(built) > 1e-9) & (asset.unit_size is None)
            if is_sliver.any():
                left = capacity[key] - asset.alive(years) @ (built * is_sliver)
                capacity[key] = np.maximum(left, asset.fleet)
    cleaned = replace(plan, values=plan.values.copy())
    cleaned.set_capacities(region, capacity)
    return cleaned


def tariff_rule(setting: Setting, plan: Families) -> tuple[Floats, Floats, Floats]:
    """Return a zone's base price, upward slope and downward slope, each as [t, 1, h]."""
    system = setting.system
    periods, _, hours = system.shape
    zeros = np.zeros((periods, 1, hours))
    if not setting.switches.dynamic_tariff:
        return zeros + system.fixed_tariff, zeros, zeros
    up, down = (zeros + plan[name].reshape(periods, 1, -1) for name in SLOPES)
    if setting.has_base_price:
        return zeros + plan["base_price"][:, None, None], up, down
    return zeros + system.fixed_tariff, up, down
