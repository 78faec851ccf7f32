"""Merit-order dispatch, for the base year and for the price signal."""

from dataclasses import dataclass

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.scenarios.draws import (
    Scenario,
    baseline_mw,
    capacity_factor,
    energy_budgets_gwh,
    running_cost_per_kwh,
)
from gridhedge.power.scenarios.system import System
from gridhedge.power.scenarios.trade import Trade

NEGLIGIBLE = 1e-6
_HALVINGS = 50


@dataclass(frozen=True)
class Dispatch:
    generation_mw: Floats  # [k, t, d, h]
    import_mw: Floats  # [l, t, d, h]
    marginal_cost: Floats  # [t, d, h]

    @property
    def served_mw(self) -> Floats:
        return self.generation_mw.sum(axis=0) + self.import_mw.sum(axis=0)


def merit_order(system: System, scenario: Scenario, capacity_mw: Floats) -> Dispatch:
    """Serve baseline demand by must-run plant, then cheapest first. Nothing is stored or sold."""
    load, trade = baseline_mw(system, scenario).sum(axis=0), Trade.of(system, scenario)
    available = capacity_factor(system, scenario) * capacity_mw[:, :, None, None]
    forced = available * system.must_run_share[:, :, None, None]
    forced *= load / np.maximum(forced.sum(axis=0), load)
    free = available - forced
    installed = dict(zip(system.case.technologies, capacity_mw, strict=True))
    _keep_to_budgets(system, energy_budgets_gwh(system, scenario, installed), forced, free, load)

    offered = np.concatenate([free, trade.most_import_mw])
    running = np.broadcast_to(running_cost_per_kwh(system, scenario)[:, :, None, None], free.shape)
    cost = np.concatenate([running, trade.import_per_kwh])
    left, marginal = np.maximum(load - forced.sum(axis=0), 0), np.zeros_like(load)
    order = np.argsort(cost, axis=0, kind="stable")
    places = order * load.size + np.arange(load.size).reshape(load.shape)  # in flattened arrays
    taken = offered.take(places)
    for own, price in zip(taken, cost.take(places), strict=True):
        left = left - np.minimum(own, left, out=own)
        marginal = np.where(own > NEGLIGIBLE, price, marginal)
    output = np.empty(offered.shape)
    output.put(places, taken)
    scarce = np.maximum(marginal, system.case.tariff.scarcity_cost_per_kwh)
    marginal = np.where(left > NEGLIGIBLE, scarce, marginal)
    return Dispatch(forced + output[: len(free)], output[len(free) :], marginal)


def _keep_to_budgets(
    system: System, gwh: dict[str, Floats], forced: Floats, free: Floats, load: Floats
) -> None:
    """Reduce `forced` and `free` in place, to spend each budget where net load is highest."""
    case, names = system.case, list(system.case.technologies)
    # A reference plan is rounded, so its capacity can lie just below the fleet's.
    budgets = [(own, 1e3 * np.maximum(gwh[name], 0)) for name, own in case.energy_budgets.items()]
    counted = {k for k, tech in enumerate(case.technologies.values()) if tech.profile}
    for budget, mwh in sorted(budgets, key=lambda pair: pair[0].season is None):
        k, days = names.index(budget.technology), system.days_in(budget.season)
        used = forced[k].sum(axis=-1) @ days
        share = np.divide(mwh, used, out=np.ones_like(mwh), where=used > mwh)
        forced[k][:, days > 0] *= share[:, None, None]
        net = load - forced.sum(axis=0) - free[sorted(counted - {k})].sum(axis=0)
        free[k][:, days > 0] = _shaving(net, free[k], days, mwh - share * used)[:, days > 0]
        counted.add(k)


def _shaving(net: Floats, most: Floats, days: Floats, mwh: Floats) -> Floats:  # [t, d, h]
    """Output that shaves `net` down to the lowest level that so much energy allows."""
    low, high = (net - most).min(axis=(1, 2)), net.max(axis=(1, 2))

    def output(level: Floats) -> Floats:
        return np.clip(net - level[:, None, None], 0, most)

    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_too_much = output(middle).sum(axis=-1) @ days > mwh
        low, high = np.where(is_too_much, middle, low), np.where(is_too_much, high, middle)
    return output(high)
