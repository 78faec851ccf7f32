"""From the raw values of a case with zones to a `Region`, or to every fault with its place."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case.checks import Faults, Key, known, name_faults
from gridhedge.power.case.forecast import by_year
from gridhedge.power.case.region import AnyCase, Region, Zone
from gridhedge.power.case.schema import Case, Line
from gridhedge.power.case.tables import OPTIONAL_TABLES, TABLES, Places
from gridhedge.power.case.validate import (
    case_and_faults,
    held_part,
    inner,
    override,
    place_of,
    raise_faults,
    schema_faults,
    spelt,
)
from gridhedge.sheets.text import suggestion

_ALIKE_IN_ALL_ZONES = (
    *(("format_version",), ("name",), ("currency",), ("central_scenario",), ("time",)),
    ("finance", "currency_per_usd"),
)
# Their rows are amounts, which would be counted once in each zone.
_OF_ONE_ZONE = ("fleet", "links", "energy_budgets")
_A_ZONE = "a zone of case.toml"


def validate_region(
    values: dict[str, Any], places: Places, overrides: Mapping[str, Any], reported: list[str]
) -> Region:
    """`reported` are the faults that reading has found. They come alone, as others may follow."""
    raise_faults(reported, places)
    overridden = [key for each in overrides.items() for key in _override(values, *each)]
    _match_zones_and_scenarios(values)

    def refuse(found: Iterable[tuple[Key, str]]) -> None:
        raise_faults([f"{place_of(k, places, overridden)}: {cause}" for k, cause in found], places)

    region, found = schema_faults(Region, values)
    refuse(found)
    refuse(_tables(region))
    refuse(fault for rule in (_names, _shared, _own, _lines) for fault in rule(region))
    checked = {zone: case_and_faults(Zone, own) for zone, own in region.values_by_zone().items()}
    found = list(_located(region, {zone: own for zone, (_, own) in checked.items()}))
    for joining in (_days, _supply):
        with contextlib.suppress(AttributeError):  # a zone lacks an input that failed the schema
            found += joining(region, {zone: case for zone, (case, _) in checked.items()})
    refuse(found)
    return region


def in_each_zone(case: AnyCase, rule: Callable[[Case], Faults]) -> Faults:
    """Yield what a rule finds in a case, or in each of its zones."""
    if not isinstance(case, Region):
        return rule(case)
    return _located(case, {zone: list(rule(own)) for zone, own in case.cases.items()})


def _located(region: Region, by_zone: Mapping[str, list[tuple[Key, str]]]) -> Faults:
    """Yield the zones' findings where their inputs were given. A shared input's comes once."""
    shared = region.model_dump(mode="json", exclude={"zones"})
    zones_with: dict[tuple[Key, str], list[str]] = {}
    for zone, found in by_zone.items():
        for key, text in found:
            if key[0] == "links" and len(key) > 1 and key[1] in region.lines:
                key = ("lines", key[1])
            elif _depth(region.zones[zone], key) >= _depth(shared, key):
                yield ("zones", zone, *key), text
                continue
            zones_with.setdefault((key, text), []).append(zone)
    for (key, text), zones in zones_with.items():
        yield key, text if len(zones) == len(region.zones) else f"in {', '.join(zones)}, {text}"


def _depth(values: Any, key: Key) -> int:
    """Return how many leading parts of a key these nested values hold."""
    for depth, part in enumerate(key):
        if not isinstance(values, dict) or str(part) not in values:
            return depth
        values = values[str(part)]
    return len(key)


def _override(values: dict[str, Any], dotted: str, value: Any) -> Iterator[Key]:
    """Set a key. One that names no zone is also set in each zone that has a value of its own."""
    zones, (first, _, rest) = inner(values, "zones"), dotted.partition(".")
    if first == "zones" and rest:
        if (zone := held_part(zones, rest)) is None:
            name = rest.partition(".")[0]
            raise InputError(f"--set {dotted}: {name!r} is not {_A_ZONE}{suggestion(name, zones)}")
        _check_row(dotted, rest[len(zone) + 1 :], [values, zones[zone]])
        yield override(values, dotted, value)
        return
    _check_row(dotted, dotted, [values, *zones.values()])
    owners = [zone for zone, own in zones.items() if _holds(own, dotted)]
    if not owners or first not in TABLES or _holds(values, dotted):
        yield override(values, dotted, value)
    if first != "scenarios" or not dotted.endswith(".probability"):
        yield from (override(values, f"zones.{zone}.{dotted}", value) for zone in owners)


def _holds(values: Mapping[str, Any], dotted: str) -> bool:
    """Return whether the values have a dotted key's section and key, or its table and row."""
    first, _, rest = dotted.partition(".")
    return held_part(inner(values, first), rest) is not None


def _check_row(option: str, dotted: str, holders: list[Mapping[str, Any]]) -> None:
    table, _, rest = dotted.partition(".")
    needs_row = table in TABLES and table not in OPTIONAL_TABLES and "." in rest
    if needs_row and not any(_holds(each, dotted) for each in holders):
        row, rows = rest.partition(".")[0], [n for each in holders for n in inner(each, table)]
        raise InputError(f"--set {option}: {table}.csv has no row {row!r}{suggestion(row, rows)}")


def _match_zones_and_scenarios(values: dict[str, Any]) -> None:
    """Respell the lines' ends, and the zones' rows, as the things that they name are spelt."""
    zones, lines = values["zones"], values.get("lines")
    if not isinstance(zones, dict):
        return
    for line in lines.values() if isinstance(lines, dict) else ():
        for end in ("from_zone", "to_zone"):
            if isinstance(line, dict) and isinstance(line.get(end), str):
                line[end] = spelt(line[end], zones)
    for own in (own for own in zones.values() if isinstance(own, dict)):
        for table in TABLES:
            if isinstance(own.get(table), dict) and isinstance(shared := values.get(table), dict):
                own[table] = {spelt(name, shared): row for name, row in own[table].items()}


