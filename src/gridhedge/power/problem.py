"""A case, a model and a set of scenarios, as a two-stage problem."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from gridhedge.arrays import Floats, Indices
from gridhedge.errors import SolveError
from gridhedge.power.case import Case
from gridhedge.power.model.build import build_model, first_stage
from gridhedge.power.model.inputs import Setting
from gridhedge.power.model.switches import PRESETS, Switches
from gridhedge.power.scenarios.draws import Scenario, named_scenario
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.power.scenarios.signal import Signal
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.program import NO_LIMIT, Labels, Pattern, Program, Stack
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.sources.template import Template, compile_template, symbols

_MOST_KEPT_BYTES = 2**29  # of a rank's parameters; further scenarios are drawn again in each pass


class PlanningProblem:
    """Builds the Pyomo model once. A scenario is then a vector of its parameters."""

    maximise = False

    def __init__(
        self, setting: Setting, scenarios: ScenarioSet, fixed: Mapping[str, float] | None = None
    ) -> None:
        self.setting, self.scenarios = setting, scenarios
        self.reference = setting.reference
        self.template = compile_setting(setting)
        self.first_stage, self.pattern = self.template.first_stage, self.template.pattern
        self._fixed = {self.first_stage.index(name): value for name, value in (fixed or {}).items()}
        self._parameters: dict[int, Floats] = {}
        self._shapes = _parameter_shapes(setting)

    @property
    def names(self) -> list[str]:
        return self.scenarios.names

    def probability(self, index: int) -> float:
        return self.scenarios.probability(index)

    def resampled(self, count: int, skip: int) -> "PlanningProblem":
        other = copy(self)
        other.scenarios, other._parameters = (
            replace(self.scenarios, count=count, skip=skip, kept=None),
            {},
        )
        return other

    @property
    def start(self) -> Floats | None:
        """The reference plan, at the reference price."""
        reference, columns = self.setting.reference, self.template.columns
        if reference is None:
            return None
        plan = np.zeros(len(self.first_stage))
        plan[columns["capacity"]] = np.ravel([reference[name] for name in self.setting.assets])
        plan[columns.get("base_price", [])] = self.setting.system.reference_price
        return plan

    def drawn(self, index: int) -> tuple[Scenario, Signal]:
        """Return a scenario and its signal, as views of its parameters."""
        return _unpacked(self._parameters_of(index), self._shapes)

    def program(self, index: int) -> Program:
        return self._program(self._parameters_of(index))

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def digest(self, index: int) -> Digest:
        """The template and a scenario's parameters determine all its arrays.

        A later gridhedge may state the same model in another way. So only the exact digest, which
        cuts need, covers the template. The case itself is stored, and compared as it is.
        """
        return of_arrays(self._parameters_of(index), within=self._shared_digest)

    def labels(self, index: int) -> Labels:
        return self.template.labels

    def sample(self) -> None:
        """The seed and the scenarios' numbers tell one sample from another."""

    def confirm(self) -> None:
        """A case's scenarios follow from its validated files and the seed."""

    def mean_program(self) -> Program:
        """For the scenario of mean demand, prices and weather, with the signal that it gives."""
        means: dict[str, Any] = {field.name: 0.0 for field in fields(Scenario)}
        for index in range(len(self.names)):
            for name, array in vars(self.scenarios.scenario(self.setting.system, index)).items():
                means[name] += self.probability(index) * array
        return self._program(self._vector(Scenario(**means)))

    @cached_property
    def _shared_digest(self) -> Digest:
        fixed = np.array(sorted(self._fixed.items()), dtype=float)
        return of_arrays(fixed.ravel(), within=Digest(self.template.digest().exact, rounded=""))

    def _parameters_of(self, index: int) -> Floats:
        if (parameters := self._parameters.get(index)) is None:
            parameters = self._vector(self.scenarios.scenario(self.setting.system, index))
            if len(self._parameters) * parameters.nbytes < _MOST_KEPT_BYTES:
                self._parameters[index] = parameters
        return parameters

    def _vector(self, scenario: Scenario) -> Floats:
        arrays = [*vars(scenario).values(), *vars(self.setting.signal(scenario)).values()]
        return np.concatenate([array.ravel() for array in arrays])

    def _program(self, parameters: Floats) -> Program:
        program = self.template.program(parameters)
        for column, value in self._fixed.items():
            program.lower[column] = program.upper[column] = value
        return program


def _parameter_shapes(setting: Setting) -> list[tuple[int, ...]]:
    sample = named_scenario(setting.system, setting.case.central_scenario)
    return [a.shape for part in (sample, setting.signal(sample)) for a in vars(part).values()]


def _unpacked(parameters: Floats, shapes: Sequence[tuple[int, ...]]) -> tuple[Scenario, Signal]:
    arrays, end, split = [], 0, len(fields(Scenario))
    for shape in shapes:
        arrays.append(parameters[end : (end := end + math.prod(shape))].reshape(shape))
    return Scenario(*arrays[:split]), Signal(*arrays[split:])


def compile_setting(setting: Setting) -> Template:
    shapes = _parameter_shapes(setting)
    parameters = symbols(sum(map(math.prod, shapes)))
    with PauseGC():
        model = build_model(setting, *_unpacked(parameters, shapes))
        return compile_template(model, first_stage(model), parameters)


def reference_plan(case: Case) -> dict[str, Floats]:
    """Each asset's capacity by period, as M0 chooses it with continuous builds."""
    setting = Setting(case, PRESETS["m0"], None)
    problem = PlanningProblem(setting, ScenarioSet(case, central_only=True))
    found = solve_lp(problem.program(0).without_limits_past(NO_LIMIT))
    if found.point is None:
        raise SolveError(f"the reference plan (M0 on the central scenario) is {found.status.value}")
    capacity = problem.template.family("capacity", found.point).round(3) + 0.0
    return dict(zip(setting.assets, capacity.reshape(-1, len(case.time.periods)), strict=True))


def signal_change(before: Setting, after: Setting) -> float:
    """The mean absolute change of the signal, over periods, hours and the named scenarios."""
    system, change = before.system, 0.0
    for name, named in before.case.scenarios.items():
        old, new = (setting.signal(named_scenario(system, name)) for setting in (before, after))
        moved = np.abs(new.above - new.below - old.above + old.below)
        change += named.probability * np.average(
            moved.mean(axis=(0, 2)), weights=system.weight_days
        )
    return float(change)


def make_setting(case: Case, switches: Switches) -> Setting:
    return Setting(case, switches, reference_plan(case) if switches.dynamic_tariff else None)
