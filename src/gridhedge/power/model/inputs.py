"""All that the constraint families read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from gridhedge.arrays import Floats
from gridhedge.power.case import Case
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.region import AnyCase, asset_key, line_key, lines_of, zones_of
from gridhedge.power.case.schema import Line
from gridhedge.power.costs.assets import Asset, buildable_assets, line_asset
from gridhedge.power.costs.calibration import Fitted, calibrate
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.prices import PriceRange, with_shifts_by_price
from gridhedge.power.scenarios.signal import Signal, price_signal
from gridhedge.power.scenarios.system import System
from gridhedge.power.switches import Switches

Model = pyo.ConcreteModel
# Pyomo makes its components at run time, so their expressions have no static type.
Expression = Any


@dataclass(frozen=True, eq=False)
class Setting:
    """A zone's case with its switches and reference plan: what all its scenarios share."""

    case: Case
    switches: Switches
    reference: dict[str, Floats] | None  # capacity by asset; the fixed tariff needs none

    @cached_property
    def system(self) -> System:
        return System(self.case, self.case.time.periods)

    @cached_property
    def assets(self) -> dict[str, Asset]:
        return buildable_assets(self.system)

    @cached_property
    def fitted(self) -> Fitted:
        return calibrate(self.case)

    @cached_property
    def elasticity(self) -> Floats:  # [g]
        common, own = self.case.demand.common_elasticity, self.switches.group_elasticity
        return np.array([g.elasticity if own else common for g in self.case.groups.values()])

    @cached_property
    def response_mw(self) -> Floats:  # [g, t, d, h]
        """The fall in demand for each unit of price, before the scenario's demand level."""
        system = self.system
        return self.elasticity[:, None, None, None] * system.neutral_mw / system.reference_price

    @cached_property
    def shifting_groups(self) -> dict[str, int]:
        """The groups that can move load, with their positions."""
        on, groups = self.switches.load_shifting, enumerate(self.case.groups.items())
        return {name: g for g, (name, group) in groups if on and group.flexibility > 0}

    def installed_mw(self, capacity: dict[str, Floats]) -> Floats:  # [k, t]
        """Every technology's capacity, given that of the buildable ones."""
        fleet = zip(self.case.technologies, self.system.fleet_mw, strict=True)
        installed = [capacity.get(name, mw) for name, mw in fleet]
        return np.reshape(installed, self.system.fleet_mw.shape)

    @cached_property
    def prices(self) -> PriceRange:
        return PriceRange.of(self.system, self.switches.dynamic_tariff)

    @property
    def has_base_price(self) -> bool:
        """Whether prices follow equation 8. Otherwise they are the bands, or move around them."""
        return self.switches.dynamic_tariff and self.case.tariff.around_bands_per_kwh is None

    @property
    def shifts_by_price(self) -> bool:
        return bool(self.shifting_groups) and self.case.demand.shifting_rule == "price"

    def signal(self, scenario: Scenario) -> Signal:
        system, none = self.system, np.zeros(self.system.shape)
        signal = Signal(above=none, below=none, dear=none)
        if self.switches.dynamic_tariff:
            assert self.reference is not None
            signal = price_signal(system, scenario, self.installed_mw(self.reference))
        if not self.has_base_price:
            lowest = self.prices.centre - self.prices.fall * signal.below
            is_dear = lowest > system.reference_price * (1 + 1e-12)
            signal = replace(signal, dear=is_dear.astype(float))
        return with_shifts_by_price(system, signal, self.prices) if self.shifts_by_price else signal

    def billing_price(self, signal: Signal) -> Floats:  # [t, d, h]
        """What the programme's revenue takes as the price of a change from baseline demand."""
        if self.case.finance.bill_shifted_load:
            return self.prices.likely(signal)
        return np.full(self.system.shape, self.system.reference_price)


@dataclass(frozen=True, eq=False)
class RegionSetting:
    """The settings of all zones, and the lines between them. A case without zones has one."""

    case: AnyCase
    switches: Switches
    reference: dict[str, Floats] | None  # capacity, by `asset_keys`

    @cached_property
    def zones(self) -> dict[str, Setting]:
        return {name: self._zone(name, own) for name, own in zones_of(self.case).items()}

    @property
    def lines(self) -> Mapping[str, Line]:
        return lines_of(self.case)

    @cached_property
    def system(self) -> System:
        """Return a system for what all zones share: periods, days, and the financing of lines."""
        first = next(iter(zones_of(self.case).values()))
        return System(first.model_copy(update={"finance": self.case.finance}), first.time.periods)

    @cached_property
    def line_assets(self) -> dict[str, Asset]:
        lines = self.lines.items()
        return {name: line_asset(self.system, line) for name, line in lines if line.buildable}

    def _zone(self, zone: str, case: Case) -> Setting:
        """For its signal, a zone can import over the lines that the reference plan adds too."""
        if self.reference is None:
            return Setting(case, self.switches, None)
        links, years = dict(case.links), case.time.periods
        for name in (name for name in self.line_assets if name in links):
            added = (1 - self.lines[name].loss_share) * self.reference[line_key(name)]
            mw = dict(zip(years, by_year(links[name].import_mw, years) + added, strict=True))
            links[name] = links[name].model_copy(update={"import_mw": links[name].import_mw | mw})
        assets = buildable_assets(System(case, years))
        reference = {name: self.reference[asset_key(zone, name)] for name in assets}
        return Setting(case.model_copy(update={"links": links}), self.switches, reference)


class Hourly:
    """Look up an array's [t, d, h] by the model's (year, day, hour), as plain Python values."""

    def __init__(self, years: tuple[int, ...], array: Floats) -> None:
        self._by_year = dict(zip(years, array.tolist(), strict=True))

    def __call__(self, year: int, day: int, hour: int) -> Expression:
        return self._by_year[year][day][hour]


def per_period(system: System, array: Floats) -> dict[int, Expression]:
    return dict(zip(system.years, array.tolist(), strict=True))


def yearly_gwh(system: System, power_mw: Any, *index: Any) -> Expression:
    """A year's energy from an hourly component. Times a price per kWh, it is in millions."""
    _, _, hours = system.shape
    return pyo.quicksum(
        weight / 1e3 * pyo.quicksum(power_mw[*index, d, h] for h in range(hours))
        for d, weight in enumerate(system.weight_days.tolist())
    )
