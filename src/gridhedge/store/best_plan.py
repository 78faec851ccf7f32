"""Follow a solve's best plan, so that a sudden death does not lose it.

A launcher may send SIGKILL a quarter of a second after SIGTERM. So a thread of rank 0 does the
saving, and waits neither for a solver nor for the other ranks.
"""

import contextlib
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import GridhedgeError, SolveError
from gridhedge.runtime import signals
from gridhedge.runtime.machine import versions
from gridhedge.runtime.progress import OF_HEDGING, Progress
from gridhedge.sheets import csv_text
from gridhedge.solve.gaps import Bound, relative_gap
from gridhedge.solve.search.incumbent import Incumbent
from gridhedge.solve.tree.policy import Policy
from gridhedge.solve.tree.tree import Tree
from gridhedge.store.folder import RunFolder
from gridhedge.store.interrupted import MAY_OVERSTATE, Snapshot
from gridhedge.store.plan import Fitted, Plan, plan_text
from gridhedge.store.policy import stored_policy
from gridhedge.store.run import json_text
from gridhedge.store.spec import Spec

_LEAST_SECONDS = 1.0  # between snapshots, unless a checkpoint or a signal asks for one
_TIME_SHARE = 0.01  # of the solve, which they may take
_NO_TABLES = "the solve was cut short before it wrote its tables; gridhedge evaluate writes them"


@dataclass(frozen=True)
class About:
    """What a run's files say of a solve, apart from its plan and bounds."""

    first_stage: Sequence[str]  # without CVaR's threshold
    maximise: bool
    scenarios: int
    data: str
    reference: dict[str, list[float]] | None
    fitted: Fitted | None
    method: str
    ranks: int
    target_gap: float
    warnings: Sequence[str]
    may_overstate: bool  # whether the search's cost of a plan can exceed its true cost
    tree: Tree | None  # of more than two stages


@dataclass(frozen=True)
class _Noted:
    about: About
    plan: Floats
    policy: Policy | None
    cost: float
    cost_size: float
    bound: Bound
    history: Sequence[Progress]


class BestPlan:
    """Is told of each better plan or bound, and writes the latest as a `Snapshot`."""

    def __init__(self, folder: RunFolder, spec: Spec) -> None:
        self.about: About | None = None  # of the plans that follow
        self._folder, self._spec = folder, spec
        self._latest: _Noted | None = None
        self._saved: _Noted | None = None
        self._snapshot: Snapshot | None = None
        self._is_placed = False
        self._started = time.monotonic()
        self._due = self._started + _LEAST_SECONDS

    def note(self, incumbent: Incumbent, history: Sequence[Progress]) -> None:
        """Remember the incumbent, in the search's minimised costs. This writes nothing."""
        if self.about is not None and (plan := incumbent.plan) is not None:
            cost, size, bound = incumbent.cost, incumbent.cost_size, incumbent.bound
            self._latest = _Noted(self.about, plan, incumbent.policy, cost, size, bound, history)

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        """Keep the snapshot fresh during this block, and place it at a signal. For rank 0."""
        try:
            with signals.watching(self._look):
                yield
        except SolveError:  # the solve's numbers are in doubt
            with contextlib.suppress(GridhedgeError):
                self._folder.withdraw_interrupted(self._is_placed)
            raise
        except BaseException:
            self.save()
            raise

    def save(self) -> None:
        """Write the snapshot if there is news. A failure to do so does not end the solve."""
        with self._folder.mutex, contextlib.suppress(GridhedgeError):
            latest, started = self._latest, time.monotonic()
            if latest is None or latest is self._saved or self._folder.is_committed:
                return
            self._snapshot = self._take_snapshot(latest)
            self._snapshot.save(self._folder.path)
            self._saved = latest
            self._due = started + max(_LEAST_SECONDS, (time.monotonic() - started) / _TIME_SHARE)

    def _look(self, is_signalled: bool) -> None:
        if is_signalled and not self._is_placed:
            self._place()
        elif time.monotonic() >= self._due:
            self.save()

    def _place(self) -> None:
        with self._folder.mutex:
            self.save()
            if self._snapshot is None or self._folder.is_committed:
                return
            self._is_placed = True
            try:
                saved = self._snapshot.place(self._folder)
                message = f"Stopping. The {saved}" if saved else "Stopping"
            except GridhedgeError as error:
                message = f"warning: the best plan could not be saved at once: {error}"
        with contextlib.suppress(OSError):  # the launcher may be gone
            print(message, file=sys.stderr, flush=True)

    def _take_snapshot(self, best: _Noted) -> Snapshot:
        about, case, history = best.about, self._spec.case, list(best.history)
        plan = Plan(
            spec=self._spec,
            variables=dict(zip(about.first_stage, best.plan.tolist(), strict=False)),
            reference=about.reference,
            fitted=about.fitted,
            data=about.data,
            policy=stored_policy(about.tree, best.policy),
        )
        names = [
            f.name for f in fields(Progress) if about.method == "ph" or f.name not in OF_HEDGING
        ]
        columns = {name: [getattr(row, name) for row in history] for name in names}
        files = {
            "plan.json": plan_text(plan),
            "convergence.csv": csv_text.table(columns, noise=0),
            "summary.json": json_text(self._summary(best, history)),
        }
        return Snapshot(files, None if case is None else case.model_dump(mode="json"))

    def _summary(self, best: _Noted, history: Sequence[Progress]) -> dict[str, Any]:
        about, spec = best.about, self._spec
        sign = -1.0 if about.maximise else 1.0
        bound = best.bound.checked_against(best.cost, best.cost_size, sign)
        lower, upper = sorted([sign * bound.value, sign * best.cost])
        # The search's cost has CVaR at the search's threshold, which need not be the best one.
        may_overstate = about.may_overstate or spec.share_of_cvar > 0
        return {
            "status": "interrupted",
            "has_tables": False,
            "lower_bound": lower,
            "upper_bound": upper,
            "gap": relative_gap(bound.value, best.cost),
            "bound_from": bound.origin if np.isfinite(bound.value) else None,
            "target_gap": about.target_gap,
            "method": about.method,
            "model": None if spec.case is None else spec.model,
            "scenarios": about.scenarios,
            "seed": spec.seed,
            "ranks": about.ranks,
            "sense": "maximise" if about.maximise else "minimise",
            "objective": sign * best.cost,
            "objective_unit": None if spec.case is None else f"million {spec.case.currency}",
            "iterations": max(len(history) - 1, 0),
            "passes": history[-1].passes if history else None,
            "expected_objective": None if spec.share_of_cvar else sign * best.cost,
            "cvar": None,
            "cvar_alpha": spec.cvar_alpha,
            "cvar_weight": spec.cvar_weight,
            "warnings": [*about.warnings, _NO_TABLES, *([MAY_OVERSTATE] if may_overstate else [])],
            "seconds": time.monotonic() - self._started,
            "versions": versions(),
        }
