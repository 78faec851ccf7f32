"""From a case, a model's name and `--set`, to the case and the switches that they stand for."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import AnyCase, load_case
from gridhedge.power.case.files import revise
from gridhedge.power.switches import PRESETS, Switches


def configure(
    case: AnyCase | str | Path | None, model: str, overrides: Mapping[str, Any] | None
) -> tuple[AnyCase, Switches]:
    if model not in PRESETS:
        raise InputError(f"--model: input should be 'm0', 'm1' or 'm2', not {model!r}")
    overrides = dict(overrides or {})
    changes = {key: overrides.pop(key) for key in list(overrides) if key.startswith("switches.")}
    case = revise(case, overrides) if isinstance(case, AnyCase) else load_case(case, overrides)
    return case, _switches(PRESETS[model], changes)


def _switches(preset: Switches, changes: Mapping[str, Any]) -> Switches:
    for key, value in changes.items():
        name = key.removeprefix("switches.")
        if name not in asdict(preset):
            known = ", ".join(field.name for field in fields(Switches))
            raise InputError(f"--set {key}: unknown key; the switches are {known}")
        if not isinstance(value, bool):
            raise InputError(f"--set {key}: give true or false, not {value!r}")
        preset = replace(preset, **{name: value})
    return preset
