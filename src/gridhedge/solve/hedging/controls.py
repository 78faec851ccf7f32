"""What a user can tell progressive hedging, which by default tunes itself, and what it tells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridhedge.arrays import Floats


@dataclass(frozen=True)
class Controls:
    textbook: bool = False
    rho: Floats | None = None  # the first, in the user's units; NaN for a variable without one
    fixed_rho: bool = False
    bundles: int | None = None
    cold_start: bool = False
    extensions: Sequence[type] = ()  # of mpi-sppy
    options: Mapping[str, Any] = field(default_factory=dict)  # for `opt.options`; dots in keys nest


@dataclass(frozen=True)
class Weights:
    """This rank's final ones, in the user's units. They are those of a minimisation."""

    subproblems: list[str]
    variables: list[str]
    values: Floats  # [subproblem, variable]
    # [variable]: their standard deviation over all subproblems, times the variable's typical size
    stakes: Floats
