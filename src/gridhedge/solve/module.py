"""A user's scenario module, written for mpi-sppy's `generic_cylinders`, as a problem."""

import contextlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from gridhedge.errors import GridhedgeError, InputError
from gridhedge.solve import sppy
from gridhedge.solve.compile import NotLinearError, compile_model
from gridhedge.solve.program import Labels, Program

_ELSEWHERE = "No method of gridhedge can solve that; mpi-sppy's own generic_cylinders can"


class ModuleProblem:
    """Builds a scenario when first asked, keeps its arrays and drops its Pyomo model."""

    start = None

    def __init__(
        self, path: Path, count: int | None, arguments: Sequence[str], skip: int = 0
    ) -> None:
        self._path, self._arguments = path, arguments
        self._built: dict[int, tuple[Program, float]] = {}
        self._labels: dict[int, Labels] = {}
        self._distinct_labels: dict[Labels, Labels] = {}
        with self._blame("on loading"):
            module, self._keywords, count = sppy.configure(_load(path), count, arguments)
            for needed in ("scenario_creator", "scenario_names_creator"):
                if not hasattr(module, needed):
                    raise InputError(f"it has no function {needed}")
            self._create = module.scenario_creator
        with self._blame(
            "in scenario_names_creator" + " (is --scenarios N missing?)" * (not count)
        ):
            later = {"start": skip} if skip else {}
            self.names = [str(name) for name in module.scenario_names_creator(count, **later)]
            if not self.names or len(set(self.names)) < len(self.names):
                raise InputError("it must return at least one name, and no name twice")
        self.first_stage: list[str] = []
        self.maximise = False
        self.program(0)

    def program(self, index: int) -> Program:
        return self._scenario(index)[0]

    def probability(self, index: int) -> float:
        return self._scenario(index)[1]

    def labels(self, index: int) -> Labels:
        self._scenario(index)
        return self._labels[index]

    def confirm(self) -> None:
        """Each scenario is checked as it is built."""

    def resampled(self, count: int, skip: int) -> "ModuleProblem":
        return ModuleProblem(self._path, count, self._arguments, skip)

    def mean_program(self) -> Program | None:
        """Every coefficient at its mean. None if the scenarios differ in their shape."""
        weighted = [self._scenario(index) for index in range(len(self.names))]
        if len({program.matrix.shape for program, _ in weighted}) > 1:
            return None
        names = [field.name for field in fields(Program) if field.name != "integer"]
        means: dict[str, Any] = {
            name: sum(p * getattr(program, name) for program, p in weighted if p) for name in names
        }
        return replace(weighted[0][0], **means)

    def _scenario(self, index: int) -> tuple[Program, float]:
        if index not in self._built:
            with self._blame(f"in scenario {self.names[index]}"):
                self._built[index] = self._build(index)
        return self._built[index]

    def _build(self, index: int) -> tuple[Program, float]:
        model = self._create(self.names[index], **self._keywords)
        stages, variables, probability = sppy.read_declaration(model)
        if stages > 2:
            raise InputError(f"the model has {stages} stages. {_ELSEWHERE}")
        if not variables:
            raise InputError("no variable is declared nonanticipative; call attach_root_node")
        probability = 1 / len(self.names) if probability is None else probability
        if not 0 <= probability <= 1:
            raise InputError(f"its probability, {probability:g}, is not between 0 and 1")
        try:
            program, labels, maximise = compile_model(model, variables)
        except NotLinearError as error:
            raise InputError(f"{error}. {_ELSEWHERE}, with a solver that suits it") from None
        names = [variable.name for variable in variables]
        if not self._built:
            self.first_stage, self.maximise = names, maximise
        if names != self.first_stage:
            raise InputError(f"its first-stage variables are not those of {self.names[0]}")
        if maximise != self.maximise:
            raise InputError(f"its objective's sense is not that of {self.names[0]}")
        self._labels[index] = self._distinct_labels.setdefault(labels, labels)
        return program, probability

    @contextlib.contextmanager
    def _blame(self, when: str) -> Iterator[None]:
        """Turn a failure in the user's code into a message that says where it happened."""
        try:
            yield
        except GridhedgeError as error:
            raise InputError(f"{self._path}, {when}: {error}") from None
        except (Exception, SystemExit) as error:
            own = self._path.resolve()
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {f.lineno}" for f in frames if Path(f.filename).resolve() == own]
            place = f"{self._path}{''.join(lines[-1:])}, {when}"
            raise InputError(f"{place}: {type(error).__name__}: {error}") from None


def _load(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path) if path.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError("there is no such Python file")
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)  # dataclasses look their module up
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import its neighbours
    spec.loader.exec_module(module)
    return module
