"""Values by year, and the demand that a case forecasts: its energy and any peak."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.schema import CONSTANT_YEAR, Case


def by_year(values: Mapping[int, float], years: Sequence[int]) -> Floats:
    known = sorted(values)
    return np.interp(years, known, [values[year] for year in known])


def growth(case: Case, years: Sequence[int]) -> Floats:
    """Return demand over the base year's: as it is given in GWh, and from then on by the rate."""
    demand, base_year = case.demand, case.time.base_year
    given = in_periods(case, demand.gwh or {}) | {base_year: demand.base_year_gwh}
    rate, last = demand.growth_rate or {base_year: 0.0}, max(given)
    later = [np.prod(1 + by_year(rate, range(last + 1, year + 1))) for year in years]
    return by_year(given, years) / demand.base_year_gwh * later


def mean_mw(case: Case, years: Sequence[int]) -> Floats:
    hours = 24 * sum(day.weight_days for day in case.days.values())
    return 1e3 * case.demand.base_year_gwh * growth(case, years) / hours


def load_shapes(case: Case, years: Sequence[int]) -> Floats:  # [year, day, hour]
    """Return load over its yearly mean, stretched about that mean so as to reach `demand.peak_mw`.

    The ratio of peak to mean is linear between the years given, and level after them. In the base
    year it is that of the days, unless a peak is given for it.
    """
    load = np.array([day.load for day in case.days.values()])
    load /= np.average(load.mean(axis=1), weights=[day.weight_days for day in case.days.values()])
    peaks = in_periods(case, case.demand.peak_mw or {})
    given = np.array(list(peaks.values())) / mean_mw(case, list(peaks))
    ratios = {case.time.base_year: load.max()} | dict(zip(peaks, given, strict=True))
    stretch = (by_year(ratios, years) - 1) / max(load.max() - 1, 1e-12)
    return 1 + stretch[:, None, None] * (load - 1)


def in_periods(case: Case, values: Mapping[int, float]) -> dict[int, float]:
    """Return a forecast by year. A constant one holds in the periods, not in the base year."""
    if CONSTANT_YEAR in values:
        return dict.fromkeys(case.time.periods, values[CONSTANT_YEAR])
    return dict(values)
