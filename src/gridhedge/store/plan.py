"""plan.json: the first-stage decisions, and all that is needed to evaluate them again."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gridhedge.errors import InputError
from gridhedge.power.case import load_case, save_case
from gridhedge.power.case.region import asset_keys
from gridhedge.power.case.validate import describe_fault
from gridhedge.runtime.writing import write_text
from gridhedge.store.interrupted import recover
from gridhedge.store.policy import StagePolicy
from gridhedge.store.run import PLAN_VERSION, json_text, read_versioned
from gridhedge.store.spec import Count, Record, Seed, Spec

_RISK = {"cvar_weight", "cvar_alpha", "cvar_omega"}


class Fitted(Record):
    """The run of sampled scenarios, or of a module's, that a plan was solved for."""

    seed: Seed
    first: Seed
    count: Count
    scenarios: dict[str, str] | None = None  # a module's: each name, and the digest of its data

    def overlaps(self, spec: Spec, count: int) -> bool:
        same_stream = spec.module is not None or spec.seed == self.seed
        return same_stream and self.first - count < spec.skip < self.first + self.count


class Plan(Record):
    spec: Spec
    variables: dict[str, float]
    reference: dict[str, list[float]] | None = None  # capacities behind the price signal
    fitted: Fitted | None = None
    data: str | None = None  # the digest of all the scenarios of `spec`; release 0.1 kept none
    policy: list[StagePolicy] | None = None  # on a tree, from its second stage on


def write_plan(plan: Plan, folder: Path) -> None:
    if plan.spec.case is not None:
        save_case(plan.spec.case, folder / "case")
    write_text(folder / "plan.json", plan_text(plan))


def plan_text(plan: Plan) -> str:
    """Return the content of plan.json. A case is stored beside it."""
    spec = plan.spec
    of_cases, of_modules = (
        {"case", "model", "switches"},
        {"module", "module_args", "working_folder"},
    )
    if spec.case is not None:
        problem = spec.model_dump(mode="json", exclude={"case", "smps", *of_modules})
    elif spec.smps is not None:
        problem = spec.model_dump(mode="json", exclude=of_cases | of_modules)
    elif spec.pypsa is not None:
        problem = spec.model_dump(mode="json", include={"pypsa", *_RISK})
    elif spec.built_by is not None:
        problem = spec.model_dump(mode="json", include=_RISK)
        problem["built_by"] = spec.built_by
    else:
        problem = spec.model_dump(mode="json", exclude={"smps", *of_cases})
        problem["module"] = str(Path(problem["module"]).resolve())
        problem["working_folder"] = str(spec.working_folder or Path.cwd())
    values: dict[str, Any] = {
        "format_version": PLAN_VERSION,
        "problem": problem,
        "variables": plan.variables,
        "reference": plan.reference,
        "data": plan.data,
    }
    values["fitted"] = plan.fitted.model_dump() if plan.fitted else None
    if plan.policy is not None:
        values["policy"] = [dict(stage) for stage in plan.policy]
    return json_text(values)


def read_plan(folder: Path) -> Plan:
    recover(folder)
    path = folder / "plan.json"
    values = read_versioned(path, PLAN_VERSION)
    del values["format_version"]
    if not isinstance(problem := values.pop("problem", None), dict):
        raise InputError(f"{path}, problem: a value is required")
    is_case = not any(problem.get(kind) for kind in ("module", "smps", "pypsa", "built_by"))
    case = load_case(folder / "case") if is_case else None
    try:
        plan = Plan.model_validate(values | {"spec": problem | {"case": case}})
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"])).replace("spec.", "problem.")
        raise InputError(f"{path}, {key}: {describe_fault(fault)}") from None
    if case is not None and plan.spec.switches.dynamic_tariff:
        for name in asset_keys(case):
            if len((plan.reference or {}).get(name, ())) != len(case.time.periods):
                raise InputError(f"{path}, reference.{name}: it needs a capacity for each period")
    if case is not None and plan.spec.tree and (cause := plan.spec.tree.misfit(case)):
        raise InputError(f"{path}, problem.tree: {cause}")
    return plan
