"""What every scenario of a case shares, as arrays.

Axes are named in comments: t period, d day, h hour, g group, k technology, f fuel, p profile.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case import Case
from gridhedge.power.case.checks import hourly_tariff, reference_price
from gridhedge.power.case.schema import HOURS


def by_year(values: Mapping[int, float], years: Sequence[int]) -> Floats:
    known = sorted(values)
    return np.interp(years, known, [values[year] for year in known])


@dataclass(frozen=True, eq=False)
class System:
    """A case, seen in the given years: its planning periods, or its base year alone."""

    case: Case
    years: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.years), len(self.case.days), HOURS

    @cached_property
    def period_weight(self) -> Floats:  # [t]
        """The discounted count of the years since the period before."""
        base_year, factor = self.case.time.base_year, 1 + self.case.time.discount_rate
        spans = zip((base_year, *self.years), self.years, strict=False)
        return np.array(
            [sum(factor ** (base_year - y) for y in range(a + 1, b + 1)) for a, b in spans]
        )

    @cached_property
    def weight_days(self) -> Floats:  # [d]
        return np.array([day.weight_days for day in self.case.days.values()])

    def yearly(self, hourly: Floats) -> Floats:
        """Sum [..., d, h] over a year: MW in, MWh out."""
        return hourly.sum(axis=-1) @ self.weight_days

    @cached_property
    def temperature_c(self) -> Floats:  # [d, h]
        return np.array([day.temperature_c for day in self.case.days.values()])

    def heat_share(self, temperature_c: Floats) -> Floats:
        """Equation 19: the share by which heat raises demand."""
        demand = self.case.demand
        excess_c = np.maximum(temperature_c - demand.heat_threshold_c, 0)
        return demand.heat_sensitivity_per_c * excess_c

    @cached_property
    def profile_names(self) -> list[str]:
        return list(next(iter(self.case.days.values())).profiles)

    @cached_property
    def profiles(self) -> Floats:  # [p, d, h]
        days = self.case.days.values()
        series = [[day.profiles[name] for day in days] for name in self.profile_names]
        return np.array(series).reshape(-1, *self.shape[1:])

    @cached_property
    def fuel_usd_per_mmbtu(self) -> Floats:  # [f, t]
        prices = [by_year(f.price_usd_per_mmbtu, self.years) for f in self.case.fuels.values()]
        return np.array(prices).reshape(-1, len(self.years))

    @cached_property
    def measured_mw(self) -> Floats:  # [g, d, h]
        """Base-year load by group, matching each hour's total and each group's yearly share."""
        load = np.array([day.load for day in self.case.days.values()])
        load *= 1e3 * self.case.demand.base_year_gwh / self.yearly(load)
        groups = self.case.groups.values()
        share = np.array([group.share for group in groups])
        split = np.array([group.shape or (1.0,) * HOURS for group in groups])[:, None, :] * load
        for _ in range(50):  # iterative proportional fitting
            split *= (share / self.yearly(split))[:, None, None]
            split *= load / split.sum(axis=0)
        return split

    @cached_property
    def neutral_mw(self) -> Floats:  # [g, t, d, h]
        """Baseline load without heat. Measured load holds the base year's heat already."""
        base_year, rate = self.case.time.base_year, self.case.demand.growth_rate
        growth = np.array(
            [np.prod(1 + by_year(rate, range(base_year + 1, year + 1))) for year in self.years]
        )
        neutral = self.measured_mw / (1 + self.heat_share(self.temperature_c))
        return neutral[:, None] * growth[:, None, None]

    @cached_property
    def lifeline_mw(self) -> Floats:  # [t, d, h]
        """Equation 15: busbar load billed at the social tariff, shaped like its group's load."""
        lifeline = self.case.lifeline
        if lifeline is None:
            return np.zeros(self.shape)
        load = self.neutral_mw[list(self.case.groups).index(lifeline.group)]
        elapsed = np.array(self.years) - self.case.time.base_year
        households = lifeline.households * (1 + lifeline.household_growth_rate) ** elapsed
        mwh = households * lifeline.kwh_per_month * 12 / 1e3 / lifeline.delivered_share
        return load * np.minimum(mwh / self.yearly(load), 1)[:, None, None]

    @property
    def lifeline_price(self) -> float:
        return self.case.lifeline.price_per_kwh if self.case.lifeline else 0.0

    @cached_property
    def fixed_tariff(self) -> Floats:  # [h]
        return np.array(hourly_tariff(self.case))

    @cached_property
    def reference_price(self) -> float:
        return reference_price(self.case)

    @cached_property
    def fleet_mw(self) -> Floats:  # [k, t]
        """Existing and committed capacity."""
        names = list(self.case.technologies)
        capacity = np.zeros((len(names), len(self.years)))
        for plant in self.case.fleet.values():
            in_service = self.in_service(plant.first_year, plant.last_year)
            capacity[names.index(plant.technology)] += plant.capacity_mw * in_service
        return capacity

    def in_service(self, first_year: int, last_year: int) -> Floats:  # [t]
        return np.array([float(first_year <= year <= last_year) for year in self.years])

    def per_kwh(self, usd_per_mwh: float) -> float:
        return usd_per_mwh * self.case.finance.currency_per_usd / 1e3
