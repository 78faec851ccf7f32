"""What every scenario of a case shares, as arrays.

Axes are named in comments: t period, d day, h hour, g group, k technology, f fuel, p profile,
b energy budget, l link.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case import Case
from gridhedge.power.case.checks import hourly_tariff, reference_price
from gridhedge.power.case.forecast import by_year, growth, load_shapes, mean_mw
from gridhedge.power.case.schema import HOURS, EnergyBudget

Number = TypeVar("Number", float, Floats)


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
        return self.each_year(fuel.price_usd_per_mmbtu for fuel in self.case.fuels.values())

    @cached_property
    def measured_mw(self) -> Floats:  # [g, d, h]
        """Base-year load by group."""
        load = np.array([day.load for day in self.case.days.values()])
        return self._by_group(load * (1e3 * self.case.demand.base_year_gwh / self.yearly(load)))

    def _by_group(self, load: Floats) -> Floats:  # [g, d, h]
        """Split a year's load, matching each hour's total and each group's yearly share."""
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
        case, heat = self.case, 1 + self.heat_share(self.temperature_c)
        if case.demand.peak_mw is None:
            return (self.measured_mw / heat)[:, None] * growth(case, self.years)[:, None, None]
        loads = load_shapes(case, self.years) * mean_mw(case, self.years)[:, None, None]
        return np.stack([self._by_group(load) for load in loads], axis=1) / heat

    @cached_property
    def lifeline_mw(self) -> Floats:  # [t, d, h]
        """Equation 15: busbar load billed at the social tariff, shaped like its group's load."""
        if self.case.lifeline is None:
            return np.zeros(self.shape)
        load = self.neutral_mw[list(self.case.groups).index(self.case.lifeline.group)]
        return load * np.minimum(self.lifeline_share, 1)[:, None, None]

    @cached_property
    def lifeline_share(self) -> Floats:  # [t]
        """Return the households' lifeline block over their group's demand, which may exceed one."""
        lifeline = self.case.lifeline
        assert lifeline is not None
        load = self.neutral_mw[list(self.case.groups).index(lifeline.group)]
        elapsed = np.array(self.years) - self.case.time.base_year
        households = lifeline.households * (1 + lifeline.household_growth_rate) ** elapsed
        mwh = households * lifeline.kwh_per_month * 12 / 1e3 / lifeline.delivered_share
        return mwh / self.yearly(load)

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

    @cached_property
    def tco2_per_mwh(self) -> Floats:  # [k]
        techs, fuels = self.case.technologies.values(), self.case.fuels
        content = [fuels[tech.fuel].tco2_per_mmbtu if tech.fuel else 0.0 for tech in techs]
        return np.array([tech.heat_rate_mmbtu_per_mwh for tech in techs]) * content

    @cached_property
    def carbon_usd_per_t(self) -> Floats:  # [t]
        return self.each_year([self.case.policy.carbon_price_usd_per_t])[0]

    @cached_property
    def must_run_share(self) -> Floats:  # [k, t]
        return self.each_year([tech.must_run_share for tech in self.case.technologies.values()])

    @cached_property
    def heat_rates(self) -> Floats:  # [f, k]
        """MMBtu of each fuel for one MWh."""
        techs = self.case.technologies.values()
        rates = [
            [t.heat_rate_mmbtu_per_mwh * (t.fuel == f) for t in techs] for f in self.case.fuels
        ]
        return np.array(rates).reshape(len(rates), len(techs))

    @cached_property
    def take_or_pay_mmbtu(self) -> Floats:  # [f, t]
        return self.each_year([fuel.take_or_pay_mmbtu for fuel in self.case.fuels.values()])

    def fleet_of(self, technology: str) -> Floats:  # [t]
        """Return one technology's existing and committed capacity."""
        return self.fleet_mw[list(self.case.technologies).index(technology)]

    @cached_property
    def fleet_budget_gwh(self) -> Floats:  # [b, t]
        """Return each energy budget as it is if the plan builds nothing."""
        budgets = self.case.energy_budgets.values()
        gwh = self.each_year(budget.gwh or budget.gwh_per_mw for budget in budgets)
        for row, budget in zip(gwh, budgets, strict=True):
            if budget.gwh is None:
                row *= self.fleet_of(budget.technology)
        return gwh

    @cached_property
    def scaling_budgets(self) -> dict[str, EnergyBudget]:
        """Return the energy budgets that grow with capacity."""
        return {name: own for name, own in self.case.energy_budgets.items() if not own.is_fixed}

    def days_in(self, season: str | None) -> Floats:  # [d]
        """`weight_days`, with nothing for the days of other seasons."""
        return self.weight_days * [season in (None, day.season) for day in self.case.days.values()]

    @cached_property
    def link_usd_per_mwh(self) -> Floats:  # [l, t, h]
        prices = np.zeros((len(self.case.links), len(self.years), HOURS))
        for own, link in zip(prices, self.case.links.values(), strict=True):
            for hour in range(HOURS):
                hourly = {year: day[hour] for year, day in (link.hourly_price or {}).items()}
                own[:, hour] = by_year(link.price_usd_per_mwh or hourly, self.years)
        return prices

    def each_year(self, things: Iterable[Mapping[int, float] | None]) -> Floats:  # [thing, t]
        """Values by year. A thing that has none has zeros."""
        none = np.zeros(len(self.years))
        rows = [by_year(values, self.years) if values else none for values in things]
        return np.array(rows).reshape(-1, len(self.years))

    def in_service(self, first_year: int, last_year: int) -> Floats:  # [t]
        return np.array([float(first_year <= year <= last_year) for year in self.years])

    def per_kwh(self, usd_per_mwh: Number) -> Number:
        return usd_per_mwh * self.case.finance.currency_per_usd / 1e3
