"""A colour for each technology, by its kind: sun is yellow, water is blue and coal is black."""

from collections import Counter
from typing import Any

from gridhedge.power.case import AnyCase, Case
from gridhedge.power.case.region import zones_of
from gridhedge.power.case.schema import STORAGE_ENERGY, STORAGE_POWER
from gridhedge.report.chart import GREY
from gridhedge.report.words import plain

Fills = dict[str, dict[str, Any]]  # Matplotlib's keywords, by name
IMPORTS = {"facecolor": GREY, "label": "imports"}
# The first of each is from Tol's muted scheme. Further technologies of a kind are hatched.
_SHADES = {
    "sun": ("#ddcc77", "#b8a034"),
    "wind": ("#88ccee", "#c4e6f7"),
    "water": ("#332288", "#3366cc", "#8484d6"),
    "biomass": ("#117733", "#66aa55"),
    "coal": ("#333333", "#5c5c5c"),
    "oil": ("#882255", "#5a3214", "#a9683a"),
    "gas": ("#cc6677", "#aa4499", "#eeaabb"),
    "other": ("#999933",),
}
_STORAGE = {STORAGE_POWER: "#44aa99", STORAGE_ENERGY: "#a6dbd1"}
_LEAST_OF_COAL, _LEAST_OF_OIL = 0.09, 0.065  # tonnes of CO2 for one MMBtu


def fills(case: AnyCase) -> Fills:
    """Return the look of each technology, which is the same in every figure and zone."""
    kinds = {n: _kind(own, n) for own in zones_of(case).values() for n in own.technologies}
    found: Fills = {}
    used = Counter[str]()
    for name, kind in kinds.items():
        rounds, place = divmod(used[kind], len(_SHADES[kind]))
        found[name] = {"facecolor": _SHADES[kind][place], "label": plain(name)}
        if rounds:
            found[name] |= {"hatch": "///" * rounds, "edgecolor": "white", "linewidth": 0}
        used[kind] += 1
    return found | {
        name: {"facecolor": own, "label": plain(name)} for name, own in _STORAGE.items()
    }


def _kind(case: Case, name: str) -> str:
    tech = case.technologies[name]
    if tech.fuel:
        tco2 = case.fuels[tech.fuel].tco2_per_mmbtu
        if tech.renewable or not tco2:
            return "biomass" if tech.renewable else "other"
        return "coal" if tco2 >= _LEAST_OF_COAL else "oil" if tco2 >= _LEAST_OF_OIL else "gas"
    if tech.profile:
        days = [day.profiles[tech.profile] for day in case.days.values()]
        if any(len(set(day)) > 1 for day in days):  # a river's flow is level within a day
            return "wind" if any(day[0] or day[-1] for day in days) else "sun"
    has_budget = any(budget.technology == name for budget in case.energy_budgets.values())
    return "water" if tech.profile or has_budget or tech.renewable else "other"
