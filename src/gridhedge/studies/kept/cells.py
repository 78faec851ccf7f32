"""Record what each cell of a benchmark was measured on, and refuse to mix cells of two models."""

from functools import partial
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case import load_case
from gridhedge.report.benchmark.summaries import NEVER_RUN
from gridhedge.runtime.writing import lock_folder, writing
from gridhedge.store.plan import Plan, read_plan
from gridhedge.store.run import read_versioned
from gridhedge.store.spec import Spec, differences
from gridhedge.studies.cell import Cell, Row, launch
from gridhedge.studies.contenders import Contender
from gridhedge.studies.earlier import commit_of
from gridhedge.studies.kept import digests, files
from gridhedge.studies.options import BenchmarkOptions

_WITHOUT_RESULT = ("failed", "refused")
Sample = tuple[int, int]  # the count of scenarios, and their seed


class KeptCells:
    """The cells of one folder. Each has `inputs` in its cell.json, unless an old release wrote it.

    A case needs no digest, since settings.json holds all of it.
    """

    def __init__(self, folder: Path, spec: Spec, sweep: BenchmarkOptions, takes_all: bool) -> None:
        self.folder, self._spec, self._sweep, self._takes_all = folder, spec, sweep, takes_all
        self._current: dict[tuple[Sample, int], str | None] = {}  # digests, by sample and ranks
        self._problem_files = files.problem_files(spec)
        self._commit = sweep.earlier and commit_of(sweep.earlier)
        self._unchecked: set[str] = set()  # cells whose data cannot be compared
        self._mentioned: set[str] = set()  # cells that need no warning, or no further one

    def check(self) -> None:
        """Refuse a cell of another model. One that has no result is dropped, to be run again."""
        self._check_copy_of_case()
        with lock_folder(self.folder, wait=True):
            paths = sorted(self.folder.glob("cells/*/cell.json"))
            rows = {path: read_versioned(path) for path in paths}
        failed = []
        for path, row in sorted(rows.items(), key=lambda pair: pair[1]["ranks"]):
            if row["status"] in NEVER_RUN or not (change := self._change(path.parent, row)):
                continue
            if row["status"] not in _WITHOUT_RESULT:
                raise InputError(
                    f"{path.parent} was measured on another model or method ({change}); "
                    "choose another --out, or undo the change"
                )
            failed.append((path, change))
        with lock_folder(self.folder, wait=True), writing(self.folder):
            for path, change in failed:
                if path.exists() and read_versioned(path) == rows[path]:  # other shards drop it too
                    path.unlink()
                    self._sweep.say(f"{path.parent} had no result, and is dropped: {change}")
        if names := sorted(self._unchecked - self._mentioned):
            self._mentioned.update(names)
            self._sweep.say(
                "warning: these cells are kept, though their data could not be compared with the "
                f"model's: {', '.join(names)}"
            )

    def measure(self, cell: Path, sample: Sample, contender: Contender, ranks: int) -> Row:
        """Run a cell, and return its row with its `inputs`."""
        if self._notice_edits():
            self.check()
        before = self._hedging_files(contender)
        row = Cell(self._spec_of(sample), sample[0], contender, ranks, self._sweep, cell).run()
        if row["status"] in NEVER_RUN:
            return row
        inputs: dict[str, Any] = {
            "problem_files": self._problem_files,
            "hedging_files": files.inputs_among(before, self._hedging_files(contender)),
        }
        if contender.method == "earlier":
            row["revision"], inputs["commit"] = self._sweep.earlier, self._commit
        if self._spec.case is None:
            # Another revision may compute digests in another way.
            data = None if contender.method == "earlier" else _stored_digest(cell)
            if data is None and files.problem_files(self._spec) == self._problem_files:
                self._current.pop((sample, ranks), None)
                data = self._digest(sample, ranks)
            inputs["data"], self._current = data, {(sample, ranks): data}
            self._mentioned.add(cell.name)
        return row | {"inputs": inputs}

    def check_again(self) -> None:
        """Check after the last cell, since a benchmark is long and its files may be edited."""
        self._notice_edits()
        self.check()

    def _notice_edits(self) -> bool:
        """Return whether the problem's own files have changed, and if so forget its digests."""
        if (now := files.problem_files(self._spec)) == self._problem_files:
            return False
        self._problem_files, self._current = now, {}
        return True

    def _change(self, cell: Path, row: Row) -> str | None:
        """Return in words what has changed since the cell was measured, if anything."""
        inputs = row.get("inputs", {})
        if self._commit and inputs.get("commit", self._commit) != self._commit:
            return f"--earlier was commit {inputs['commit'][:10]} and is now {self._commit[:10]}"
        if before := inputs.get("hedging_files"):
            now = self._hedging_files(Contender.read(row["method"]))
            if change := files.file_change(before, now):
                return change
        return None if self._spec.case is not None else self._problem_change(cell, row)

    def _problem_change(self, cell: Path, row: Row) -> str | None:
        inputs, sample = row.get("inputs", {}), (row["scenarios"], row.get("seed", self._spec.seed))
        ranks = min(row["ranks"], max(self._sweep.ranks))  # this job may have fewer
        before = inputs.get("data") if inputs else _stored_digest(cell)
        edited = files.file_change(inputs.get("problem_files", {}), self._problem_files)
        if edited and row["status"] in _WITHOUT_RESULT:
            return edited
        if before and before in (now for (of, _), now in self._current.items() if of == sample):
            return None
        if before and (now := self._digest(sample, ranks)):
            change = digests.data_change(before, now)
            return f"{edited}, and {change}" if change and edited else change
        if not inputs and not before and (cell / "run/summary.json").exists():
            plan = Plan(spec=self._spec_of(sample), variables=read_plan(cell / "run").variables)
            return digests.objective_change(cell / "run", plan, self._launch(ranks), self.folder)
        if not edited:
            self._unchecked.add(cell.name)
        return edited

    def _check_copy_of_case(self) -> None:
        """Refuse an edit of the copy that the cells read, which settings.json would not show."""
        if self._spec.case is not None:
            copy = self.folder / "cells/case"
            edited = self._spec.model_copy(update={"case": load_case(copy)})
            if changed := differences(edited.identity(), self._spec.identity()):
                raise InputError(f"{copy} has been edited ({changed[0]}); choose another --out")

    def _digest(self, sample: Sample, ranks: int) -> str | None:
        """Return the current digest. A module's data can depend on the number of ranks."""
        if (sample, ranks) not in self._current:
            plan = Plan(spec=self._spec_of(sample), variables={})
            found = digests.digest_by_launch(plan, self._launch(ranks), self.folder)
            self._current[sample, ranks] = found
        return self._current[sample, ranks]

    def _launch(self, ranks: int) -> digests.Launch:
        return partial(launch, self._sweep, ranks=ranks)

    def _spec_of(self, sample: Sample) -> Spec:
        drawn = dict(zip(("scenarios", "seed"), sample, strict=True))
        return self._spec if self._takes_all else self._spec.model_copy(update=drawn)

    def _hedging_files(self, contender: Contender) -> files.Hashes:
        if not contender.may_hedge:
            return {}
        values = [pair.partition("=")[2] for pair in contender.extension_options]
        return files.hedging_files(self._spec, contender.extensions, values)


def _stored_digest(cell: Path) -> str | None:
    return read_plan(cell / "run").data if (cell / "run/summary.json").exists() else None
