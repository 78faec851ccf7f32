"""Split numbered items among ranks, groups or bundles."""

from typing import TypeVar

from gridhedge.arrays import Indices

Item = TypeVar("Item", int, Indices)

# A skip can give a part one more item of a run. From so many rounds on, that adds under a third to
# its share of a tenth of the items.
_LONG_DEAL = 32


def share(part: int, items: int, parts: int) -> range:
    """Return a run of consecutive items."""
    return range(part * items // parts, (part + 1) * items // parts)


def part_of(item: Item, items: int, parts: int) -> Item:
    """The inverse of `share`."""
    return ((item + 1) * parts - 1) // items


def dealt(part: int, items: int, parts: int) -> list[int]:
    """Return the items that a part gets if they are dealt in turn, like cards.

    That spreads any run of items evenly. A long deal also skips a part at `parts` - 1 evenly spaced
    places, so that a pattern that repeats is spread too. Item 0 falls to part 0.
    """
    rounds = -(-items // parts)
    sections = min(parts, rounds) if rounds >= _LONG_DEAL else 1
    turns = (r * parts + (part - r * sections // rounds) % parts for r in range(rounds))
    return [item for item in turns if item < items]
