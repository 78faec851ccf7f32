"""Split numbered items into runs of consecutive ones: for ranks, groups or bundles."""


def share(part: int, items: int, parts: int) -> range:
    return range(part * items // parts, (part + 1) * items // parts)


def part_of(item: int, items: int, parts: int) -> int:
    """The inverse of `share`."""
    return ((item + 1) * parts - 1) // items
