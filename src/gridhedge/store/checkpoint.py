"""A solve's state on disk: plain arrays and JSON in a zip file, so that loading runs no code."""

import json
import sys
import time
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridhedge.errors import InputError
from gridhedge.power.case.validate import checked
from gridhedge.runtime.writing import write_whole, writing
from gridhedge.solve.search.course import State
from gridhedge.solve.sources.digest import Digest
from gridhedge.store.best_plan import BestPlan
from gridhedge.store.folder import CHECKPOINTS, is_checkpoint
from gridhedge.store.ownership import is_there
from gridhedge.store.spec import Spec, differences

FORMAT_VERSION = 4  # version 3 also held the level method's step, which is not read
_OTHER_CASE_DATA = "the same options now give other data, as under another NumPy"


@dataclass(frozen=True)
class Shape:
    """What saved cuts rely on beyond the options."""

    first_stage: list[str]
    groups: int
    blocks: int
    data: Digest
    has_excess: bool  # whether the last block is CVaR's, or a row joins the blocks


@dataclass(frozen=True)
class Saved:
    version: int
    identity: dict[str, Any]
    reference: dict[str, list[float]] | None
    state: State


class Checkpoints:
    """Only rank 0 loads and saves."""

    def __init__(self, folder: Path, spec: Spec, best: BestPlan) -> None:
        self.best = best
        self._newest, self._previous = (folder / name for name in CHECKPOINTS)
        self._spec = spec
        self._identity: dict[str, Any] = {}
        self._reference: dict[str, list[float]] | None = None
        self._due = self._asked = time.monotonic()
        self._keep_newest = True
        self._damaged: list[Path] = []  # past recognition; `RunFolder.claim` has kept copies
        self._is_blocked = False
        self.seconds = 0.0
        self.signal_changes: list[float] = []  # of the passes before this one

    def load(self) -> Saved | None:
        """The newest checkpoint that is whole, if it is of this problem."""
        present = [path for path in (self._newest, self._previous) if path.exists()]
        self._damaged = [path for path in present if not is_checkpoint(path)]
        for path in present:
            if (saved := _read(path)) is not None:
                # Through the schema, so that options added since it was written take defaults.
                theirs = _problem(checked(Spec, saved.identity["problem"]))
                self._refuse(differences(_problem(self._spec), theirs))
                return saved
            print(f"warning: {path} is damaged and is passed over", file=sys.stderr, flush=True)
            self._keep_newest = False
        if present:
            raise InputError(f"{present[0]}: no checkpoint is whole; start again with --overwrite")
        return None

    def identify(self, shape: Shape, reference: dict[str, list[float]] | None) -> None:
        """Say what the states that follow belong to."""
        self._identity = {"problem": self._spec.model_dump(mode="json"), "shape": asdict(shape)}
        self._identity["signal_changes"] = self.signal_changes
        self._reference = reference

    def usable(self, saved: Saved, shape: Shape, warn: Callable[[str], None]) -> State:
        """What holds for this problem of a saved state: all, or just its plan and history.

        Cuts hold only for the very numbers that gave them, in the same order. A plan is evaluated
        again, so it can make no bound false.
        """
        theirs = {"has_excess": False} | saved.identity["shape"]
        if saved.version == 1:
            # That release may have taken other variables of a module's as the first stage.
            names, own = set(theirs["first_stage"]), set(shape.first_stage)
            if not (names <= own or own <= names):
                self._refuse([f"only one of the two has the variable {min(names ^ own)}"])
            cause = "is from release 0.1, whose bounds can be false"
        elif theirs == asdict(shape):
            return saved.state if saved.version > 2 else _without_optimality_cuts(saved.state)
        else:
            if theirs["data"]["rounded"] != shape.data.rounded:
                owner = "the module's" if self._spec.module else "the files'"
                self._refuse(
                    [_OTHER_CASE_DATA if self._spec.case else f"{owner} data have changed"]
                )
            cause = "has this problem's data in another order or with other last digits"
            if theirs["data"]["exact"] == shape.data.exact:
                cause = "has cuts on other blocks than this method's"
        warn(
            f"the checkpoint {cause}. The solve starts from its plan and proves the bound anew; "
            "the earlier rows of convergence.csv are kept as they were"
        )
        state = {"history": saved.state["history"]}
        if "plan" in saved.state and set(shape.first_stage) <= set(theirs["first_stage"]):
            value = dict(zip(theirs["first_stage"], saved.state["plan"], strict=True))
            state["plan"] = np.array([value[name] for name in shape.first_stage])
        return state

    def is_due(self) -> bool:
        """Asked once an iteration. True if the next chance would come too late."""
        now = time.monotonic()
        iteration, self._asked = now - self._asked, now
        return now + iteration >= self._due

    def save(self, state: State) -> None:
        started = time.monotonic()
        self.best.save()
        if self._meets_users_file():
            return
        about = {"identity": self._identity, "reference": self._reference}
        text = json.dumps({"format_version": FORMAT_VERSION} | about).encode()

        def write(draft: Path) -> None:
            np.savez(draft, about=np.frombuffer(text, np.uint8), allow_pickle=False, **state)

        # The new one is whole on the disk before either old one is touched.
        fresh = self._newest.with_name(".checkpoint.new.npz")
        write_whole(fresh, write)
        with writing(self._newest):
            if self._newest.exists() and self._keep_newest:
                self._newest.replace(self._previous)
            fresh.replace(self._newest)
        self._keep_newest = True
        took = time.monotonic() - started
        self.seconds += took
        self._due = started + float(np.clip(100 * took, 1, 10))  # a hundredth of the time

    def _meets_users_file(self) -> bool:
        """Return whether a file that is no checkpoint has taken one's name, and warn of it once."""
        paths = (self._newest, self._previous)
        foreign = [path for path in paths if is_there(path) and not is_checkpoint(path)]
        foreign = [path for path in foreign if path not in self._damaged]
        if foreign and not self._is_blocked:
            text = f"{foreign[0]} is not gridhedge's, so no checkpoint is saved while it is there"
            print(f"warning: {text}", file=sys.stderr, flush=True)
        self._is_blocked = bool(foreign)
        return self._is_blocked

    def _refuse(self, changed: list[str]) -> None:
        if changed:
            raise InputError(
                f"{self._newest} belongs to another problem: {'; '.join(changed[:5])}. "
                "Repeat its options, or choose another --out"
            )


def _without_optimality_cuts(state: State) -> State:
    """Format 2 put small components into other blocks. Its bound and all else still hold."""
    kept = state["term_of"] < 0
    return state | {"cuts": state["cuts"][kept], "term_of": state["term_of"][kept]}


def _problem(spec: Spec) -> dict[str, Any]:
    """A module may move, as long as it gives the same data."""
    of_files = "a PyPSA network" if spec.pypsa else "SMPS"
    return spec.identity() | {
        "kind": "a case" if spec.case else "a module" if spec.module else of_files
    }


def _read(path: Path) -> Saved | None:
    try:
        # The zip format's checksums find damage.
        with path.open("rb") as raw, np.load(raw, allow_pickle=False) as file:
            state = dict(file)
        about = json.loads(state.pop("about").tobytes())
        if about["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a later gridhedge; upgrade gridhedge")
        return Saved(about["format_version"], about["identity"], about["reference"], state)
    except (zipfile.BadZipFile, OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError):
        return None
