"""Any number of sampled scenarios, for stock mpi-sppy. Each depends on the seed and its number.

python -m mpisppy.generic_cylinders --module-name sampled --num-scens 7 --EF --EF-solver-name highs
"""

from functools import cache
from typing import Any

from gridhedge import ScenarioCreator

_senegal = cache(ScenarioCreator)


def inparser_adder(cfg: Any) -> None:
    ScenarioCreator.add_options(cfg)
    cfg.num_scens_required()


def kw_creator(cfg: Any) -> dict[str, Any]:
    return {"creator": ScenarioCreator.from_options(cfg)}


def scenario_names_creator(num_scens: int, start: int | None = None) -> list[str]:
    return [f"scen{index + (start or 0)}" for index in range(num_scens)]


def scenario_creator(scenario_name: str, creator: ScenarioCreator | None = None) -> Any:
    return (creator or _senegal()).sampled(int(scenario_name.removeprefix("scen")))


def scenario_denouement(rank: int, scenario_name: str, scenario: Any) -> None:
    pass
