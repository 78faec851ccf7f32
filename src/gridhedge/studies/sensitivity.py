"""The inputs that a sensitivity analysis moves, and the cases that result."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import Case, load_case
from gridhedge.power.case.files import revise
from gridhedge.power.case.schema import CONSTANT_YEAR
from gridhedge.power.model.inputs import Setting
from gridhedge.power.problem import reference_plan
from gridhedge.power.scenarios.draws import named_scenario
from gridhedge.power.scenarios.merit import merit_order
from gridhedge.power.switches import PRESETS

STORAGE = "storage capacity"  # a decision, not an input: it is held off its optimum
_MATTERS = 0.2  # of the spending on the costliest plant or fuel
Varied = dict[str, Callable[[float], Case] | None]  # by label: from a factor to the case


def varied_inputs(case: Case, more: Sequence[str]) -> Varied:
    """Return the paper's four or their nearest match, others that this case has, and the user's."""
    plant, fuel = _main_plant_and_fuel(case)
    keys: dict[str, str | None] = {}
    if plant:
        is_levelised = case.technologies[plant].levelised_per_kwh
        cost = "levelised_per_kwh" if is_levelised else "capex_usd_per_kw"
        keys[f"{plant} cost"] = f"technologies.{plant}.{cost}"
    if fuel:
        keys[f"{fuel} price"] = f"fuels.{fuel}.price_usd_per_mmbtu"
    if case.storage:
        keys[STORAGE] = None
    keys["elasticity"] = "groups.*.elasticity"
    varied: Varied = {
        label: partial(scaled_case, case, key) if key else None for label, key in keys.items()
    }
    if case != load_case():  # whose study is the paper's
        dams = dict.fromkeys(budget.technology for budget in case.energy_budgets.values())
        changes: dict[str, list[tuple[str, str | None]]] = {
            "demand": [("demand_change", None)],
            "water": [("energy_change", name) for name in dams],
            "import prices": [("link_price_change", name) for name in case.links],
        }
        varied |= {label: partial(_shifted, case, own) for label, own in changes.items() if own}
    return varied | {key: partial(scaled_case, case, key) for key in more}


def _main_plant_and_fuel(case: Case) -> tuple[str | None, str | None]:
    """Return the first renewable plant and the first fuel that matter in the reference plan."""
    setting, capacity = Setting(case, PRESETS["m0"], None), reference_plan(case)
    system, central = setting.system, named_scenario(setting.system, case.central_scenario)
    on_plant = {
        name: float(system.period_weight @ asset.yearly_cost(system.years, capacity[name]))
        for name, asset in setting.assets.items()
        if name in case.technologies and case.technologies[name].renewable
    }
    generation = merit_order(system, central, setting.installed_mw(capacity)).generation_mw
    burnt = system.heat_rates @ system.yearly(generation)
    spent = (burnt * central.fuel_usd_per_mmbtu) @ system.period_weight
    on_fuel = dict(zip(case.fuels, spent, strict=True))
    buildable_first = sorted(case.technologies.values(), key=lambda tech: not tech.buildable)
    in_order = {tech.fuel: on_fuel[tech.fuel] for tech in buildable_first if tech.fuel}
    return _first_that_matters(on_plant), _first_that_matters(in_order)


def _first_that_matters(spending: Mapping[str, float]) -> str | None:
    least = _MATTERS * max(spending.values(), default=0)
    return next((name for name, own in spending.items() if own > least), None)


def _shifted(case: Case, changes: Iterable[tuple[str, str | None]], factor: float) -> Case:
    """Scale quantities in every scenario, which leaves the base year and its calibration alone."""
    overrides: dict[str, Any] = {}
    for name, scenario in case.scenarios.items():
        for field, thing in changes:
            given = getattr(scenario, field)
            by_year = given if thing is None else given.get(thing, {CONSTANT_YEAR: 0.0})
            scaled = {year: (1 + change) * factor - 1 for year, change in by_year.items()}
            key = f"scenarios.{name}.{field}"
            overrides[key] = (
                scaled if thing is None else overrides.get(key, given) | {thing: scaled}
            )
    return revise(case, overrides)


def scaled_case(case: Case, key: str, factor: float) -> Case:
    """Scale every number at or below a dotted key, in which `*` stands for any name."""
    pattern = re.compile(re.escape(key).replace(r"\*", ".+") + r"(\..+)?")
    numbers = {k: v for k, v in _numbers(case.model_dump(mode="json"), "") if pattern.fullmatch(k)}
    if not numbers:
        raise InputError(f"--vary {key}: the case has no number there that can be scaled")
    try:
        return revise(case, {name: value * factor for name, value in numbers.items()})
    except InputError as error:
        raise InputError(f"--vary {key}, times {factor:g}: {error}") from None


def _numbers(value: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _numbers(item, f"{key}.{name}")
    elif isinstance(value, float):
        yield key[1:], value
