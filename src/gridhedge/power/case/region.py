"""A case of several zones, each of which is a case of its own, with lines between them."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, TypeAlias, get_origin

from pydantic import ConfigDict, Field, model_validator

from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.schema import (
    MOST_NAMED_SCENARIOS,
    STORAGE_ENERGY,
    STORAGE_POWER,
    AmountByYear,
    Case,
    Finance,
    Line,
    NamedScenario,
    Section,
    Share,
    Technology,
    Time,
    an_input,
)
from gridhedge.power.case.validate import keyed_by_name, match_names, section_in, spelt

ONLY_ZONE = ""  # the name of the zone of a case that declares none
_OF_THE_REGION = ("zones", "lines", "trade_price_usd_per_mwh", "zone_correlation")


class Zone(Case):
    """One zone of a region, with all its inputs. Each of its lines is among its `links`."""

    technologies: Annotated[dict[str, Technology], Field(max_length=200)]
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = an_input(
        "degrees north", "where the report draws the zone", None
    )
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = an_input(
        "degrees east", "where the report draws the zone", None
    )


class Region(Section):
    """A validated, immutable power system of several zones. Get one from `load_case`.

    `zones` holds what each zone gives for itself. Any further input is a default for every zone.
    `cases` joins the two.
    """

    model_config = ConfigDict(extra="allow")

    format_version: Literal[1]
    name: str
    currency: str = "FCFA"
    central_scenario: str = "central"
    trade_price_usd_per_mwh: AmountByYear | None = an_input(
        "USD/MWh", "what a zone pays for the energy that lines deliver to it, by year", None
    )
    zone_correlation: Share = an_input(
        "-", "correlation of the zones' demand and weather in sampled scenarios", 1.0
    )
    time: Time
    finance: Finance
    scenarios: Annotated[
        dict[str, NamedScenario], Field(min_length=1, max_length=MOST_NAMED_SCENARIOS)
    ]
    zones: Annotated[dict[str, dict[str, Any]], Field(min_length=1, max_length=100)]
    lines: Annotated[dict[str, Line], Field(max_length=500, default_factory=dict)]
    origins: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _as_files_hold_it(cls, values: Any) -> Any:
        """Make the untyped values equal to those that are read back from a saved copy."""
        if not isinstance(values, dict):
            return values
        values = _without_empty(_in_order(Zone, _plain(values)), keep=("zones", "scenarios"))
        if isinstance(zones := values.get("zones"), dict):
            values["zones"] = {z: _without_empty(_in_order(Zone, own)) for z, own in zones.items()}
        return values

    @cached_property
    def cases(self) -> dict[str, Zone]:
        """Return each zone as a case."""
        return {name: Zone.model_validate(own) for name, own in self.values_by_zone().items()}

    def values_by_zone(self) -> dict[str, dict[str, Any]]:
        """Return each zone's inputs, before they are validated."""
        dumped = self.model_dump(mode="json", exclude=set(_OF_THE_REGION))
        shared: dict[str, Any] = {"technologies": {}, "fuels": {}, "fleet": {}, "links": {}}
        shared |= dumped
        zones = {}
        for name, own in self.zones.items():
            values = _plain(_merged(shared, own)) | {"name": name}
            if isinstance(values["links"], dict):
                values["links"] |= self._lines_as_links(name)
            match_names(values)
            zones[name] = values
        _drop_what_is_for_others(zones, self.zones)
        _put_days_in_one_order(zones)
        return zones

    def _lines_as_links(self, zone: str) -> dict[str, dict[str, Any]]:
        """Return a zone's lines as its busbar sees them. The sender bears the losses."""
        years, links = (self.time.base_year, *self.time.periods), {}
        for name, line in self.lines.items():
            if zone in (line.from_zone, line.to_zone):
                sent, coming = line.limits_mw[:: 1 if zone == line.from_zone else -1]
                received = (1 - line.loss_share) * by_year(coming, years)
                links[name] = {
                    "import_mw": dict(zip(years, received.tolist(), strict=True)),
                    "export_mw": sent,
                    "price_usd_per_mwh": self.trade_price_usd_per_mwh or 0.0,
                    "export_price_share": 1 - line.loss_share,
                }
        return links

    def with_lines_closed(self) -> "Region":
        """Return the region without trade after the base year, whose calibration stays as it is."""
        values, year = self.model_dump(mode="json"), self.time.base_year
        for name, line in self.lines.items():
            forward, reverse = (
                {year: by_year(mw, [year])[0], year + 1: 0} for mw in line.limits_mw
            )
            values["lines"][name] |= {"capacity_mw": forward, "reverse_capacity_mw": reverse}
            values["lines"][name] |= {"buildable": False, "min_added_mw": 0}
        return Region.model_validate(values)


