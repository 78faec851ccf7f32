"""A case, a model and a set of scenarios, as a two-stage problem."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.case import Case
from gridhedge.errors import SolveError
from gridhedge.model.build import build_model, first_stage
from gridhedge.model.inputs import Model, Setting
from gridhedge.model.switches import PRESETS, Switches
from gridhedge.scenarios.draws import Scenario, named_scenario, sampled_scenario
from gridhedge.scenarios.signal import Signal
from gridhedge.solve.highs import Solver, Status
from gridhedge.solve.program import Program
from gridhedge.solve.template import Template, compile_template, symbols


@dataclass(frozen=True)
class ScenarioSet:
    """The case's named scenarios, its central one alone, or `count` sampled ones."""

    case: Case
    count: int | None = None
    seed: int = 0
    central_only: bool = False

    @cached_property
    def names(self) -> list[str]:
        if self.count is not None:
            return [f"scen{index}" for index in range(self.count)]
        return [self.case.central_scenario] if self.central_only else list(self.case.scenarios)

    def probability(self, index: int) -> float:
        if self.count is not None or self.central_only:
            return 1 / len(self.names)
        probabilities = [scenario.probability for scenario in self.case.scenarios.values()]
        return probabilities[index] / sum(probabilities)

    def scenario(self, setting: Setting, index: int) -> Scenario:
        if self.count is None:
            return named_scenario(setting.system, self.names[index])
        return sampled_scenario(setting.system, self.seed, index)


class PlanningProblem:
    """Builds the Pyomo model once. A scenario is then a vector of its parameters."""

    maximise = False

    def __init__(
        self, setting: Setting, scenarios: ScenarioSet, template: Template | None = None
    ) -> None:
        self.setting, self.scenarios = setting, scenarios
        self.template = template or compile_setting(setting)
        self.names = scenarios.names
        self.first_stage = self.template.first_stage
        self.probability = scenarios.probability
        self._parameters: dict[int, Floats] = {}

    def program(self, index: int) -> Program:
        if index not in self._parameters:
            scenario = self.scenarios.scenario(self.setting, index)
            arrays = [*vars(scenario).values(), *vars(self.setting.signal(scenario)).values()]
            self._parameters[index] = np.concatenate([array.ravel() for array in arrays])
        return self.template.program(self._parameters[index])

    def pyomo_model(self, index: int) -> Model:
        scenario = self.scenarios.scenario(self.setting, index)
        return build_model(self.setting, scenario, self.setting.signal(scenario))


def compile_setting(setting: Setting) -> Template:
    sample = named_scenario(setting.system, setting.case.central_scenario)
    shapes = [array.shape for array in vars(sample).values()]
    shapes += [setting.system.shape] * len(fields(Signal))
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    parameters = symbols(int(ends[-1]))
    arrays = [a.reshape(s) for a, s in zip(np.split(parameters, ends[:-1]), shapes, strict=True)]
    split = len(fields(Scenario))
    model = build_model(setting, Scenario(*arrays[:split]), Signal(*arrays[split:]))
    return compile_template(model, first_stage(model), parameters)


def make_setting(case: Case, switches: Switches) -> Setting:
    """With the reference plan that a dynamic tariff needs: the capacities that M0 chooses."""
    if not switches.dynamic_tariff:
        return Setting(case, switches, None)
    problem = PlanningProblem(Setting(case, PRESETS["m0"], None), ScenarioSet(case, central_only=True))
    solver = Solver()
    if (status := solver.solve(problem.program(0).relaxed())) is not Status.OPTIMAL:
        raise SolveError(f"the reference plan (M0 on the central scenario) is {status.value}")
    return Setting(case, switches, installed_capacity(problem, solver.values))


def installed_capacity(problem: PlanningProblem, plan: Floats) -> Floats:  # [k, t]
    setting = problem.setting
    built = plan[problem.template.columns["capacity"]].reshape(-1, len(setting.system.years))
    chosen = dict(zip(setting.assets, built, strict=True))
    fleet = zip(setting.case.technologies, setting.system.fleet_mw, strict=True)
    return np.array([chosen.get(name, mw) for name, mw in fleet]).round(3)
