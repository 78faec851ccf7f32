"""The final weights of progressive hedging."""

from dataclasses import dataclass

from gridhedge.arrays import Floats


@dataclass(frozen=True)
class Weights:
    """This rank's weights, in the user's units. They are those of a minimisation."""

    firsts: list[int]  # each subproblem's first scenario
    subproblems: list[str]
    variables: list[str]
    values: Floats  # [subproblem, variable]
    # [variable]: their standard deviation over all subproblems, times the variable's typical size
    disagreement: Floats