AnyCase: TypeAlias = Case | Region


def case_from(values: Any) -> AnyCase:
    """Return the case that `model_dump` has given these values for."""
    is_region = isinstance(values, dict) and "zones" in values
    return Region.model_validate(values) if is_region else Case.model_validate(values)


def zones_of(case: AnyCase) -> Mapping[str, Case]:
    return case.cases if isinstance(case, Region) else {ONLY_ZONE: case}


def lines_of(case: AnyCase) -> Mapping[str, Line]:
    return case.lines if isinstance(case, Region) else {}


def asset_key(zone: str, asset: str) -> str:
    """Return the name under which a reference plan holds a zone's asset."""
    return asset if zone == ONLY_ZONE else f"zones.{zone}.{asset}"


def line_key(line: str) -> str:
    return f"lines.{line}"


def asset_keys(case: AnyCase) -> list[str]:
    """Return the names of all that a plan can build, in the order of the model's capacities."""
    keys = []
    for zone, own in zones_of(case).items():
        assets = [name for name, tech in own.technologies.items() if tech.buildable]
        assets += [STORAGE_POWER, STORAGE_ENERGY] * bool(own.storage)
        keys += [asset_key(zone, asset) for asset in assets]
    return keys + [line_key(name) for name, line in lines_of(case).items() if line.buildable]


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any], depth: int = 0) -> dict[str, Any]:
    """Return the shared values with a zone's own laid over them. Values by year go as a whole."""
    values = dict(shared)
    for key, value in own.items():
        are_tables = isinstance(value, dict) and isinstance(values.get(key), dict)
        if are_tables and not (depth > 0 and value and all(map(_is_year, value))):
            value = _merged(values[key], value, depth + 1)
        values[key] = value
    return values


def _is_year(key: str) -> bool:
    return bool(re.fullmatch(r"\d{4}", key))


def _drop_what_is_for_others(
    zones: Mapping[str, dict[str, Any]], given: Mapping[str, dict[str, Any]]
) -> None:
    """Let a shared input name a thing that only some zones have, as a drought names their dams."""
    keyed = {zone: keyed_by_name(values) for zone, values in zones.items()}
    for zone, holders in keyed.items():
        own = keyed_by_name(given[zone])
        for path, (holder, names) in holders.items():
            elsewhere = {n: None for each in keyed.values() if path in each for n in each[path][1]}
            for name in list(holder):
                is_shared = path not in own or name not in own[path][0]
                if is_shared and name not in names and spelt(name, elsewhere) in elsewhere:
                    del holder[name]


def _put_days_in_one_order(zones: Mapping[str, dict[str, Any]]) -> None:
    """The model knows a day by its position, and lines join the zones hour by hour."""
    first = next(iter(zones.values())).get("days")
    for values in zones.values():
        days = values.get("days")
        if isinstance(first, dict) and isinstance(days, dict) and days.keys() == first.keys():
            values["days"] = {name: days[name] for name in first}


def _plain(value: Any) -> Any:
    """Return a copy with text for keys and lists for sequences, less the values that are None."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _in_order(section: type[Section] | None, values: Any) -> Any:
    """Put a section's keys in the schema's order, and years in theirs. Rows keep their order."""
    if not isinstance(values, dict):
        return values
    if section is None:
        keys = sorted(values) if all(map(_is_year, values)) else list(values)
        return {key: _in_order(None, values[key]) for key in keys}
    ordered = {}
    for key, field in section.model_fields.items():
        if key in values:
            held, own = section_in(field.annotation), values[key]
            has_rows = held and get_origin(field.annotation) is dict and isinstance(own, dict)
            ordered[key] = (
                {name: _in_order(held, row) for name, row in own.items()}
                if has_rows
                else _in_order(held, own)
            )
    return ordered | {key: own for key, own in values.items() if key not in ordered}


def _without_empty(values: Any, keep: tuple[str, ...] = ()) -> Any:
    if not isinstance(values, dict):
        return values
    return {key: value for key, value in values.items() if value != {} or key in keep}
