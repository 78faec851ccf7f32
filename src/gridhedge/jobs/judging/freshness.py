"""Test whether a module's new scenarios are a fresh sample, or earlier ones over again.

A sample maps each scenario's name to the digest of its data, in the order drawn. Equal data alone
prove nothing, as draws from a discrete distribution repeat. So the test is for repetition that
independent draws would hardly give.
"""

from collections.abc import Mapping, Sequence

import numpy as np

_BY_CHANCE = 1e-5  # a repetition that is less likely than this is no accident
_LONGEST_RUN = 200


def repetition(earlier: Mapping[str, str], new: Mapping[str, str]) -> str | None:
    """Return in words how the new sample repeats the earlier ones, or None if it does not."""
    if shared := [name for name in new if name in earlier]:
        return f"the name {shared[0]} comes again, so scenario_names_creator may ignore `start`"
    old, drawn = list(earlier.values()), list(new.values())
    name_of = {data: name for name, data in reversed(list(earlier.items()))}
    twins = [(name, name_of[data]) for name, data in new.items() if data in name_of]
    if twins and (_is_copy(old, drawn) or _has_unlikely_run(old, drawn)):
        return (
            f"{twins[0][0]} has the data of {twins[0][1]}, and more data come again than chance "
            "explains, so scenario_creator may ignore the name or restart one random stream"
        )
    return None


def _is_copy(old: Sequence[str], drawn: Sequence[str]) -> bool:
    """Return whether one sample lies within the other, though neither has two equal scenarios."""
    short, long = sorted((old, drawn), key=len)
    if len(set(short)) < len(short) or len(set(long)) < len(long):
        return False
    if len(short) >= 4:
        return set(short) <= set(long)
    return len(short) >= 2 and short == long[: len(short)]


def _has_unlikely_run(old: Sequence[str], drawn: Sequence[str]) -> bool:
    """Return whether the new sample starts or ends with a run that has come before."""
    code = {data: number for number, data in enumerate(dict.fromkeys([*old, *drawn]))}
    codes = np.array([code[data] for data in (*old, *drawn)])
    at_start = _chance_of_run(codes, len(old), np.arange(len(old)))
    at_end = _chance_of_run(codes[::-1], 0, np.arange(1, len(codes)))
    return min(at_start, at_end) < _BY_CHANCE


def _chance_of_run(codes: np.ndarray, start: int, others: np.ndarray) -> float:
    """Return the chance that the longest run from `start` which recurs at any of `others` does so.

    It is the number of places times the product of the frequencies of the run's members.
    """
    frequency = (np.bincount(codes) - 1) / (len(codes) - 1)  # among the other draws
    chance = float(len(others))
    for step, code in enumerate(codes[start : start + _LONGEST_RUN]):
        others = others[others + step < len(codes)]
        others = others[codes[others + step] == code]
        if not len(others):
            break
        chance *= frequency[code]
    return chance
