"""Find when each outcome of a stoch file becomes known, and check that no number is used before."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from gridhedge.arrays import Indices
from gridhedge.smps.randomness import DISCRETE, Distribution

_AT_ONCE = 2**20  # numbers


def find_atoms(starts: Indices, parents: Indices, known_from: Indices, stages: int) -> Indices:
    """Return [stage, outcome]: the first outcome of its factor that it cannot be told from yet.

    Before the stage `known_from`, an outcome looks like its parent. All that have no parent look
    alike until then.
    """
    count = len(parents)
    factor = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    atoms, own = np.empty((stages, count), int), np.arange(count)
    for t in range(stages):
        # Pointers lead to an outcome that is known by now, or to a mark for its factor's root.
        before = np.where(parents >= 0, parents, count + factor)
        like = np.append(np.where(known_from <= t, own, before), count + np.arange(len(starts) - 1))
        while not np.array_equal(further := like[like], like):
            like = further
        _, first, group = np.unique(like[:count], return_index=True, return_inverse=True)
        atoms[t] = first[group]
    return atoms


def check_timing(random: Distribution, refuse: Callable[[int, int, int], NoReturn]) -> None:
    """Call `refuse` with any two outcomes that look alike, and an element in which they differ."""
    step = max(_AT_ONCE // max(len(random.rows), 1), 1)
    for factor in np.flatnonzero(random.laws == DISCRETE).tolist():
        start, end = random.starts[factor : factor + 2].tolist()
        elements = np.flatnonzero(random.factor_of == factor)
        for t in np.unique(random.stage_of[elements]).tolist():
            own, atoms = elements[random.stage_of[elements] == t], random.atoms[t]
            later = start + np.flatnonzero(atoms[start:end] != np.arange(start, end))
            for some in (later[k : k + step] for k in range(0, len(later), step)):
                ours, theirs = (
                    random.values(each[:, None])[:, own] for each in (some, atoms[some])
                )
                for place, element in np.argwhere(ours != theirs).tolist():
                    refuse(int(some[place]), int(atoms[some[place]]), int(own[element]))
