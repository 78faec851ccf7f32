"""What can be built, and what each vintage of it costs a year."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.schema import HOURS, STORAGE_ENERGY, STORAGE_POWER, Line
from gridhedge.power.scenarios.system import System


@dataclass(frozen=True)
class Asset:
    """A buildable technology or line in MW, or storage's power in MW or energy in MWh."""

    annuity: Floats  # [vintage], millions for each unit and year
    capital: Floats  # [vintage], millions for each unit built
    life_years: int
    fleet: Floats  # [t], existing and committed
    limit: Floats  # [t], on capacity; infinite for none
    most_built: Floats  # [vintage], likewise
    unit_size: float | None = None
    required: Floats | float = 0.0  # [t], the least capacity beyond the fleet

    def alive(self, years: tuple[int, ...]) -> Floats:  # [t, vintage]
        age = np.subtract.outer(years, years)
        return ((age >= 0) & (age < self.life_years)).astype(float)

    def builds_from_capacity(self, years: tuple[int, ...]) -> Floats:  # [vintage, t]
        """The inverse of `alive`, which is triangular with ones on its diagonal."""
        return np.rint(np.linalg.inv(self.alive(years)))

    def builds(self, years: tuple[int, ...], capacity: Floats) -> Floats:  # [vintage]
        return self.builds_from_capacity(years) @ (capacity - self.fleet)

    def yearly_cost(self, years: tuple[int, ...], capacity: Floats) -> Floats:  # [t]
        """Return the annuities of the builds that are alive in each period."""
        return self.alive(years) @ (self.annuity * self.builds(years, capacity))


def buildable_assets(system: System) -> dict[str, Asset]:
    """A levelised cost counts as the capital whose annuity it would pay."""
    years, usd, assets = system.years, millions_per_mw(system, 1), {}
    for (name, tech), fleet in zip(system.case.technologies.items(), system.fleet_mw, strict=True):
        if tech.buildable:
            annuity = technology_annuity(system, name, years)
            repaid = annuity - usd * tech.fixed_usd_per_kw_year
            assets[name] = Asset(
                annuity=annuity,
                capital=repaid / _recovery_factor(system, tech.life_years),
                life_years=tech.life_years,
                fleet=fleet,
                limit=_limit(system, tech.max_capacity_mw, tech.capacity_limit_mw),
                most_built=_most_built(system, tech.first_build_year, tech.max_build_mw_per_year),
                unit_size=tech.unit_size_mw,
            )
    if storage := system.case.storage:
        recovery = _recovery_factor(system, storage.life_years)
        for name, capex, fixed, limit in (
            (
                STORAGE_POWER,
                storage.power_capex_usd_per_kw,
                storage.fixed_usd_per_kw_year,
                storage.max_power_mw,
            ),
            (STORAGE_ENERGY, storage.energy_capex_usd_per_kwh, 0.0, storage.max_energy_mwh),
        ):
            rate = storage.max_build_mw_per_year if name == STORAGE_POWER else None
            assets[name] = Asset(
                annuity=(by_year(capex, years) * recovery + fixed) * usd,
                capital=by_year(capex, years) * usd,
                life_years=storage.life_years,
                fleet=np.zeros(len(years)),
                limit=_limit(system, limit, None),
                most_built=_most_built(system, storage.first_build_year, rate),
            )
    return assets


def line_asset(system: System, line: Line) -> Asset:
    """Return the capacity that a plan may add to a line. What exists already costs nothing."""
    assert line.capex_usd_per_kw is not None
    capital = by_year(line.capex_usd_per_kw, system.years) * millions_per_mw(system, 1)
    fixed = millions_per_mw(system, line.fixed_usd_per_kw_year)
    return Asset(
        annuity=capital * _recovery_factor(system, line.life_years) + fixed,
        capital=capital,
        life_years=line.life_years,
        fleet=np.zeros(len(system.years)),
        limit=_limit(system, line.max_added_mw, None),
        most_built=_most_built(system, line.first_build_year, None),
        unit_size=line.unit_size_mw,
        required=by_year(line.min_added_mw, system.years),
    )


def _limit(system: System, always: float | None, yearly: Mapping[int, float] | None) -> Floats:
    limit = np.full(len(system.years), np.inf if always is None else always)
    return np.minimum(limit, by_year(yearly, system.years)) if yearly else limit


def _most_built(system: System, first_year: int | None, rate: Mapping[int, float] | None) -> Floats:
    """A period builds what the years since the one before allow."""
    most = []
    for before, year in pairwise((system.case.time.base_year, *system.years)):
        years = range(max(before + 1, first_year or 0), year + 1)
        most.append(by_year(rate, years).sum() if rate else np.inf if years else 0.0)
    return np.array(most)


def technology_annuity(system: System, name: str, vintages: tuple[int, ...]) -> Floats:
    """Return millions a year for one MW. A levelised cost is charged on its mean output."""
    tech = system.case.technologies[name]
    fixed = millions_per_mw(system, tech.fixed_usd_per_kw_year)
    if tech.levelised_per_kwh is not None:
        mwh_per_mw = _yearly_mwh_per_mw(system, name, vintages)
        return fixed + by_year(tech.levelised_per_kwh, vintages) * mwh_per_mw / 1e3
    assert tech.capex_usd_per_kw is not None  # the case's checks ask for one of the two
    recovery = millions_per_mw(system, _recovery_factor(system, tech.life_years))
    return fixed + by_year(tech.capex_usd_per_kw, vintages) * recovery


def _yearly_mwh_per_mw(system: System, name: str, vintages: tuple[int, ...]) -> Floats:
    """Return what one MW can generate in a year, within its profile and its budgets per MW."""
    tech, factor = system.case.technologies[name], np.ones((len(system.weight_days), HOURS))
    if tech.profile:
        factor = system.profiles[system.profile_names.index(tech.profile)]
    budgets = [budget for budget in system.scaling_budgets.values() if budget.technology == name]

    def available(season: str | None) -> Floats:
        return np.full(
            len(vintages), tech.availability * (factor.sum(axis=-1) @ system.days_in(season))
        )

    def within_budgets(mwh: Floats, season: str | None) -> Floats:
        limits = [b.gwh_per_mw for b in budgets if b.season == season and b.gwh_per_mw]
        return np.min([mwh, *(1e3 * by_year(gwh, vintages) for gwh in limits)], axis=0)

    mwh = available(None)
    for season in dict.fromkeys(budget.season for budget in budgets if budget.season):
        mwh -= available(season) - within_budgets(available(season), season)
    return within_budgets(mwh, None)


def millions_per_mw(system: System, usd_per_kw: float) -> float:
    return usd_per_kw * system.case.finance.currency_per_usd / 1e3


def _recovery_factor(system: System, life_years: int) -> float:
    rate = system.case.finance.cost_of_capital
    return rate / (1 - (1 + rate) ** -life_years) if rate else 1 / life_years
