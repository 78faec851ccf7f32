"""Plan power capacity and electricity tariffs under uncertainty, with a proven gap."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridhedge.errors import GridhedgeError, InputError, SolveError
from gridhedge.runtime.progress import Progress

if sys.platform == "win32":
    raise ImportError(
        "gridhedge needs Linux, and does not run on Windows itself. It runs in the Windows "
        "Subsystem for Linux: type wsl --install, and install gridhedge there"
    )

if TYPE_CHECKING:
    from gridhedge.api import (
        Problem,
        Result,
        compare_runs,
        evaluate_plan,
        export_mps,
        from_arrays,
        from_case,
        from_creator,
        from_pypsa,
        from_smps,
        from_tree,
        solve_case,
        solve_problem,
    )
    from gridhedge.power.case import Case, Region, load_case
    from gridhedge.power.creators import ScenarioCreator
    from gridhedge.solve.settings import Settings
    from gridhedge.solve.statistics import Statistics
    from gridhedge.store.run import Run, load_run

__all__ = [
    "Case",
    "GridhedgeError",
    "InputError",
    "Problem",
    "Progress",
    "Region",
    "Result",
    "Run",
    "ScenarioCreator",
    "Settings",
    "SolveError",
    "Statistics",
    "compare_runs",
    "evaluate_plan",
    "export_mps",
    "from_arrays",
    "from_case",
    "from_creator",
    "from_pypsa",
    "from_smps",
    "from_tree",
    "load_case",
    "load_run",
    "solve_case",
    "solve_problem",
]
_HOMES = {  # of the names that are not in `api`
    "Case": "power.case",
    "Region": "power.case",
    "load_case": "power.case",
    "Run": "store.run",
    "load_run": "store.run",
    "ScenarioCreator": "power.creators",
    "Settings": "solve.settings",
    "Statistics": "solve.statistics",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line and each rank start fast."""
    if name not in __all__:
        raise AttributeError(f"module 'gridhedge' has no attribute {name!r}")
    return getattr(import_module(f"gridhedge.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
