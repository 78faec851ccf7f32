"""Which problem a run is of, as plan.json and checkpoints store it."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_serializer

from gridhedge.power.case.region import AnyCase, case_from, lines_of
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.power.scenarios.tree import PlanTree
from gridhedge.power.switches import Switches

Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0)]
Constructor = Literal["from_creator", "from_arrays", "from_tree", "from_pypsa"]
_ONLY_IF_USED = ("pypsa", "cvar_omega", "tree")


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Reduction(Record):
    kept: dict[Seed, Annotated[float, Field(gt=0, le=1.000001)]]  # position: new probability
    distance: float
    single_distance: float  # what the best single scenario would leave


class Smps(Record):
    path: Path
    stoch: Path | None = None
    maximise: bool = False


class Spec(Record):
    """Which problem, on which scenarios: a case with its switches, a module, SMPS or a network.

    Of a problem that exists only in Python, `built_by` names the constructor. That is not enough
    to build it again.
    """

    case: AnyCase | None = None
    model: Literal["m0", "m1", "m2"] = "m2"
    switches: Switches = Switches()
    module: Path | None = None
    module_args: tuple[str, ...] = ()
    working_folder: Path | None = None  # of a saved run, whose module may import from it
    smps: Smps | None = None
    pypsa: Path | None = None
    built_by: Constructor | None = Field(default=None, exclude=True)
    scenarios: Count | Literal["paper", "central"] = "paper"
    seed: Seed = 0
    skip: Seed = 0
    reduction: Reduction | None = None
    tree: PlanTree | None = None  # on which a case's plan adapts
    signal_passes: Seed = 0
    fixed: dict[str, float] = {}  # first-stage variables of a case that are held at a value
    cvar_weight: Annotated[float, Field(ge=0)] = 0.0
    cvar_alpha: Annotated[float, Field(ge=0, lt=1)] = 0.95
    # A network's risk preference. `cvar_weight` is then the engine's: see `pypsa/problem.py`.
    cvar_omega: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: Callable[["Spec"], dict[str, Any]]) -> dict[str, Any]:
        """Store some keys only where they are used, so that other files do not change."""
        values = dump(self).items()
        return {
            key: value for key, value in values if value is not None or key not in _ONLY_IF_USED
        }

    @property
    def is_network(self) -> bool:
        return self.pypsa is not None or self.built_by == "from_pypsa"

    @property
    def has_lines(self) -> bool:
        return self.case is not None and bool(lines_of(self.case))

    @property
    def share_of_cvar(self) -> float:
        """The omega for which (1 - omega) expectation + omega CVaR has the same best plans."""
        return self.cvar_omega or self.cvar_weight / (1 + self.cvar_weight)

    @property
    def sample_size(self) -> int | None:
        return self.scenarios if isinstance(self.scenarios, int) else None

    @property
    def is_sample(self) -> bool:
        return self.module is not None or self.sample_size is not None

    @property
    def count(self) -> int | None:
        """The number of scenarios, unless only a module or a stoch file can tell."""
        if self.reduction is not None:
            return len(self.reduction.kept)
        if self.case is None or self.sample_size:
            return self.sample_size
        return 1 if self.scenarios == "central" else len(self.case.scenarios)

    def scenario_set(self) -> ScenarioSet:
        assert self.case is not None
        central, kept = self.scenarios == "central", self.reduction.kept if self.reduction else None
        return ScenarioSet(self.case, self.sample_size, self.seed, central, self.skip, kept)

    def identity(self) -> dict[str, Any]:
        """Without titles and without the places that it is read from, which may change."""
        places: Any = {"case": {"name", "origins"}, "module": True, "working_folder": True}
        places |= {"smps": {"path", "stoch"}, "pypsa": True}
        return self.model_dump(mode="json", exclude=places)


def with_later_inputs(case: dict[str, Any] | None) -> dict[str, Any] | None:
    """A case that was stored as JSON, with the defaults of the inputs that have come since."""
    try:
        return case_from(case).model_dump(mode="json")
    except ValidationError:
        return case


def differences(ours: Any, theirs: Any, key: str = "") -> list[str]:
    """Where two JSON values differ, in words. Order counts: cuts and draws go by position."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        if ours.keys() == theirs.keys() and list(ours) != list(theirs):
            return [f"{key} is in another order"]
        return [
            line
            for name in dict.fromkeys([*theirs, *ours])
            for line in differences(ours.get(name), theirs.get(name), f"{key}.{name}".lstrip("."))
        ]
    was, now = (textwrap.shorten(str(value), 40, placeholder="...") for value in (theirs, ours))
    return [] if ours == theirs else [f"{key} was {was} and is now {now}"]
