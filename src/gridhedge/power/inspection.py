"""Validate a case, warn about likely slips, and say how large it is."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridhedge.power.case import Case, Region
from gridhedge.power.case.checks import Key
from gridhedge.power.case.files import read_case
from gridhedge.power.case.region import lines_of, zones_of
from gridhedge.power.case.slips import slips
from gridhedge.power.case.validate import place_of
from gridhedge.power.costs.calibration import describe_calibration
from gridhedge.power.distortions import distortions
from gridhedge.solve.methods.memory import decomposed_gb, extensive_form_gb


def inspect_case(folder: Path | None, overrides: Mapping[str, Any]) -> Iterator[str]:
    """Yield the lines that `gridhedge check` prints."""
    raw = read_case(folder, overrides)
    case = raw.validated(overrides)
    for key, doubt in slips(case):
        yield f"warning: {place_of(key, raw.places, [])}: {doubt}"
    periods = case.time.periods
    distorting = list(distortions(case))
    overridden: list[Key] = [tuple(key.split(".")) for key in overrides]
    for key, text in distorting:
        yield f"warning: {place_of(key, raw.places, overridden)}: {text}"
    if distorting:
        yield f"{case.name} can be solved, but its results may mislead: see the warnings above."
    else:
        yield f"{case.name} is a valid case."
    zones = list(zones_of(case).values())
    technologies = {name for own in zones for name in own.technologies}
    has_storage, lines = any(own.storage for own in zones), lines_of(case)
    counts = {
        "technologies": f"{len(technologies)}, {'and' if has_storage else 'no'} storage",
        "periods": f"{len(periods)}, {periods[0]} to {periods[-1]}",
        "days": len(zones[0].days),
        "groups": len({name for own in zones for name in own.groups}),
        "scenarios": len(case.scenarios),
    }
    if links := sum(len(own.links) for own in zones) - 2 * len(lines):
        counts["links"] = links
    if isinstance(case, Region):
        counts["zones"] = ", ".join(case.zones)
        candidates = sum(line.buildable for line in lines.values())
        counts["lines"] = f"{len(lines)}, of which the plan may build or widen {candidates}"
    for zone, own in zones_of(case).items():
        if own.calibration:
            counts[f"calibration {zone}".strip() + " " * bool(zone)] = describe_calibration(own)
    yield from (f"  {name:<14}{value}" for name, value in counts.items())

    variables, entries = map(sum, zip(*map(_size, zones), strict=True))
    yield f"One M2 scenario has about {variables:,} variables. Estimated memory on 2 ranks:"
    yield f"  {'scenarios':>9}{'decomposed':>13}{'extensive form':>17}"
    for count in sorted({len(case.scenarios), 100, 1000}):
        parts, whole = decomposed_gb(entries, count, 2), extensive_form_gb(entries * count)
        yield f"  {count:>9,}{parts:>10,.1f} GB{whole:>14,.1f} GB"


def _size(case: Case) -> tuple[int, int]:
    """Return a zone's variables and nonzeros, roughly, as building a large model takes a while."""
    hours, segments = len(case.time.periods) * len(case.days) * 24, 2 * case.finance.value_segments
    techs, storage = len(case.technologies), 3 * bool(case.storage)
    shifting = sum(group.flexibility > 0 for group in case.groups.values())
    flows = 2 * len(case.links) + sum(bool(t.must_run_share) for t in case.technologies.values())
    variables = hours * (techs + 1 + storage + shifting + segments + flows)
    return variables, hours * (4 * techs + 5 * storage + 5 * shifting + segments + 3 * flows + 10)
