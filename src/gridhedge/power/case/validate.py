"""From raw values to a case, or to every fault in them with its place."""

import contextlib
import re
import types
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from gridhedge.errors import InputError
from gridhedge.power.case.checks import Key, faults
from gridhedge.power.case.schema import CHANGED, CONSTANT_YEAR, Case, Section
from gridhedge.power.case.tables import OPTIONAL_TABLES, TABLES, Places, Unreadable
from gridhedge.sheets.text import fold, suggestion

T = TypeVar("T")
S = TypeVar("S", bound=Section)
_MOST_FAULTS_SHOWN = 200


def validate(
    values: dict[str, Any], places: Places, overrides: Mapping[str, Any], known: list[str]
) -> Case:
    """`known` are the faults that reading has found."""
    try:
        overridden = [override(values, key, value) for key, value in overrides.items()]
    except InputError as error:
        raise InputError(_with_real_files(str(error), places)) from None
    match_names(values)
    case, found = case_and_faults(Case, values)
    lines = [f"{place_of(key, places, overridden)}: {cause}" for key, cause in found]
    raise_faults(known + lines, places)
    return case


def schema_faults(kind: type[S], values: dict[str, Any]) -> tuple[S, list[tuple[Key, str]]]:
    """Return a section and its faults. If there are any, it lacks the faulty attributes."""
    try:
        return kind.model_validate(values), []
    except ValidationError as error:
        found = [
            (fault["loc"], describe_fault(fault) + _nearest_key(kind, fault))
            for fault in error.errors()
            if not _follows_from_another(fault)
        ]
        return _salvage(kind, values), found


def case_and_faults(kind: type[Case], values: dict[str, Any]) -> tuple[Case, list[tuple[Key, str]]]:
    case, found = schema_faults(kind, values)
    return case, [*found, *faults(case)]


def raise_faults(lines: list[str], places: Places) -> None:
    """Raise one error for all the faults, if there are any."""
    lines = [_with_real_files(line, places) for line in lines]
    if len(lines) > _MOST_FAULTS_SHOWN:
        lines[_MOST_FAULTS_SHOWN:] = [f"and {len(lines) - _MOST_FAULTS_SHOWN} more faults"]
    if lines:
        count = f"the case has {len(lines)} faults\n" * (len(lines) > 1)
        raise InputError(count + "\n".join(lines))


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


def held_part(values: Mapping[Any, Any], dotted: str) -> str | None:
    """Return the longest name among the values with which a dotted key starts."""
    names = (name for name in values if isinstance(name, str))
    return max((n for n in names if f"{dotted}.".startswith(f"{n}.")), key=len, default=None)


def override(values: dict[str, Any], dotted: str, value: Any) -> Key:
    """Set a dotted key. A name may hold dots itself, so existing names are tried first."""
    key, rest = list[str](), dotted
    while True:
        held = held_part(values, rest)
        part = held or rest.partition(".")[0]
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


def inner(values: Any, *path: str) -> dict[Any, Any]:
    """Return the table at a path, or an empty one if the raw values hold something else there."""
    for key in path:
        values = values.get(key) if isinstance(values, dict) else None
    return values if isinstance(values, dict) else {}


def _profiles(values: dict[str, Any]) -> dict[str, Any]:
    return next((inner(values, "days", day, "profiles") for day in inner(values, "days")), {})


def keyed_by_name(values: dict[str, Any]) -> dict[Key, tuple[dict[str, Any], Mapping[str, Any]]]:
    """Return, by its path, each input whose keys are names, with the things that they may name."""
    table = partial(inner, values)
    limited = [table("energy_budgets", name).get("technology") for name in table("energy_budgets")]
    things = {
        "fuels": table("fuels"),
        "profiles": _profiles(values),
        "technologies": {name: None for name in table("technologies") if name in limited},
        "links": table("links"),
    }
    paths: dict[tuple[str, ...], str] = {
        ("policy", "fuel_share_cap"): "fuels",
        ("sampling", "profile_sd"): "profiles",
    }
    for name in table("scenarios"):
        paths |= {("scenarios", name, key): what for key, what in CHANGED.items()}
    return {path: (table(*path), things[what]) for path, what in paths.items()}


def match_names(values: dict[str, Any]) -> None:
    """Respell each reference as the thing that it names is spelt."""
    table, profiles = partial(inner, values), _profiles(values)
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
            holder[key] = spelt(holder[key], names)
    for keyed, things in keyed_by_name(values).values():
        for name in list(keyed):
            keyed[spelt(name, things)] = keyed.pop(name)


def spelt(name: str, names: Mapping[str, Any]) -> str:
    return name if name in names else next((n for n in names if fold(n) == fold(name)), name)


def section_in(annotation: Any) -> type[Section] | None:
    """The section that a field holds: alone, optionally, or by name."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, Section) else None
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _nearest_key(section: type[Section], fault: Mapping[str, Any]) -> str:
    if fault["type"] != "extra_forbidden":
        return ""
    parts: Iterator[Any] = iter(fault["loc"][:-1])
    for part in parts:
        annotation = section.model_fields[part].annotation
        section = section_in(annotation) or section
        if get_origin(annotation) is dict:
            next(parts, None)
    return suggestion(str(fault["loc"][-1]), section.model_fields)


def _salvage(section: type[Section], values: Any) -> Any:
    """A section without its faulty attributes, so that rules can still check the sound ones."""
    sound = section.model_construct()
    for key, field in section.model_fields.items():
        if isinstance(values, dict) and key not in values:
            continue
        sound.__dict__.pop(key, None)
        value, held = (
            values[key] if isinstance(values, dict) else None,
            section_in(field.annotation),
        )
        if held is None and value is not None:
            with contextlib.suppress(ValidationError):
                sound.__dict__[key] = _adapter(section, key).validate_python(value)
        elif held is not None and isinstance(value, dict) and value:
            by_name = get_origin(field.annotation) is dict
            sound.__dict__[key] = (
                {name: _salvage(held, item) for name, item in value.items()}
                if by_name
                else _salvage(held, value)
            )
    return sound


@cache
def _adapter(section: type[Section], key: str) -> TypeAdapter[Any]:
    field = section.model_fields[key]
    annotation: Any = Annotated[field.annotation, *field.metadata, None]
    return TypeAdapter(annotation, config={"allow_inf_nan": False})
