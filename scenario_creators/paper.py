"""The case's named scenarios, by default the paper's five for Senegal, for stock mpi-sppy.

python -m mpisppy.generic_cylinders --module-name paper --EF --EF-solver-name highs
"""

from functools import cache
from typing import Any

from gridhedge import ScenarioCreator

_senegal = cache(ScenarioCreator)
# mpi-sppy asks for the names without the options, so the configured creator is kept for that.
_configured: list[ScenarioCreator] = []


def inparser_adder(cfg: Any) -> None:
    ScenarioCreator.add_options(cfg)
    cfg.add_to_config("num_scens", "the number of named scenarios, if given at all", int, None)


def kw_creator(cfg: Any) -> dict[str, Any]:
    _configured[:] = [ScenarioCreator.from_options(cfg)]
    return {"creator": _configured[0]}


def scenario_names_creator(num_scens: int | None = None, start: int | None = None) -> list[str]:
    names = (_configured[0] if _configured else _senegal()).names[start:]
    if num_scens not in (None, len(names)):
        raise ValueError(f"there are {len(names)} named scenarios; for {num_scens}, use sampled.py")
    return names


def scenario_creator(scenario_name: str, creator: ScenarioCreator | None = None) -> Any:
    return (creator or _senegal()).named(scenario_name)


def scenario_denouement(rank: int, scenario_name: str, scenario: Any) -> None:
    pass
