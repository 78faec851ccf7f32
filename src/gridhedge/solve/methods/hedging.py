"""Solve by progressive hedging. `hedging_steps` states the method."""

from gridhedge.solve.decompose.search import Search
from gridhedge.solve.methods.hedging_bundles import BundlesOnCuts
from gridhedge.solve.methods.hedging_textbook import WholeScenarios


def solve_ph(search: Search, textbook: bool = False) -> None:
    """Cuts cannot describe an integer second stage, so that takes the textbook form too."""
    form = WholeScenarios if textbook or search.workload.has_integer_recourse else BundlesOnCuts
    form(search).loop.run()
