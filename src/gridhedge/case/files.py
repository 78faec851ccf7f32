"""Load and save a case folder, and say where a fault lies."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from gridhedge.case import tables
from gridhedge.case.checks import Key, faults
from gridhedge.case.schema import FORMAT_VERSION, Case
from gridhedge.errors import InputError

SENEGAL = Path(__file__).parent / "senegal"
_MOST_FAULTS_SHOWN = 20


def load_case(folder: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case folder, or the built-in Senegal case.

    `overrides` maps dotted keys to values, such as `{"tariff.cap_per_kwh": 140}`.
    Raises `InputError` with the file, the place and the cause of each fault.
    """
    places: tables.Places = {}
    values = _read(SENEGAL if folder is None else Path(folder), places)
    return _validate(values, places, overrides)


def revise(case: Case, overrides: Mapping[str, Any]) -> Case:
    """A loaded case with some values changed, validated again."""
    return (
        _validate(case.model_dump(mode="json"), {(): case.name}, overrides) if overrides else case
    )


def _validate(
    values: dict[str, Any], places: tables.Places, overrides: Mapping[str, Any] | None
) -> Case:
    overridden = [_override(values, key, value) for key, value in (overrides or {}).items()]
    found: Iterable[tuple[Key, str]]
    try:
        case = Case.model_validate(values)
    except ValidationError as error:
        found = [(fault["loc"], describe_fault(fault)) for fault in error.errors()]
    else:
        found = faults(case)
    lines = [f"{_place(key, places, overridden)}: {cause}" for key, cause in found]
    if len(lines) > _MOST_FAULTS_SHOWN:
        lines[_MOST_FAULTS_SHOWN:] = [f"and {len(lines) - _MOST_FAULTS_SHOWN} more faults"]
    if lines:
        raise InputError("\n".join(lines))
    return case


def save_case(case: Case, folder: Path) -> None:
    """Write a case as a new folder that `load_case` reads back unchanged."""
    folder.mkdir(parents=True)
    values = case.model_dump(mode="json", exclude_none=True)
    tables.write_tables(values, folder)
    (folder / "case.toml").write_text(tomli_w.dumps(values), encoding="utf-8")


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Turn `KEY=VALUE` texts into overrides. A value is TOML, or else plain text."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as tariff.cap_per_kwh=140")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text.strip()
    return overrides


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(tables.read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _read(folder: Path, places: tables.Places) -> dict[str, Any]:
    path = folder / "case.toml"
    if not path.is_file():
        raise InputError(f"{folder}: not a case folder, as it holds no case.toml")
    values = read_toml(path)
    places[()] = str(path)
    version = values.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}, format_version: {version} is newer than the {FORMAT_VERSION} "
            "that this gridhedge reads; upgrade gridhedge"
        )
    for table in (*tables.NAMED_TABLES, "days"):
        if table in values:
            raise InputError(f"{path}, {table}: these values belong in {table}.csv")
    for table in tables.NAMED_TABLES:
        values[table] = tables.read_named(folder / f"{table}.csv", table, places)
    values["days"] = tables.read_days(folder / "days.csv", places)
    if (folder / "group_shapes.csv").exists():
        tables.read_shapes(folder / "group_shapes.csv", values["groups"], places)
    return values


def _override(values: dict[str, Any], dotted: str, value: Any) -> Key:
    *parents, last = key = tuple(dotted.split("."))
    if key[0] in (*tables.NAMED_TABLES, "days") and len(key) > 2 and key[1] not in values[key[0]]:
        names = ", ".join(values[key[0]])
        raise InputError(f"--set {dotted}: {key[0]}.csv has no row {key[1]!r} ({names})")
    for part in parents:
        values = values.setdefault(part, {})
        if not isinstance(values, dict):
            raise InputError(f"--set {dotted}: {part} holds a value, not further keys")
    values[last] = value
    return key


def _place(key: Key, places: tables.Places, overridden: list[Key]) -> str:
    """The option, or the file with its row or key, that a value came from."""
    text = tuple(str(part) for part in key)
    for override in overridden:
        if text[: len(override)] == override:
            return f"--set {'.'.join(text)}"
    known = max(length for length in range(len(key) + 1) if key[:length] in places)
    place = ", ".join(filter(None, [places[key[:known]], ".".join(text[known:])]))
    related = [".".join(map(str, o)) for o in overridden if o[: len(text)] == text]
    return f"{place} (with --set {', '.join(related)})" if related else place


def describe_fault(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "extra_forbidden":
        return "unknown key"
    if fault["type"] == "missing":
        return "a value is required"
    message = fault["msg"][0].lower() + fault["msg"][1:]
    return message if isinstance(fault["input"], dict) else f"{message}, not {fault['input']!r}"
