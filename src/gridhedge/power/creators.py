"""Full Pyomo models of a case's scenarios, for mpi-sppy or for any Pyomo solver."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import AnyCase
from gridhedge.power.case.files import parse_overrides
from gridhedge.power.configuration import configure
from gridhedge.power.distortions import case_warnings
from gridhedge.power.model.build import build_model, first_stage
from gridhedge.power.model.inputs import Model, RegionSetting
from gridhedge.power.problem import make_setting
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.solve.sources.declaration import declare_two_stage


class ScenarioCreator:
    """Builds the scenarios that `solve_case` solves, given the same case, model and seed."""

    def __init__(
        self,
        case: AnyCase | str | Path | None = None,
        *,
        model: str = "m2",
        seed: int = 0,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        if seed < 0:
            raise InputError(f"--seed: input should be greater than or equal to 0, not {seed}")
        case, self._switches = configure(case, model or "m2", overrides)
        self._named = ScenarioSet(case, seed=seed, central_only=not self._switches.uncertainty)

    @property
    def names(self) -> list[str]:
        """The case's named scenarios; for M0, the central one alone."""
        return list(self._named.names)

    def named(self, name: str) -> Model:
        """A named scenario, with its probability and its nonanticipative variables declared."""
        if name not in self.names:
            raise InputError(f"there is no scenario {name!r}; there are {', '.join(self.names)}")
        index = self.names.index(name)
        return self._model(self._named.scenario(index), self._named.probability(index))

    def sampled(self, index: int) -> Model:
        """Sampled scenario number `index`, as likely as any other."""
        return self._model(self._named.sampled(index), "uniform")

    @staticmethod
    def add_options(cfg: Any) -> None:
        """Add the problem's options to an mpi-sppy configuration."""
        cfg.add_to_config("case", "a case folder (default: Senegal)", str, None)
        cfg.add_to_config("model", "m0, m1 or m2", str, "m2")
        cfg.add_to_config("case_set", "overrides, as 'KEY=VALUE;KEY=VALUE'", str, "")
        cfg.add_to_config("sample_seed", "seed of the sampled scenarios", int, 0)

    @classmethod
    def from_options(cls, cfg: Any) -> "ScenarioCreator":
        overrides = parse_overrides(filter(None, cfg.case_set.split(";")))
        return cls(cfg.case, model=cfg.model, seed=cfg.sample_seed, overrides=overrides)

    @cached_property
    def _setting(self) -> RegionSetting:
        for text in case_warnings(self._named.case):
            warnings.warn(text, stacklevel=1)
        return make_setting(self._named.case, self._switches)

    def _model(self, scenario: list[Scenario], probability: float | str) -> Model:
        zones = zip(self._setting.zones.items(), scenario, strict=True)
        drawn = {zone: (own, setting.signal(own)) for (zone, setting), own in zones}
        model = build_model(self._setting, drawn)
        declare_two_stage(model, model.first_stage_cost, first_stage(model), probability)
        return model
