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
from gridhedge.power.case import AnyCase
from gridhedge.power.decisions import Families, capacities, without_slivers
from gridhedge.power.model.build import build_model, first_stage, period_of
from gridhedge.power.model.inputs import RegionSetting
from gridhedge.power.plan_columns import PlanColumns
from gridhedge.power.scenarios.draws import Scenario, named_scenario
from gridhedge.power.scenarios.observed import Observer
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.power.scenarios.signal import Signal
from gridhedge.power.scenarios.tree import ROOT, PlanTree
from gridhedge.power.switches import PRESETS, Switches
from gridhedge.solve.checked.linear import solve_lp
from gridhedge.solve.program import NO_LIMIT, Labels, Pattern, Program, Stack
from gridhedge.solve.search.start import by_interior_point
from gridhedge.solve.sources.digest import Digest, of_arrays
from gridhedge.solve.sources.template import Template, compile_template, symbols
from gridhedge.solve.statistics import Fallback, count_fallback

_MOST_KEPT_BYTES = 2**29  # of a rank's parameters; further scenarios are drawn again in each pass
_REFERENCE_GAP = 1e-8
Drawn = dict[str, tuple[Scenario, Signal]]  # by zone
Shapes = dict[str, list[tuple[int, ...]]]  # of those arrays


class PlanningProblem:
    """Builds the Pyomo model once. A scenario is then a vector of its parameters, and a leaf."""

    maximise = False

    def __init__(
        self,
        setting: RegionSetting,
        scenarios: ScenarioSet,
        fixed: Mapping[str, float] | None = None,
        plan_tree: PlanTree | None = None,
    ) -> None:
        self.setting, self.scenarios, self.plan_tree = setting, scenarios, plan_tree
        self.reference, self._shapes = setting.reference, _parameter_shapes(setting)
        self.template, years = _compile(setting, self._shapes)
        self.columns = PlanColumns(self.template.first_stage, years, plan_tree)
        self.first_stage = self.columns.names
        self.pattern = self.template.pattern if len(self.columns.leaves) == 1 else None
        self._fixed = {self.first_stage.index(name): value for name, value in (fixed or {}).items()}
        self._parameters: dict[int, Floats] = {}
        self._leaves: dict[int, str] = {}

    @property
    def names(self) -> list[str]:
        return self.scenarios.names

    def probability(self, index: int) -> float:
        return self.scenarios.probability(index)

    def resampled(self, count: int, skip: int) -> "PlanningProblem":
        other = copy(self)
        other.scenarios = replace(self.scenarios, count=count, skip=skip, kept=None)
        other._parameters, other._leaves = {}, {}
        return other

    @property
    def start(self) -> Floats | None:
        """The reference plan, at the reference price, on every path."""
        if self.reference is None:
            return None
        plan = Families(self.template, np.zeros(len(self.template.first_stage)))
        plan.set_capacities(self.setting, self.reference)
        for zone, own in self.setting.zones.items():
            plan.of_zone(zone)["base_price"] = own.system.reference_price
        return plan.values[self.columns.origin]

    def drawn(self, index: int) -> Drawn:
        """Return a scenario and its signal in each zone, as views of its parameters."""
        return _unpacked(self._parameters_of(index), self._shapes)

    def leaf(self, index: int) -> str:
        """Return the last node on a scenario's path."""
        if self.plan_tree is None:
            return ROOT
        if index not in self._leaves:
            self._leaves[index] = self._leaf_of([own for own, _ in self.drawn(index).values()])
        return self._leaves[index]

    def on_path(self, leaf: str, values: Floats) -> Families:
        """Return a plan, or a scenario's solution, as the model's variables along a path."""
        return Families(self.template, self.columns.model_values(leaf, values))

    def program(self, index: int) -> Program:
        model = self.template.program(self._parameters_of(index))
        return self._with_fixed(self.columns.program(self.leaf(index), model))

    def stack(self, indices: Indices, pattern: Pattern) -> Stack:
        return Stack.of([self.program(index) for index in indices.tolist()], pattern)

    def digest(self, index: int) -> Digest:
        """The template and a scenario's parameters determine all its arrays.

        A later gridhedge may state the same model in another way. So only the exact digest, which
        cuts need, covers the template. The case and any tree are stored, and compared as they are.
        """
        return of_arrays(self._parameters_of(index), within=self._shared_digest)

    def labels(self, index: int) -> Labels:
        return self.template.labels if self.plan_tree is None else self._labels_on_a_tree

    def sample(self) -> None:
        """The seed and the scenarios' numbers tell one sample from another."""

    def confirm(self) -> None:
        """A case's scenarios follow from its validated files and the seed."""

    def mean_program(self) -> Program:
        """For the scenario of mean demand, prices and weather, with the signal that it gives."""
        means: list[dict[str, Any]] = [{} for _ in self.setting.zones]
        for index in range(len(self.names)):
            for mean, scenario in zip(means, self.scenarios.scenario(index), strict=True):
                for name, array in vars(scenario).items():
                    mean[name] = mean.get(name, 0.0) + self.probability(index) * array
        model = self.template.program(self._vector([Scenario(**mean) for mean in means]))
        return self._with_fixed(self.columns.on_every_path(model))

    def mean_capacities(self, plan: Floats) -> dict[str, Floats]:
        """Return the capacities of a plan, as a reference plan: their expectation over a tree."""
        if self.plan_tree is None:
            return capacities(self.setting, self.on_path(ROOT, plan))
        weights = dict.fromkeys(self.columns.leaves, 0.0)
        for index in range(len(self.names)):
            weights[self._leaf_of(self.scenarios.scenario(index))] += self.probability(index)
        mean = np.array(list(weights.values())) @ plan[[self.columns.path[n] for n in weights]]
        return capacities(self.setting, Families(self.template, mean))

    def cleaned(self, plan: Floats) -> Floats:
        """Return the plan without its builds under `finance.smallest_build_mw`."""
        cleaned = plan.copy()
        for leaf, path in self.columns.path.items():
            cleaned[path] = without_slivers(self.setting, self.on_path(leaf, plan)).values
        return cleaned

    def _leaf_of(self, scenario: Sequence[Scenario]) -> str:
        assert self.plan_tree is not None
        return self.plan_tree.place(self._observe(scenario), self._observe.weights)

    @cached_property
    def _observe(self) -> Observer:
        return Observer(self.scenarios.systems)

    @cached_property
    def _labels_on_a_tree(self) -> Labels:
        own, first = self.template.labels, len(self.template.first_stage)
        return Labels(own.rows, [*self.first_stage, *list(own.columns)[first:]])

    @cached_property
    def _shared_digest(self) -> Digest:
        fixed = np.array(sorted(self._fixed.items()), dtype=float)
        return of_arrays(fixed.ravel(), within=Digest(self.template.digest().exact, rounded=""))

    def _parameters_of(self, index: int) -> Floats:
        if (parameters := self._parameters.get(index)) is None:
            parameters = self._vector(self.scenarios.scenario(index))
            if len(self._parameters) * parameters.nbytes < _MOST_KEPT_BYTES:
                self._parameters[index] = parameters
        return parameters

    def _vector(self, scenario: Sequence[Scenario]) -> Floats:
        zones = zip(self.setting.zones.values(), scenario, strict=True)
        parts = [part for setting, own in zones for part in (own, setting.signal(own))]
        return np.concatenate([array.ravel() for part in parts for array in vars(part).values()])

    def _with_fixed(self, program: Program) -> Program:
        for column, value in self._fixed.items():
            program.lower[column] = program.upper[column] = value
        return program


