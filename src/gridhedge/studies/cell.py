"""One cell of a benchmark: one method on one problem, measured in a fresh process."""

import compileall
import json
import math
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.jobs.exports.mps import NEGATED
from gridhedge.jobs.exports.smps import stated_misfits
from gridhedge.runtime import machine
from gridhedge.runtime.launch import environment_for_ranks, find_mpiexec
from gridhedge.smps.core import read_core
from gridhedge.smps.stages import Stages, read_stages
from gridhedge.solve.gaps import relative_gap
from gridhedge.store.folder import RunFolder, free_name
from gridhedge.store.given_names import given_names
from gridhedge.store.plan import Plan, write_plan
from gridhedge.store.run import load_run
from gridhedge.store.spec import Smps, Spec
from gridhedge.studies.contenders import Contender
from gridhedge.studies.earlier import earlier_source
from gridhedge.studies.measure import Measured, measure
from gridhedge.studies.options import BenchmarkOptions
from gridhedge.studies.peers import stock_ph
from gridhedge.studies.peers.answer import Answer, Request

_GRACE_SECONDS = 30  # for a solve to save its plan after its own time limit
_GRIDHEDGE = (sys.executable, "-m", "gridhedge")
_PEERS = {
    "scip-benders": ("-m", "gridhedge.studies.peers.scip"),
    "pypsa-hipo": ("-m", "gridhedge.studies.peers.pypsa_hipo"),
    "stock-lshaped": ("-m", "mpi4py", "-m", "gridhedge.studies.peers.stock_lshaped"),
}
_OF_THE_SUMMARY = (
    *("status", "objective", "lower_bound", "upper_bound", "gap", "iterations", "passes"),
    *("peak_memory_mb", "cpu_seconds", "seconds_by_phase", "critical_path_seconds", "imbalance"),
    *("collectives", "bytes_sent", "hosts", "mpi", "stages", "first_stage_variables"),
)
Row = dict[str, Any]


class _NotRunError(Exception):
    """Its text is the cell's status."""


