"""Make the tables that have rows for each scenario, while the final plan is checked."""

import pickle
import tempfile
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gridhedge.arrays import Floats
from gridhedge.jobs.problems import second_stage_of
from gridhedge.pypsa.problem import NetworkProblem
from gridhedge.pypsa.solved import SolvedScenarios
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.writing import writing
from gridhedge.sheets.csv_text import Columns, body, header
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.ownership import own_scenarios
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.multistage.evaluation import last_stage
from gridhedge.solve.program import Problem
from gridhedge.solve.recourse.answers import Answers
from gridhedge.solve.result import Result
from gridhedge.solve.second_stage import SecondStage
from gridhedge.store.folder import RunFolder
from gridhedge.store.spec import Spec

if TYPE_CHECKING:
    from gridhedge.power.results.tables import CaseTables

_MOST_BYTES_IN_MEMORY = 2**28  # of a rank's rows; further ones wait in a temporary file
_BYTES_AT_ONCE = 2**24  # that rank 0 takes from all ranks
Texts = dict[str, tuple[str, str]]  # table name: its header, and one scenario's rows


class ScenarioTables:
    """Each rank formats the rows of its own scenarios. Rank 0 writes them in order afterwards."""

    def __init__(
        self,
        spec: Spec,
        hourly: bool = False,
        with_second_stage: bool = False,
        wants_rows: bool = True,
    ) -> None:
        """Without `wants_rows`, only a case's expectations are kept."""
        self._is_case, self._with_second_stage = spec.case is not None, with_second_stage
        self._hourly = wants_rows and self._is_case and (hourly or spec.sample_size is None)
        self._wants_rows = wants_rows
        self.needs_duals = self._hourly or with_second_stage or spec.is_network
        self.of_network: SolvedScenarios | None = None
        self.of_case: CaseTables | None = None
        self._texts = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._offsets: dict[int, int] = {}
        self._longest = 1  # of one scenario's texts, in bytes

    def observe(self, workload: Workload, plan: Floats, batch: Batch, answers: Answers) -> None:
        if self._is_case and self.of_case is None:
            from gridhedge.power.problem import PlanningProblem
            from gridhedge.power.results.tables import CaseTables

            assert isinstance(workload.problem, PlanningProblem)
            self.of_case = CaseTables(workload.problem, plan, self._hourly)
        if isinstance(workload.problem, NetworkProblem) and self.of_network is None:
            self.of_network = SolvedScenarios(workload.problem, plan)
        if not (self.of_case or self.of_network or self._with_second_stage):
            return
        for place, index in enumerate(batch.members.tolist()):
            values, duals = answers.values[place], answers.duals[place]
            tables = self.of_case.of_scenario(index, values, duals) if self.of_case else {}
            if not self._wants_rows:
                continue
            texts = {name: (header(own), body(own)) for name, own in tables.items()}
            if self._with_second_stage or self.of_network:
                checked = duals if answers.is_proven[place] else None
                found = second_stage_of(workload.problem, index, plan, values, checked)
            if self.of_network:
                self.of_network.add(index, found)
            if self._with_second_stage:
                texts |= _second_stage_texts(workload.problem.names[index], found)
            self._keep(index, texts)

    def observe_policy(self, problem: Problem, result: Result, ranks: Ranks) -> None:
        """Take the last stage of each of a tree's scenarios, if asked. All ranks call this."""
        tree, policy = result.tree, result.policy
        if not (self._with_second_stage and tree and policy):
            return
        local = own_scenarios(problem, ranks)

        def work() -> None:
            for index in local:
                found = last_stage(problem, tree, policy, index)
                self._keep(index, _second_stage_texts(problem.names[index], found))

        ranks.each(work)

    def write(self, folder: RunFolder, ranks: Ranks) -> None:
        """Write all ranks' rows into the folder's draft. All ranks call this."""
        with self._texts:
            incoming = self._in_order(ranks)
            if not ranks.is_root:
                list(incoming)
            ranks.on_root(lambda: _write(incoming, folder))

    def texts(self, ranks: Ranks) -> dict[str, str]:
        """Return on rank 0 the text of each table, with all ranks' rows. All ranks call this."""
        parts: dict[str, list[str]] = {}
        with self._texts:
            for texts in self._in_order(ranks):
                for name, (heading, rows) in texts.items():
                    parts.setdefault(name, [heading]).append(rows)
        return {name: "".join(own) for name, own in parts.items()}

    def _in_order(self, ranks: Ranks) -> Iterator[Texts]:
        """Yield every scenario's texts on rank 0. All ranks must exhaust the iterator."""
        own = sorted(self._offsets)
        count = int(ranks.max(own[-1] + 1 if own else 0))
        at_once = int(_BYTES_AT_ONCE // ranks.max(self._longest)) + 1
        for start in range(0, count, at_once):
            chosen = own[bisect_left(own, start) : bisect_left(own, start + at_once)]
            yield from ranks.collect_in_order({index: self._read(index) for index in chosen})

    def _keep(self, index: int, texts: Texts) -> None:
        with writing(Path(tempfile.gettempdir())):
            self._offsets[index] = self._texts.tell()
            pickle.dump(texts, self._texts)
            self._longest = max(self._longest, self._texts.tell() - self._offsets[index])

    def _read(self, index: int) -> Texts:
        self._texts.seek(self._offsets[index])
        return pickle.load(self._texts)


def _second_stage_texts(name: str, found: SecondStage) -> Texts:
    tables: dict[str, Columns] = {
        "second_stage": {
            "scenario": [name] * len(found.values),
            "variable": list(found.variables),
            "value": found.values,
        },
        "duals": {
            "scenario": [name] * len(found.duals),
            "constraint": list(found.constraints),
            "dual": found.duals,
        },
    }
    return {title: (header(own), body(own, noise=0)) for title, own in tables.items()}


def _write(incoming: Iterator[Texts], folder: RunFolder) -> None:
    files: dict[str, IO[str]] = {}
    try:
        with writing(folder.path), ExitStack() as stack:
            for texts in incoming:
                for name, (heading, rows) in texts.items():
                    if name not in files:
                        path = folder.draft / f"{name}.csv"
                        files[name] = stack.enter_context(path.open("w", encoding="utf-8"))
                        files[name].write(heading)
                    files[name].write(rows)
    finally:
        for _ in incoming:  # the other ranks wait until all they send is taken
            pass
