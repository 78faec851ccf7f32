"""Count work, so that a choice between methods does not depend on the clock.

A unit of work took about a microsecond on the machine of docs/benchmarks.md. Only the ratios
matter, and they are right to within a factor of two or three. A programme's *size* is the count
of its nonzeros, rows and columns.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

_done = 0


def count_work(amount: float) -> None:
    global _done
    _done += int(amount)


def work_done() -> int:
    """Return this rank's work so far. Only differences have a meaning."""
    return _done


def with_its_work(task: Callable[[], T]) -> tuple[T, int]:
    before = _done
    return task(), _done - before


def of_simplex(size: float, rows: float, pivots: float) -> float:
    """Return the work of loading an LP and making these pivots."""
    return 200 + 0.1 * size + pivots * (15 + 0.0005 * rows)


def of_kernel(size: float, variables: float, pivots: float) -> float:
    """Return the kernel's work on a batch, given the rows and columns of its largest LP."""
    return 100 + 0.015 * size + pivots * (1 + 0.001 * variables)


def of_branch_and_bound(size: float, rounds: int, nodes: int) -> float:
    """Return HiGHS's work on a MIP, given its rounds of cuts at the root and its nodes."""
    return rounds * 4 * size + nodes * (400 + size)


def of_check(size: float) -> float:
    """Return the work of forming an LP and checking its solution, in NumPy."""
    return 300 + 0.05 * size


def of_pass(size: float, is_cold: bool = False) -> float:
    """Return the usual work of a pass, to predict it. A pass that is made counts its pivots."""
    return (1.3 if is_cold else 0.3) * size


def of_interior_point(size: float, scenarios: int = 1, factorisation: float = 0.0) -> float:
    """Return the work of a whole solve, given the operations of one sparse factorisation.

    Its iterations grow slowly with the scenarios.
    """
    return 6 * scenarios**0.2 * size + 0.01 * factorisation


def of_first_order(size: float, iterations: float) -> float:
    return iterations * (40 + 0.002 * size)


def of_cuts_in_newton_step(shapes: Sequence[tuple[int, ...]]) -> float:
    """Return the part of a step's work that ranks share, given each block's cuts and variables."""
    return sum(cuts * width * (0.01 + 5e-5 * width) for cuts, width in shapes)


def of_newton_step(shapes: Sequence[tuple[int, ...]], first: int) -> float:
    return 1000 + of_cuts_in_newton_step(shapes) + 5e-5 * first**3 / 3
