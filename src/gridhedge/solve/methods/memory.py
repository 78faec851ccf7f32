"""Estimate peak memory from the number of matrix entries, by fits to the Senegal benchmark."""

from collections.abc import Callable, Sequence

import numpy as np

from gridhedge.errors import InputError
from gridhedge.runtime.machine import memory_gb
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.program import Problem

_PROCESS_GB = 0.12
_FIRST, _SPREAD = 3, 7  # the scenarios that a rank builds for an early estimate


def extensive_form_gb(entries: float) -> float:
    return 2 * _PROCESS_GB + 400 * entries / 2**30


def first_order_gb(entries: float) -> float:
    return _PROCESS_GB + 100 * entries / 2**30


def export_gb(entries: float) -> float:
    """Return a little under the measured 119 bytes an entry, so that what fits is not refused."""
    return _PROCESS_GB + 110 * entries / 2**30


def decomposed_gb(entries_each: int, scenarios: int, ranks: int) -> float:
    """Return the memory of all ranks, where each builds the model once.

    A scenario adds its parameters, bases and cuts. A rank also keeps the answers to two plans.
    """
    answers = min(4 * entries_each * scenarios / 2**30, 0.5 * ranks)
    return ranks * _PROCESS_GB + entries_each * (1200 * ranks + 1.5 * scenarios) / 2**30 + answers


def check_extensive_form_fits(entries: float, ranks: Ranks) -> None:
    if (needed := extensive_form_gb(entries)) > (present := ranks.on_root(memory_gb)):
        raise InputError(
            f"this extensive form needs about {needed:.1f} GB, and there are {present:.1f} GB. "
            "Decompose it with --method lshaped or --method ph, or insist with --ignore-memory"
        )


def early_entries(problem: Problem, ranks: Ranks, gigabytes: Callable[[float], float]) -> float:
    """Estimate the entries of all scenarios from a few, to refuse a job before all are built.

    If a rank's first scenarios suggest that the job needs more than the memory, the smallest of
    some later ones counts for all. So a few large scenarios cause no refusal.
    """
    local = own_scenarios(problem, ranks)

    def total(indices: Sequence[int], typical: Callable[[list[int]], float]) -> float:
        sizes = ranks.each(lambda: [problem.program(index).matrix.nnz for index in indices])
        return float(ranks.sum(np.array([len(local) * typical(sizes or [0])], float))[0])

    entries = total(local[:_FIRST], lambda sizes: float(np.median(sizes)))
    if gigabytes(entries) <= ranks.on_root(memory_gb):
        return entries
    return total(local[:: -max(len(local) // _SPREAD, 1)][:_SPREAD], min)
