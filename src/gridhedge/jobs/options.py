"""What a command is asked to do, validated, and in a form that can be sent to other processes."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridhedge.errors import InputError
from gridhedge.power.case import Case, load_case
from gridhedge.power.case.files import revise
from gridhedge.power.case.validate import describe_fault
from gridhedge.power.model.switches import PRESETS, Switches

if TYPE_CHECKING:
    from gridhedge.power.scenarios.sets import ScenarioSet

MOST_SCENARIOS = 1_000_000
Method = Literal["ef", "ph", "lshaped"]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0)]


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, **values: Any) -> Self:
        try:
            return cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            option = str(fault["loc"][0]).replace("_", "-")
            raise InputError(f"--{option}: {describe_fault(fault)}") from None


class Reduction(Options):
    kept: dict[Seed, Annotated[float, Field(gt=0, le=1.000001)]]  # position: new probability
    distance: float
    single_distance: float  # what the best single scenario would leave


class Spec(Options):
    """Which problem: a case with its switches, or a user's module; and on which scenarios."""

    case: Case | None = None
    model: Literal["m0", "m1", "m2"] = "m2"
    switches: Switches = Switches()
    module: Path | None = None
    module_args: tuple[str, ...] = ()
    working_folder: Path | None = None  # of a saved run, whose module may import from it
    scenarios: Count | Literal["paper", "central"] = "paper"
    seed: Seed = 0
    skip: Seed = 0
    reduction: Reduction | None = None
    signal_passes: Seed = 0
    fixed: dict[str, float] = {}  # first-stage variables of a case that are held at a value
    cvar_weight: Annotated[float, Field(ge=0)] = 0.0
    cvar_alpha: Annotated[float, Field(ge=0, lt=1)] = 0.95

    @property
    def sample_size(self) -> int | None:
        return self.scenarios if isinstance(self.scenarios, int) else None

    @property
    def is_sample(self) -> bool:
        return self.module is not None or self.sample_size is not None

    @property
    def count(self) -> int | None:
        """The number of scenarios, unless only a module can tell."""
        if self.reduction is not None:
            return len(self.reduction.kept)
        if self.case is None or self.sample_size:
            return self.sample_size
        return 1 if self.scenarios == "central" else len(self.case.scenarios)

    def scenario_set(self) -> "ScenarioSet":
        from gridhedge.power.scenarios.sets import ScenarioSet

        assert self.case is not None
        central, kept = self.scenarios == "central", self.reduction.kept if self.reduction else None
        return ScenarioSet(self.case, self.sample_size, self.seed, central, self.skip, kept)

    def reduced_to(self, count: int | None) -> "Spec":
        if count is None:
            return self
        import numpy as np

        from gridhedge.power.scenarios import reduction
        from gridhedge.power.scenarios.system import System

        if self.case is None or self.count is None:
            raise InputError("--reduce: only a case's scenarios can be reduced")
        if not 1 <= count <= self.count <= reduction.MOST_SCENARIOS:
            raise InputError(
                f"--reduce {count}: it keeps from 1 to all of at most "
                f"{reduction.MOST_SCENARIOS:,} scenarios, and there are {self.count:,}"
            )
        members, system = self.scenario_set(), System(self.case, self.case.time.periods)
        weights = np.array([members.probability(k) for k in range(self.count)])
        points = reduction.features(
            (members.scenario(system, k) for k in range(self.count)), weights
        )
        kept, distance, single = reduction.select(points, weights, count)
        found = Reduction(kept=kept, distance=distance, single_distance=single)
        return self.model_copy(update={"reduction": found})


class Fitted(Options):
    """The run of sampled scenarios, or of a module's, that a plan was solved for."""

    seed: Seed
    first: Seed
    count: Count
    scenarios: dict[str, str] | None = None  # a module's: each name, and the digest of its data

    def overlaps(self, spec: Spec, count: int) -> bool:
        same_stream = spec.module is not None or spec.seed == self.seed
        return same_stream and self.first - count < spec.skip < self.first + self.count


class Plan(Options):
    spec: Spec
    variables: dict[str, float]
    reference: dict[str, list[float]] | None = None  # capacities behind the price signal
    fitted: Fitted | None = None
    data: str | None = None  # the digest of all the scenarios of `spec`; release 0.1 kept none


class Job(Options):
    spec: Spec
    out: Path
    overwrite: bool = False
    ranks: Count | None = None
    hourly: bool = False
    report: bool = False


class SolveJob(Job):
    method: Method = "lshaped"
    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-3
    abs_gap: Annotated[float, Field(ge=0)] | None = None
    time_limit: Annotated[float, Field(gt=0)] | None = None
    max_iterations: Seed | None = None
    solver: str | None = None
    textbook: bool = False
    ignore_memory: bool = False
    resume: bool = False
    choose_method: bool = False  # the user named none, so one that cannot cope gives way


class EvaluateJob(Job):
    source: Path
    fresh: bool = False  # the user was promised scenarios that the plan has not seen
    plan: Plan
    solved_bounds: tuple[float, float] | None = None  # given, to measure what uncertainty costs
    gap_batches: Annotated[int, Field(ge=2)] | None = None
    gap_batch_size: Count = 20


class ExportJob(Job):
    pass


def make_spec(
    case: Case | str | Path | None,
    overrides: Mapping[str, Any] | None,
    model: str | None,
    scenarios: int | str,
    **values: Any,
) -> Spec:
    values["scenarios"] = parse_scenarios(scenarios)
    if values["module"] is not None:
        if case is not None or overrides or model or values.get("signal_passes"):
            raise InputError("--module stands for the whole problem; drop CASE, --set and --model")
        return Spec.checked(**values)
    if values["module_args"]:
        raise InputError(
            f"unexpected arguments without --module: {' '.join(values['module_args'])}"
        )

    overrides = dict(overrides or {})
    changes = {k: overrides.pop(k) for k in list(overrides) if k.startswith("switches.")}
    case = revise(case, overrides) if isinstance(case, Case) else load_case(case, overrides)
    spec = Spec.checked(case=case, model=model or "m2", **values)
    switches = _switches(PRESETS[spec.model], changes)
    if spec.signal_passes and not switches.dynamic_tariff:
        raise InputError("--signal-passes: the fixed tariff has no price signal")
    if not switches.uncertainty and spec.sample_size:
        raise InputError(
            f"--scenarios {scenarios}: this model plans for the central scenario alone. Solve it, "
            "then use evaluate; or add --set switches.uncertainty=true"
        )
    chosen = spec.scenarios if switches.uncertainty else "central"
    return spec.model_copy(update={"switches": switches, "scenarios": chosen})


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


def parse_scenarios(scenarios: int | str) -> int | str:
    if scenarios in ("paper", "central"):
        return scenarios
    if not str(scenarios).isdecimal() or int(scenarios) < 1:
        raise InputError(
            f"--scenarios: give paper, central or a count from 1 up, not {scenarios!r}"
        )
    if int(scenarios) > MOST_SCENARIOS:
        raise InputError(f"--scenarios {scenarios}: that is past the limit of {MOST_SCENARIOS:,}")
    return int(scenarios)


def _switches(preset: Switches, changes: Mapping[str, Any]) -> Switches:
    for key, value in changes.items():
        name = key.removeprefix("switches.")
        if name not in asdict(preset):
            known = ", ".join(field.name for field in fields(Switches))
            raise InputError(f"--set {key}: unknown key; the switches are {known}")
        if not isinstance(value, bool):
            raise InputError(f"--set {key}: give true or false, not {value!r}")
        preset = replace(preset, **{name: value})
    return preset