def _parameter_shapes(setting: RegionSetting) -> Shapes:
    shapes = {}
    for zone, own in setting.zones.items():
        sample = named_scenario(own.system, own.case.central_scenario)
        parts = sample, own.signal(sample)
        shapes[zone] = [array.shape for part in parts for array in vars(part).values()]
    return shapes


def _unpacked(parameters: Floats, shapes: Shapes) -> Drawn:
    drawn, end, split = {}, 0, len(fields(Scenario))
    for zone, own in shapes.items():
        arrays = []
        for shape in own:
            arrays.append(parameters[end : (end := end + math.prod(shape))].reshape(shape))
        drawn[zone] = Scenario(*arrays[:split]), Signal(*arrays[split:])
    return drawn


def _compile(setting: RegionSetting, shapes: Shapes) -> tuple[Template, list[int]]:
    """Return the model's template, and the period of each first-stage variable."""
    parameters = symbols(sum(math.prod(shape) for own in shapes.values() for shape in own))
    with PauseGC():
        model = build_model(setting, _unpacked(parameters, shapes))
        decisions = first_stage(model)
        return compile_template(model, decisions, parameters), list(map(period_of, decisions))


def reference_plan(case: AnyCase) -> dict[str, Floats]:
    """Each asset's capacity by period, as M0 chooses it with continuous builds.

    Lines join the zones into one LP, on which an interior-point method is many times faster than
    the simplex method. No proof rests on its answer, which only shapes the price signal.
    """
    setting = RegionSetting(case, PRESETS["m0"], None)
    problem = PlanningProblem(setting, ScenarioSet(case, central_only=True))
    program, values = problem.program(0).without_limits_past(NO_LIMIT), None
    if setting.lines:
        values = by_interior_point(program.relaxed(), _REFERENCE_GAP)
        count_fallback(Fallback.start_by_simplex, values is None)
    if values is None:
        if (found := solve_lp(program)).point is None:
            cause = found.status.value
            raise SolveError(f"the reference plan (M0 on the central scenario) is {cause}")
        values = found.point
    chosen = capacities(setting, Families(problem.template, values))
    return {name: mw.round(3) + 0.0 for name, mw in chosen.items()}


def signal_change(before: RegionSetting, after: RegionSetting) -> float:
    """The mean absolute change of the signal, over zones, periods, hours and named scenarios."""
    change = 0.0
    for zone, own in before.zones.items():
        for name, named in own.case.scenarios.items():
            scenario = named_scenario(own.system, name)
            old, new = own.signal(scenario), after.zones[zone].signal(scenario)
            moved = np.abs(new.above - new.below - old.above + old.below).mean(axis=(0, 2))
            change += named.probability * np.average(moved, weights=own.system.weight_days)
    return float(change) / len(before.zones)


def make_setting(case: AnyCase, switches: Switches) -> RegionSetting:
    return RegionSetting(case, switches, reference_plan(case) if switches.dynamic_tariff else None)
