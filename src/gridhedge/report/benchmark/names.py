"""What the methods are called, and how they look in figures."""

import itertools
from collections.abc import Iterable
from typing import Any

from gridhedge.report.chart import style

NAMES = {
    "ef": "extensive form",
    "ph": "progressive hedging",
    "lshaped": "L-shaped",
    "textbook-ph": "textbook PH, started warm",
    "plain-ph": "plain PH",
    "stock-ph": "stock mpi-sppy PH",
    "stock-lshaped": "stock mpi-sppy L-shaped",
    "scip-benders": "SCIP's Benders",
    "pypsa-hipo": "PyPSA with HiPO",
    "default": "the default method",
    "earlier": "the earlier gridhedge",
}


def name(method: str) -> str:
    """Settings may follow the method."""
    plain, _, settings = method.partition(" ")
    return f"{NAMES[plain]} with {settings}" if settings else NAMES[plain]


def of_ranks(ranks: int) -> str:
    return f"{ranks} rank{'s' * (ranks > 1)}"


def styles(methods: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A method without settings looks the same on every page. The others take what is left."""
    methods = sorted(set(methods))
    places = {method: list(NAMES).index(method) for method in methods if method in NAMES}
    free = (place for place in itertools.count() if place not in places.values())
    return {method: style(places[method] if method in NAMES else next(free)) for method in methods}