def _tables(region: Region) -> Faults:
    """Refuse an override that has put a plain value where the other rules expect rows."""
    holders: dict[Key, Any] = {("zones", zone): own for zone, own in region.zones.items()}
    for place, values in (holders | {(): region.model_extra or {}}).items():
        for table in (table for table in TABLES if table in values):
            rows = values[table]
            if not isinstance(rows, dict) or not all(isinstance(r, dict) for r in rows.values()):
                yield (*place, table), "give rows by their names, each with its keys"


def _names(region: Region) -> Faults:
    for table in ("zones", "lines"):
        for name in getattr(region, table):
            yield from name_faults(table, name)


def _shared(region: Region) -> Faults:
    for table in _OF_ONE_ZONE:
        for name in (region.model_extra or {}).get(table, ()):
            yield (table, name), f"give this row a zone ({', '.join(region.zones)})"
    for name, scenario in region.scenarios.items():
        for line in region.lines:
            if spelt(line, scenario.link_price_change) in scenario.link_price_change:
                key = ("scenarios", name, "link_price_change", line)
                yield key, "all lines trade at trade_price_usd_per_mwh, so leave this out"


def _own(region: Region) -> Faults:
    """Refuse what a zone may not give for itself."""
    for zone, own in region.zones.items():
        fixed: list[Key] = list(_ALIKE_IN_ALL_ZONES)
        for name, row in own.get("scenarios", {}).items():
            place = ("zones", zone, "scenarios", name)
            yield from known(place, name, region.scenarios, "a row of scenarios.csv without a zone")
            fixed.append(("scenarios", name, "probability"))
            for change in ("link_change", "link_price_change"):
                of_lines = (n for n in inner(row, change) if spelt(n, region.lines) in region.lines)
                fixed += [("scenarios", name, change, line) for line in of_lines]
        for key in fixed:
            if _depth(own, key) == len(key):
                yield ("zones", zone, *key), "this is the same in all zones; give it without a zone"
        for name in inner(own, "links").keys() & region.lines.keys():
            yield ("zones", zone, "links", name), "a line has this name too; choose another"


def _lines(region: Region) -> Faults:
    if region.lines and region.trade_price_usd_per_mwh is None:
        yield ("trade_price_usd_per_mwh",), "a value is required, as there are lines"
    for name, line in region.lines.items():
        key = ("lines", name)
        yield from known((*key, "from_zone"), line.from_zone, region.zones, _A_ZONE)
        yield from known((*key, "to_zone"), line.to_zone, region.zones, _A_ZONE)
        if line.from_zone == line.to_zone:
            yield key, f"it leads from {line.from_zone} to itself; a line joins two zones"
        yield from _required_mw(key, line, region)
        if line.buildable and line.capex_usd_per_kw is None:
            yield key, "a line that the plan may build needs capex_usd_per_kw"


def _required_mw(key: Key, line: Line, region: Region) -> Faults:
    periods, most = region.time.periods, line.max_added_mw
    for year, mw in zip(periods, by_year(line.min_added_mw, periods), strict=True):
        units = (
            math.ceil(mw / line.unit_size_mw - 1e-9) * line.unit_size_mw
            if line.unit_size_mw
            else mw
        )
        may_build = line.buildable and year >= (line.first_build_year or year)
        if mw and not (may_build and (most is None or units <= most)):
            cause = "buildable, first_build_year, max_added_mw and unit_size_mw do not allow"
            yield (*key, "min_added_mw"), f"it asks for {mw:g} MW in {year}, which {cause}"
            return


def _days(region: Region, cases: Mapping[str, Case]) -> Faults:
    (first, model), *others = cases.items()
    why = "Lines join the zones hour by hour, so all need the same days"
    for zone, case in others:
        if odd := sorted(case.days.keys() ^ model.days.keys()):
            has, lacks = (zone, first) if odd[0] in case.days else (first, zone)
            yield ("days",), f"{has} has the day {odd[0]!r} and {lacks} has not. {why}"
            continue
        for name, day in case.days.items():
            if day.weight_days != (weight := model.days[name].weight_days):
                cause = f"weight_days is {day.weight_days:g} in {zone} and {weight:g} in {first}"
                yield ("days", name), f"{cause}. {why}"


def _supply(region: Region, cases: Mapping[str, Case]) -> Faults:
    """Each zone needs plant or imports of its own, or lines that lead to it from such a zone."""
    supplied = {zone for zone, case in cases.items() if _has_supply(case, region)}
    ways = [
        way
        for line in region.lines.values()
        for way, mw in zip(line.ways, line.limits_mw, strict=True)
        if line.buildable or by_year(mw, region.time.periods).any()
    ]
    while reached := {end for start, end in ways if start in supplied} - supplied:
        supplied |= reached
    for zone in (zone for zone in region.zones if zone not in supplied):
        yield (
            ("zones", zone),
            f"{zone} has demand and no supply. Give it a row in fleet.csv, a buildable technology, "
            "a link, or a line from a zone that has supply",
        )


def _has_supply(case: Case, region: Region) -> bool:
    periods = case.time.periods
    in_service = (
        plant.capacity_mw and plant.first_year <= year <= plant.last_year
        for plant in case.fleet.values()
        for year in periods
    )
    links = (link for name, link in case.links.items() if name not in region.lines)
    return (
        any(in_service)
        or any(tech.buildable and tech.max_capacity_mw != 0 for tech in case.technologies.values())
        or any(by_year(link.import_mw, periods).any() for link in links)
    )
