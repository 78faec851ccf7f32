"""First stage: installed capacity, the builds behind it, and their yearly cost."""

import math
from collections.abc import Mapping

import pyomo.core as pyo

from gridhedge.power.costs.assets import Asset
from gridhedge.power.costs.calibration import fleet_cost_millions
from gridhedge.power.model.inputs import Expression, Model, Setting, per_period
from gridhedge.power.scenarios.system import System


def add_investment(m: Model, setting: Setting, line_cost: Mapping[int, Expression]) -> None:
    """fixed cost = the fleet's + the annuities of what is built + the zone's share of lines'."""
    system = setting.system
    annuity = add_capacity(m, system, setting.assets)
    fleet_cost = per_period(system, fleet_cost_millions(system, setting.fitted))
    m.fixed_cost = pyo.Expression(
        m.periods,
        rule=lambda m, y: fleet_cost[y] + sum(annuity[n, y] for n in m.assets) + line_cost[y],
    )


def add_capacity(
    m: Model, system: System, assets: Mapping[str, Asset]
) -> dict[tuple[str, int], Expression]:
    """capacity[t] = fleet[t] + builds alive in t, and 0 <= builds <= their limit.

    Capacity is the variable and builds are expressions of it. Hedging on capacity converges
    far faster than on builds, and once capacity is fixed the periods are independent.

    Returns each asset's annuities by period.
    """
    years = system.years
    m.assets = pyo.Set(initialize=list(assets))
    fleet = {name: per_period(system, asset.fleet) for name, asset in assets.items()}
    fewest = {name: per_period(system, own.fleet + own.required) for name, own in assets.items()}
    limit = {name: per_period(system, asset.limit) for name, asset in assets.items()}
    most_built = {name: per_period(system, asset.most_built) for name, asset in assets.items()}

    def bounds(m: Model, name: str, year: int) -> tuple[float, float | None]:
        least, most = fewest[name][year], limit[name][year]
        return least, None if most == math.inf else max(most, least)

    m.capacity = pyo.Var(m.assets, m.periods, bounds=bounds)

    def combine(name: str, weights: list[float]) -> Expression:
        added = (m.capacity[name, year] - fleet[name][year] for year in years)
        return pyo.quicksum(w * mw for w, mw in zip(weights, added, strict=True) if w)

    to_builds = {name: asset.builds_from_capacity(years) for name, asset in assets.items()}
    build = {
        (name, year): combine(name, weights)
        for name in assets
        for year, weights in per_period(system, to_builds[name]).items()
    }
    m.no_early_retirement = pyo.Constraint(
        m.assets, m.periods, rule=lambda m, name, year: build[name, year] >= 0
    )
    m.build_limit = pyo.Constraint(
        [(name, year) for name, year in build if most_built[name][year] < math.inf],
        rule=lambda m, name, year: build[name, year] <= most_built[name][year],
    )

    m.lumpy = pyo.Set(initialize=[name for name, asset in assets.items() if asset.unit_size])
    m.units_built = pyo.Var(m.lumpy, m.periods, within=pyo.NonNegativeIntegers)
    m.whole_units = pyo.Constraint(
        m.lumpy,
        m.periods,
        rule=lambda m, name, year: (
            build[name, year] == assets[name].unit_size * m.units_built[name, year]
        ),
    )

    return {
        (name, year): combine(name, weights)
        for name, asset in assets.items()
        for year, weights in per_period(
            system, (asset.alive(years) * asset.annuity) @ to_builds[name]
        ).items()
    }


def installed_mw(m: Model, setting: Setting) -> dict[tuple[str, int], Expression]:
    """Capacity of every technology: a variable if it is buildable, else the fleet's."""
    return {
        (name, year): m.capacity[name, year] if name in setting.assets else mw
        for name, fleet in zip(setting.case.technologies, setting.system.fleet_mw, strict=True)
        for year, mw in per_period(setting.system, fleet).items()
    }
