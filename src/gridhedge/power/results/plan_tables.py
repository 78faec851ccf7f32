"""A plan's own tables: capacities, tariffs and lines, for each node and zone."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.power.case.region import ONLY_ZONE
from gridhedge.power.case.schema import STORAGE_ENERGY
from gridhedge.power.decisions import Families, tariff_rule
from gridhedge.power.model.inputs import Setting
from gridhedge.power.problem import PlanningProblem
from gridhedge.power.results.lines import capacity_columns
from gridhedge.power.scenarios.tree import ROOT, PlanTree
from gridhedge.sheets.csv_text import Columns

_KEYS = ("scenario", "probability")  # which come before `node` and `zone`


def plan_tables(problem: PlanningProblem, plan: Floats) -> dict[str, Columns]:
    """On a tree, each node has the rows of the periods for which it decides."""
    tree = problem.plan_tree
    parts: dict[str, list[Columns]] = {}
    for node in tree.children if tree else [ROOT]:
        leaf = next(n for n in problem.columns.leaves if tree is None or node in tree.path(n))
        for name, zone, columns in _tables(problem, problem.on_path(leaf, plan)):
            own = labelled(columns, tree, leaf, zone)
            rows = np.array(own["node"]) == node if tree else slice(None)
            parts.setdefault(name, []).append({k: np.array(c)[rows] for k, c in own.items()})
    return {name: stacked(own) for name, own in parts.items()}


def policy_table(problem: PlanningProblem, plan: Floats, leaves: Columns) -> Columns:
    """Return policy.csv, given each scenario's `node` and `probability`."""
    tree, columns = problem.plan_tree, problem.columns
    assert tree is not None
    probability = dict.fromkeys(tree.children, 0.0)
    for leaf, own in zip(leaves["node"], leaves["probability"], strict=True):
        for node in tree.path(leaf):
            probability[node] += own
    order = np.argsort([list(probability).index(node) for node in columns.nodes], kind="stable")
    nodes = [columns.nodes[j] for j in order]
    return {
        "node": nodes,
        "parent": ["" if node == ROOT else tree.branches[node].parent for node in nodes],
        "stage": [len(tree.path(node)) for node in nodes],
        "probability": [float(probability[node]) for node in nodes],
        "variable": [columns.variables[j] for j in order],
        "value": plan[order],
    }


def labelled(columns: Columns, tree: PlanTree | None, leaf: str, zone: str) -> Columns:
    """Add the columns `node` and `zone`, where a run has them, to rows that have a `period`."""
    labels: dict[str, Any] = {}
    if tree is not None:
        years = np.asarray(columns["period"]).tolist()
        deciding = {year: tree.deciding(leaf, year) for year in set(years)}
        labels["node"] = [deciding[year] for year in years]
    if zone != ONLY_ZONE:
        labels["zone"] = [zone] * len(columns["period"])
    return {key: columns[key] for key in _KEYS if key in columns} | labels | dict(columns)


def stacked(parts: Sequence[Columns]) -> Columns:
    """Return all the parts' rows. A part's cells are empty in a column that only others have."""
    if len(parts) == 1:
        return parts[0]
    return {
        name: np.concatenate([own.get(name, np.full(len(own["period"]), np.nan)) for own in parts])
        for name in dict.fromkeys(name for own in parts for name in own)
    }


def _tables(problem: PlanningProblem, plan: Families) -> Iterator[tuple[str, str, Columns]]:
    """Yield a table's name, a zone and its rows, along one path."""
    for zone, setting in problem.setting.zones.items():
        yield "capacity", zone, _capacity(setting, plan.of_zone(zone))
        yield "tariff", zone, _tariff(setting, plan.of_zone(zone))
    for line in problem.setting.lines:
        yield "line_capacity", ONLY_ZONE, capacity_columns(problem.setting, plan, line)


def _capacity(setting: Setting, plan: Families) -> Columns:
    years, assets = setting.system.years, setting.assets
    fleet = dict(zip(setting.case.technologies, setting.system.fleet_mw, strict=True))
    chosen = plan.capacity_of(assets)
    installed, none = fleet | chosen, np.zeros(len(years))
    built = {name: assets[name].builds(years, mw) for name, mw in chosen.items()}
    invested = {name: mw * assets[name].capital for name, mw in built.items()}
    units = ["MWh" if name == STORAGE_ENERGY else "MW" for name in installed]
    return {
        "technology": np.repeat(np.array(list(installed), str), len(years)),
        "period": np.tile(years, len(installed)),
        "unit": np.repeat(np.array(units, str), len(years)),
        "installed": np.ravel(list(installed.values())),
        "built": np.ravel([built.get(name, none) for name in installed]),
        "existing_and_committed": np.ravel([fleet.get(name, none) for name in installed]),
        "investment_million": np.ravel([invested.get(name, none) for name in installed]),
    }


def _tariff(setting: Setting, plan: Families) -> Columns:
    base, up, down = tariff_rule(setting, plan)
    periods, _, hours = setting.system.shape
    return {
        "period": np.repeat(setting.system.years, hours),
        "hour": np.tile(np.arange(hours), periods),
        "base_price_fcfa_per_kwh": base.ravel(),
        "up_slope_fcfa_per_kwh": up.ravel(),
        "down_slope_fcfa_per_kwh": down.ravel(),
        "lowest_price_fcfa_per_kwh": (base - down).ravel(),
        "highest_price_fcfa_per_kwh": (base + up).ravel(),
    }
