"""From raw values to a case, or to every fault in them with its place."""

import contextlib
import re
import types
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from gridhedge.errors import InputError
from gridhedge.power.case.checks import Key, faults
from gridhedge.power.case.schema import CHANGED, CONSTANT_YEAR, Case, Section
from gridhedge.power.case.tables import OPTIONAL_TABLES, TABLES, Places, Unreadable
from gridhedge.sheets.text import fold, suggestion

T = TypeVar("T")
_MOST_FAULTS_SHOWN = 200


def validate(
    values: dict[str, Any], places: Places, overrides: Mapping[str, Any], known: list[str]
) -> Case:
    """`known` are the faults that reading has found."""
    try:
        overridden = [override(values, key, value) for key, value in overrides.items()]
    except InputError as error:
        raise InputError(_with_real_files(str(error), places)) from None
    _match_names(values)
    found: list[tuple[Key, str]] = []
    try:
        case = Case.model_validate(values)
    except ValidationError as error:
        found = [
            (fault["loc"], describe_fault(fault) + _nearest_key(fault))
            for fault in error.errors()
            if not _follows_from_another(fault)
        ]
        case = _salvage(Case, values)
    found += faults(case)
    lines = known + [f"{place_of(key, places, overridden)}: {cause}" for key, cause in found]
    lines = [_with_real_files(line, places) for line in lines]
    if len(lines) > _MOST_FAULTS_SHOWN:
        lines[_MOST_FAULTS_SHOWN:] = [f"and {len(lines) - _MOST_FAULTS_SHOWN} more faults"]
    if lines:
        count = f"the case has {len(lines)} faults\n" * (len(lines) > 1)
        raise InputError(count + "\n".join(lines))
    return case


def _with_real_files(fault: str, places: Places) -> str:
    """A table that is spoken of as TABLE.csv may be a workbook."""

    def real(match: re.Match[str]) -> str:
        file = Path(places.get((match[1],), ""))
        return file.name if fold(file.stem) == match[1] else match[0]

    return re.sub(r"(?<= )(\w+)\.csv", real, fault)


def _follows_from_another(fault: Mapping[str, Any]) -> bool:
    """A series that is long enough counts as too short once its faulty cells are left out."""
    given = fault["input"]
    shortened = fault["type"] == "too_short" and len(given) >= fault["ctx"]["min_length"]
    return shortened or isinstance(given, Unreadable)


