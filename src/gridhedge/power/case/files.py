"""Load and save a case folder."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import tomli_w

from gridhedge.errors import InputError
from gridhedge.power.case.region import AnyCase
from gridhedge.power.case.region_checks import validate_region
from gridhedge.power.case.schema import FORMAT_VERSION
from gridhedge.power.case.table_writer import write_tables
from gridhedge.power.case.tables import TABLES, Places, TableReader
from gridhedge.power.case.validate import override, validate
from gridhedge.sheets.reader import ReadOptions
from gridhedge.sheets.text import fold, read_text

SENEGAL = Path(__file__).parent / "senegal"
Kind = TypeVar("Kind", bound=AnyCase)


@dataclass(frozen=True)
class RawCase:
    """A folder's values before validation, where each came from, and what could not be read."""

    values: dict[str, Any]
    places: Places
    faults: list[str]

    def validated(self, overrides: Mapping[str, Any]) -> AnyCase:
        own = {key: value for key, value in overrides.items() if not key.startswith("files.")}
        check = validate_region if "zones" in self.values else validate
        return check(self.values, self.places, own, self.faults)


def load_case(
    folder: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> AnyCase:
    """Read and validate a case folder, or the built-in Senegal case.

    A case that declares zones is returned as a `Region`, and any other as a `Case`.

    `overrides` maps dotted keys to values, such as `{"tariff.cap_per_kwh": 140}`.
    Raises `InputError` with the file, the place and the cause of each fault.
    """
    return read_case(folder, overrides or {}).validated(overrides or {})


def revise(case: Kind, overrides: Mapping[str, Any]) -> Kind:
    """A loaded case with some values changed, validated again."""
    if not overrides:
        return case
    raw = RawCase(case.model_dump(mode="json"), {(): case.name}, [])
    return cast(Kind, raw.validated(overrides))


def save_case(case: AnyCase, folder: Path) -> None:
    """Write a case as a new folder that `load_case` reads back unchanged."""
    folder.mkdir(parents=True)
    values = case.model_dump(mode="json", exclude_none=True)
    write_tables(values, folder)
    (folder / "case.toml").write_text(tomli_w.dumps(values), encoding="utf-8")


def parse_overrides(settings: Iterable[str], option: str = "--set") -> dict[str, Any]:
    """Turn `KEY=VALUE` texts into overrides. A value is TOML, or else plain text."""
    overrides = {}
    for key, text in parse_pairs(option, settings).items():
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def parse_pairs(option: str, texts: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not key:
            raise InputError(f"{option} {text}: write KEY=VALUE")
        pairs[key] = value
    return pairs


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def read_case(folder: str | Path | None, overrides: Mapping[str, Any]) -> RawCase:
    path = Path(SENEGAL if folder is None else folder, "case.toml")
    if not path.is_file():
        raise InputError(f"{path.parent}: not a case folder, as it holds no case.toml")
    values = read_toml(path)
    version = values.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}, format_version: {version} is newer than the {FORMAT_VERSION} "
            "that this gridhedge reads; upgrade gridhedge"
        )
    zones = _declared_zones(path, values)
    for prefix, own in {"": values, **{f"zones.{z}.": own for z, own in zones.items()}}.items():
        for table in (table for table in TABLES if table in own):
            raise InputError(f"{path}, {prefix}{table}: these values belong in {table}.csv")
    for key, value in overrides.items():
        if key.startswith("files."):
            override(values, key, value)
    reader = TableReader(path.parent, _read_options(path, values.pop("files", {})), zones)
    tables = reader.read_all()
    for zone, own in tables.pop("zones", {}).items():
        zones[zone] |= own
    return RawCase(values | tables, reader.places | {(): str(path)}, reader.faults)


def _declared_zones(path: Path, values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if "zones" not in values:
        return {}
    zones = values["zones"]
    if not (isinstance(zones, dict) and zones and all(isinstance(z, dict) for z in zones.values())):
        raise InputError(f"{path}, zones: give each zone a section, as [zones.NAME]")
    if "" in zones or len(set(map(fold, zones))) < len(zones):
        raise InputError(f"{path}, zones: each zone needs a name of its own")
    return zones


def _read_options(path: Path, given: Any) -> ReadOptions:
    if (
        not isinstance(given, dict)
        or not given.keys() <= {"decimal", "encoding", "sheet"}
        or not all(isinstance(value, str) for value in given.values())
        or given.get("decimal", ".") not in (".", ",")
    ):
        raise InputError(
            f'{path}, files: it takes decimal ("." or ","), encoding and sheet, as text'
        )
    return ReadOptions(**given, prefix="case.toml's files.")
