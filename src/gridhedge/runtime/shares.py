"""Split numbered items into runs of consecutive ones: for ranks, groups or bundles."""

from typing import TypeVar

from gridhedge.arrays import Indices

Item = TypeVar("Item", int, Indices)


def share(part: int, items: int, parts: int) -> range:
    return range(part * items // parts, (part + 1) * items // parts)


def part_of(item: Item, items: int, parts: int) -> Item:
    """The inverse of `share`."""
    return ((item + 1) * parts - 1) // items