_reader: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def checked(kind: type[T], options: Mapping[str, Any]) -> T:
    """A model or dataclass from values that the user knows as options."""
    try:
        return _reader(kind).validate_python(options)
    except ValidationError as error:
        fault = error.errors()[0]
        option = str(fault["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {describe_fault(fault)}") from None


def describe_fault(fault: Mapping[str, Any]) -> str:
    kind, given = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return "unknown key"
    if kind == "missing":
        return "a value is required"
    if kind == "too_short" and not given:
        return "there are none, and at least one is needed"
    if kind == "too_long":
        return f"{len(given):,} of these are past the limit of {fault['ctx']['max_length']:,}"
    message = fault["msg"][0].lower() + fault["msg"][1:]
    if isinstance(given, dict | list):
        return message
    message += f", not {given:g}" if isinstance(given, float) else f", not {given!r}"
    if fault.get("ctx", {}).get("le") == 1 and isinstance(given, int | float) and given <= 100:
        message += f"; if that is per cent, write {given / 100:g}"
    return message


def override(values: dict[str, Any], dotted: str, value: Any) -> Key:
    """Set a dotted key. A name may hold dots itself, so existing names are tried first."""
    key, rest = list[str](), dotted
    while True:
        held = [
            name for name in values if isinstance(name, str) and f"{rest}.".startswith(f"{name}.")
        ]
        part = max(held, key=len) if held else rest.partition(".")[0]
        key.append(part)
        if part == rest:
            values[part] = value
            return tuple(key)
        if len(key) == 2 and key[0] in set(TABLES) - set(OPTIONAL_TABLES) and not held:
            raise InputError(
                f"--set {dotted}: {key[0]}.csv has no row {part!r}{suggestion(part, values)}"
            )
        if values.get(part) is None:
            values[part] = {}
        values, rest = values[part], rest[len(part) + 1 :]
        if isinstance(values, Unreadable):
            return tuple(key)
        if not isinstance(values, dict):
            raise InputError(f"--set {dotted}: {part} holds a value, not further keys")


def place_of(key: Key, places: Places, overridden: list[Key]) -> str:
    """The option, or the file with its row or key, that a value came from."""
    text = tuple(str(part) for part in key if part != CONSTANT_YEAR)
    if any(text[: len(given)] == given for given in overridden):
        return f"--set {'.'.join(text)}"
    known = max(length for length in range(len(key) + 1) if key[:length] in places)
    place = ", ".join(filter(None, [places[key[:known]], ".".join(text[known:])]))
    related = [".".join(map(str, given)) for given in overridden if given[: len(text)] == text]
    return f"{place} (with --set {', '.join(related)})" if related else place


def _match_names(values: dict[str, Any]) -> None:
    """Respell each reference as the thing that it names is spelt."""

    def table(*path: str) -> dict[Any, Any]:
        found: Any = values
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    profiles = next((table("days", day, "profiles") for day in table("days")), {})
    written = (table("days", day).get("season") for day in table("days"))
    seasons = dict.fromkeys({fold(s): s for s in written if isinstance(s, str)}.values())
    budgets = [table("energy_budgets", name) for name in table("energy_budgets")]
    references = [
        *((budget, "technology", table("technologies")) for budget in budgets),
        *((budget, "season", seasons) for budget in budgets),
        *((table("days", day), "season", seasons) for day in table("days")),
        (values, "central_scenario", table("scenarios")),
        (table("lifeline"), "group", table("groups")),
        (table("reliability"), "emergency_technology", table("technologies")),
        *((table("technologies", name), "fuel", table("fuels")) for name in table("technologies")),
        *((table("technologies", name), "profile", profiles) for name in table("technologies")),
        *((table("fleet", name), "technology", table("technologies")) for name in table("fleet")),
    ]
    values.setdefault("central_scenario", Case.model_fields["central_scenario"].default)
    for holder, key, names in references:
        if isinstance(holder.get(key), str):
            holder[key] = _spelt(holder[key], names)
    keyed = (
        (table("policy", "fuel_share_cap"), table("fuels")),
        (table("sampling", "profile_sd"), profiles),
        *(
            (table("scenarios", name, key), profiles if what == "profiles" else table(what))
            for name in table("scenarios")
            for key, what in CHANGED.items()
        ),
    )
    for holder, names in keyed:
        for name in list(holder):
            holder[_spelt(name, names)] = holder.pop(name)


def _spelt(name: str, names: Mapping[str, Any]) -> str:
    return name if name in names else next((n for n in names if fold(n) == fold(name)), name)


def section_in(annotation: Any) -> type[Section] | None:
    """The section that a field holds: alone, optionally, or by name."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, Section) else None
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _nearest_key(fault: Mapping[str, Any]) -> str:
    if fault["type"] != "extra_forbidden":
        return ""
    section: type[Section] = Case
    parts: Iterator[Any] = iter(fault["loc"][:-1])
    for part in parts:
        annotation = section.model_fields[part].annotation
        section = section_in(annotation) or section
        if get_origin(annotation) is dict:
            next(parts, None)
    return suggestion(str(fault["loc"][-1]), section.model_fields)


def _salvage(section: type[Section], values: Any) -> Any:
    """A section without its faulty attributes, so that rules can still check the sound ones."""
    partial = section.model_construct()
    for key, field in section.model_fields.items():
        if isinstance(values, dict) and key not in values:
            continue
        partial.__dict__.pop(key, None)
        value, inner = (
            values[key] if isinstance(values, dict) else None,
            section_in(field.annotation),
        )
        if inner is None and value is not None:
            with contextlib.suppress(ValidationError):
                partial.__dict__[key] = _adapter(section, key).validate_python(value)
        elif inner is not None and isinstance(value, dict) and value:
            by_name = get_origin(field.annotation) is dict
            partial.__dict__[key] = (
                {name: _salvage(inner, item) for name, item in value.items()}
                if by_name
                else _salvage(inner, value)
            )
    return partial


@cache
def _adapter(section: type[Section], key: str) -> TypeAdapter[Any]:
    field = section.model_fields[key]
    annotation: Any = Annotated[field.annotation, *field.metadata, None]
    return TypeAdapter(annotation, config={"allow_inf_nan": False})
