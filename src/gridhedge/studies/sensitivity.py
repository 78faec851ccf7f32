"""The inputs that a sensitivity analysis moves, and the cases that result."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import Case
from gridhedge.power.case.files import revise

STORAGE = "storage capacity"  # a decision, not an input: it is held off its optimum


def varied_inputs(case: Case, more: Sequence[str]) -> dict[str, str | None]:
    """The paper's four, or their nearest match in this case, and the user's own: label to key."""
    buildable = {name: tech for name, tech in case.technologies.items() if tech.buildable}
    renewables = [name for name, tech in buildable.items() if tech.renewable]
    fuels = [tech.fuel for tech in (*buildable.values(), *case.technologies.values()) if tech.fuel]
    inputs: dict[str, str | None] = {}
    if renewables:
        name = "solar" if "solar" in renewables else renewables[0]
        cost = "levelised_per_kwh" if buildable[name].levelised_per_kwh else "capex_usd_per_kw"
        inputs[f"{name} cost"] = f"technologies.{name}.{cost}"
    if fuels:
        fuel = "gas" if "gas" in fuels else fuels[0]
        inputs[f"{fuel} price"] = f"fuels.{fuel}.price_usd_per_mmbtu"
    if case.storage:
        inputs[STORAGE] = None
    inputs["elasticity"] = "groups.*.elasticity"
    return inputs | {key: key for key in more}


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
