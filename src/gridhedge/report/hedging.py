"""What progressive hedging's weights say of the scenarios, in words."""

import re
from collections.abc import Mapping
from typing import Any

# A case's first-stage variables. Their last index is an hour or a period.
_DECISIONS = {
    r"capacity\[(.+),(\d+)\]": "{} capacity in {}",
    r"units_built\[(.+),(\d+)\]": "{} units built in {}",
    r"base_price\[(\d+)\]": "the base price in {}",
    r"up_slope\[(\d+),(\d+)\]": "the price's rise in {} at hour {}",
    r"down_slope\[(\d+),(\d+)\]": "the price's fall in {} at hour {}",
    r"down_slope\[(\d+)\]": "the price's fall in {}",
}


def disputed(summary: Mapping[str, Any]) -> dict[str, float]:
    """The decisions that the subproblems disagree on most, first to last, with their stakes."""
    stakes = summary.get("disagreement", {})
    return {_in_words(name) if summary["model"] else name: stakes[name] for name in stakes}


def _in_words(name: str) -> str:
    whole = re.fullmatch(r"(?:zones\[(.+?)\]\.|(lines)\.)?(.+\])(?:@(.+))?", name)
    zone, line, variable, node = whole.groups() if whole else ("", "", name, "")
    for pattern, words in _DECISIONS.items():
        if found := re.fullmatch(pattern, variable):
            text = "line " * bool(line) + words.format(*map(_plain, found.groups()))
            return (
                text + (f" in {_plain(zone)}" if zone else "") + f" on branch {node}" * bool(node)
            )
    return name


def _plain(index: str) -> str:
    return index.strip("'").replace("_", " ")
