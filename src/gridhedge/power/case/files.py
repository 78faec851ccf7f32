"""Load and save a case folder."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from gridhedge.errors import InputError
from gridhedge.power.case.schema import FORMAT_VERSION, Case
from gridhedge.power.case.table_writer import write_tables
from gridhedge.power.case.tables import TABLES, Places, TableReader
from gridhedge.power.case.validate import override, validate
from gridhedge.sheets.reader import ReadOptions
from gridhedge.sheets.text import read_text

SENEGAL = Path(__file__).parent / "senegal"


@dataclass(frozen=True)
class RawCase:
    """A folder's values before validation, where each came from, and what could not be read."""

    values: dict[str, Any]
    places: Places
    faults: list[str]

    def validated(self, overrides: Mapping[str, Any]) -> Case:
        own = {key: value for key, value in overrides.items() if not key.startswith("files.")}
        return validate(self.values, self.places, own, self.faults)


def load_case(folder: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case folder, or the built-in Senegal case.

    `overrides` maps dotted keys to values, such as `{"tariff.cap_per_kwh": 140}`.
    Raises `InputError` with the file, the place and the cause of each fault.
    """
    return read_case(folder, overrides or {}).validated(overrides or {})


def revise(case: Case, overrides: Mapping[str, Any]) -> Case:
    """A loaded case with some values changed, validated again."""
    if not overrides:
        return case
    return RawCase(case.model_dump(mode="json"), {(): case.name}, []).validated(overrides)


def save_case(case: Case, folder: Path) -> None:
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
    for table in TABLES:
        if table in values:
            raise InputError(f"{path}, {table}: these values belong in {table}.csv")
    for key, value in overrides.items():
        if key.startswith("files."):
            override(values, key, value)
    reader = TableReader(path.parent, _read_options(path, values.pop("files", {})))
    values |= reader.read_all()
    return RawCase(values, reader.places | {(): str(path)}, reader.faults)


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