@dataclass(frozen=True)
class Cell:
    spec: Spec
    scenarios: int
    contender: Contender
    ranks: int
    sweep: BenchmarkOptions
    folder: Path

    @property
    def method(self) -> str:
        return self.contender.method

    def run(self) -> Row:
        try:
            if self.ranks > self.scenarios and self.method in (*_PEERS, "stock-ph", "earlier"):
                raise _NotRunError("more_ranks_than_scenarios")
            RunFolder(self.folder / "run", overwrite=True).clear()
            # A log that a kill has cut short has no hash to know it by, so none is replaced.
            log = free_name(self.folder / "log.txt")
            with tempfile.TemporaryDirectory(prefix=".gridhedge-", dir=self.folder) as scratch:
                if self.method == "pypsa-hipo":
                    measured, found = self._by_pypsa(log, Path(scratch).resolve())
                elif self.method in _PEERS:
                    measured, found = self._by_peer(log, Path(scratch).resolve())
                elif self.method == "stock-ph":
                    measured, found = self._by_stock_ph(log, Path(scratch).resolve())
                else:
                    measured, found = self._by_gridhedge(log, Path(scratch).resolve())
        except _NotRunError as reason:
            return {"status": str(reason), "elapsed_seconds": 0.0}
        # gridhedge's own runs report these for all hosts, and the measurement is of this one.
        for key in ("peak_memory_mb", "cpu_seconds"):
            both = getattr(measured, key), found.get(key) or math.nan
            found[key] = max((each for each in both if not math.isnan(each)), default=None)
        return found | {
            "seconds": measured.seconds if found["status"] == "converged" else None,
            "elapsed_seconds": measured.seconds,
            "other_load": measured.other_load,
        }

    def _measure(self, command: list[str], log: Path, ranks: int, grace: float) -> Measured:
        """Measure it. Its memory and CPU time are NaN if some ranks ran out of sight."""
        measured = launch(self.sweep, command, log, ranks, grace)
        if self.sweep.launcher and measured.local_ranks < ranks:
            self.sweep.say(
                f"warning: {measured.local_ranks} of {ranks} ranks were seen on this host, and "
                "the memory limit covers only those"
            )
            measured = replace(measured, cpu_seconds=math.nan)
            if measured.killed_for != "memory_limit":
                return replace(measured, peak_memory_mb=math.nan)
        return measured

    def _problem_words(self) -> list[str]:
        """They come last, since a module's own options follow them."""
        spec, words = self.spec, ["--seed", str(self.spec.seed)]
        if spec.sample_size:
            words += ["--scenarios", str(spec.sample_size)]
        if spec.cvar_omega is not None:
            words += ["--cvar-omega", str(spec.cvar_omega), "--cvar-alpha", str(spec.cvar_alpha)]
        elif spec.cvar_weight:
            words += ["--cvar-weight", str(spec.cvar_weight), "--cvar-alpha", str(spec.cvar_alpha)]
        if spec.pypsa is not None:
            return [*words, "--pypsa", str(spec.pypsa)]
        if spec.module is not None:
            return [*words, "--module", str(spec.module), "--", *spec.module_args]
        if spec.smps is not None:
            if spec.smps.stoch:
                words += ["--stoch", str(spec.smps.stoch)]
            if spec.smps.maximise:
                words.append("--maximise")
            return [*words, "--smps", str(spec.smps.path)]
        if spec.tree is not None:  # each sample grows its own
            words += ["--tree", spec.tree.text]
        if self.method == "earlier":  # it may not know this version's inputs
            case = [] if self.sweep.case is None else [str(self.sweep.case)]
            return [*words, *case, "--model", spec.model]
        words += [f"--set=switches.{k}={json.dumps(on)}" for k, on in asdict(spec.switches).items()]
        return [*words, str(self.folder.parent / "case"), "--model", spec.model]

    def _by_gridhedge(self, log: Path, scratch: Path) -> tuple[Measured, Row]:
        folder, sweep, command = self.folder / "run", self.sweep, list(_GRIDHEDGE)
        if self.method == "earlier":
            assert sweep.earlier is not None
            earlier_source(sweep.earlier).extractall(scratch)
            compileall.compile_dir(scratch, quiet=1)  # as an install would
            command = ["env", f"PYTHONPATH={scratch / 'src'}", *command]
        command += ["solve", "--out", str(folder)]
        command += self.contender.solve_words
        command += ["--gap", str(sweep.gap), "--time-limit", str(sweep.time_limit)]
        measured = self._measure(command + self._problem_words(), log, self.ranks, _GRACE_SECONDS)
        if measured.exit_code == InputError.exit_code:
            return measured, {"status": "refused"}
        if measured.exit_code not in (0, 3) or not (folder / "summary.json").exists():
            return measured, {"status": measured.killed_for or "failed"}
        run = load_run(folder)
        found = {key: run.summary.get(key) for key in _OF_THE_SUMMARY}
        found |= run.summary.get("extensive_form_size", {})
        found["start_up_seconds"] = measured.seconds - run.summary["seconds"]
        found["history"] = run.table("convergence")[["seconds", "gap"]].to_numpy().tolist()
        return measured, found

    def _by_stock_ph(self, log: Path, scratch: Path) -> tuple[Measured, Row]:
        """Its bounds are taken as it prints them."""
        spec, target, sign = self.spec, self.sweep.gap, 1.0
        if spec.smps is None and spec.pypsa is None:
            problem = stock_ph.problem_words(spec, str(self.folder.parent / "case"))
        else:
            smps, sign = self._export(log, scratch)
            problem = ["gridhedge.studies.peers.smps_module", "--smps-list", str(smps)]
        ranks = stock_ph.CYLINDERS * max(self.ranks // stock_ph.CYLINDERS, 1)
        command = stock_ph.command(problem, self.scenarios, target, self.contender.rho)
        measured = self._measure(command, log, ranks, 0)
        if not (trace := stock_ph.read_trace(log.read_text(errors="replace"))):
            return measured, {"status": measured.killed_for or "failed"}
        gaps = [[seconds, abs(best - bound) / (abs(best) or 1)] for seconds, bound, best in trace]
        (_, bound, best), gap = trace[-1], gaps[-1][1]
        finished = "failed" if measured.exit_code else "converged" if gap <= target else "stalled"
        lower, upper = sorted([sign * bound, sign * best])
        return measured, {
            "status": measured.killed_for or finished,
            "objective": sign * best,
            "lower_bound": lower,
            "upper_bound": upper,
            "gap": gap,
            "history": gaps,
        }

    def _by_peer(self, log: Path, scratch: Path) -> tuple[Measured, Row]:
        """Its plan is evaluated by gridhedge, and its gap is from that cost. Neither is timed."""
        if self.method == "scip-benders" and self.ranks > 1:
            raise _NotRunError("one_rank_only")
        smps, sign = self._export(log, scratch)
        if self.method == "stock-lshaped" and _has_integer_recourse(smps):
            raise _NotRunError("refused")  # it would relax them, and solve another problem
        if self.method == "scip-benders" and (misfits := stated_misfits(smps, "SCIP")):
            log.write_text("".join(f"The export {text}\n" for text in misfits), encoding="utf-8")
            raise _NotRunError("refused")
        request = Request(smps, scratch / "answer.json", self.sweep.gap, self.sweep.time_limit)
        command = [sys.executable, *_PEERS[self.method], *request.words()]
        return self._judged(command, request, log, sign, partial(_cost_in_smps, smps, scratch, log))

    def _by_pypsa(self, log: Path, scratch: Path) -> tuple[Measured, Row]:
        """Time PyPSA's own solve of the network, from its import to the solved network's file."""
        if self.ranks > 1:
            raise _NotRunError("one_rank_only")
        spec = self.spec
        assert spec.pypsa is not None
        request = Request(
            spec.pypsa, scratch / "answer.json", self.sweep.gap, self.sweep.time_limit
        )
        # With --cvar-weight, the objective is this multiple of PyPSA's.
        scale = 1.0 if spec.cvar_omega is not None else 1 + spec.cvar_weight
        risk = map(str, (spec.share_of_cvar, spec.cvar_alpha, scale))
        command = [sys.executable, *_PEERS[self.method], *request.words(), *risk]
        return self._judged(command, request, log, 1.0, partial(_cost_of, spec, scratch, log))

    def _judged(
        self,
        command: list[str],
        request: Request,
        log: Path,
        sign: float,
        cost_of: Callable[[dict[str, float]], float | None],
    ) -> tuple[Measured, Row]:
        """Run a peer, and judge its answer by what its plan costs."""
        measured = self._measure(command, log, self.ranks, _GRACE_SECONDS)
        if not request.answer.exists():
            return measured, {"status": measured.killed_for or "failed"}
        answer = Answer.read(request.answer)
        if answer.plan is None:
            return measured, {"status": "time_limit" if answer.is_out_of_time else "failed"}
        cost = cost_of(answer.plan)
        if cost is None:
            return measured, {"status": "infeasible_plan"}
        gap = max(relative_gap(answer.bound, cost), 0)
        if gap <= self.sweep.gap + 1e-6:  # a solver's own tolerance
            status = "converged"
        elif not math.isclose(cost, answer.cost, rel_tol=1e-6) and cost > answer.cost:
            status = "wrong_cost"
        else:
            status = "time_limit" if answer.is_out_of_time else "stalled"
        lower, upper = (answer.bound, cost) if sign > 0 else (-cost, -answer.bound)
        return measured, {
            "status": status,
            "objective": sign * cost,
            "lower_bound": lower,
            "upper_bound": upper,
            "gap": gap,
            "history": answer.history,
        }

    def _export(self, log: Path, scratch: Path) -> tuple[Path, float]:
        """The cell's very scenarios as SMPS, and the sign of their objective."""
        smps = scratch / "problem.smps"
        if not _succeeds(["export", "--out", str(smps), *self._problem_words()], log):
            raise _NotRunError("refused")
        if _stages(smps).count > 2:  # the peers that read an export take two
            raise _NotRunError("refused")
        with smps.with_suffix(".cor").open(encoding="utf-8") as core:
            return smps, -1.0 if core.readline().strip() == NEGATED else 1.0


def launch(
    sweep: BenchmarkOptions,
    command: list[str],
    log: Path,
    ranks: int,
    grace: float = _GRACE_SECONDS,
) -> Measured:
    """Run a command on so many ranks, with the benchmark's launcher and limits."""
    if is_launched := bool(sweep.launcher or ranks > 1):
        launcher = shlex.split(sweep.launcher) if sweep.launcher else [find_mpiexec()]
        command = [*launcher, "-n", str(ranks), *command]
    if not shutil.which(command[0]):
        raise InputError(f"--launcher: there is no program {command[0]}")
    memory_gb = sweep.memory_limit or 0.9 * machine.shared_memory_gb()
    return measure(command, log, sweep.time_limit + grace, 1024 * memory_gb, is_launched)


def _succeeds(words: list[str], log: Path) -> bool:
    """Run gridhedge, and add to the log what it says if it fails."""
    done = subprocess.run(
        [*_GRIDHEDGE, *words],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=environment_for_ranks(),
    )
    if done.returncode:
        with log.open("ab") as file:
            file.write(done.stderr)
    return not done.returncode


def _stages(smps: Path) -> Stages:
    core = read_core(smps.with_suffix(".cor"), lambda _: None)
    return read_stages(smps.with_suffix(".tim"), core, lambda _: None)


def _has_integer_recourse(smps: Path) -> bool:
    stages = _stages(smps)
    return any(stages.core.columns[name] for name in stages.second_columns)


def _cost_in_smps(smps: Path, scratch: Path, log: Path, plan: dict[str, float]) -> float | None:
    plan = dict(zip(given_names(smps.with_suffix(".tim"), list(plan)), plan.values(), strict=True))
    return _cost_of(Spec(smps=Smps(path=smps)), scratch, log, plan)


def _cost_of(spec: Spec, scratch: Path, log: Path, plan: dict[str, float]) -> float | None:
    """Return the plan's objective, or None if it is infeasible."""
    write_plan(Plan(spec=spec, variables=plan), scratch)
    is_costed = _succeeds(["evaluate", str(scratch), "--out", str(scratch / "costed")], log)
    return load_run(scratch / "costed").objective if is_costed else None
