"""What differs between Pyomo's solver interfaces: their options, and how far to believe them."""

import contextlib
import logging
import math
import re
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.opt import TerminationCondition as Ending

from gridhedge.errors import InputError
from gridhedge.runtime.signals import stop_requested

# The same solvers, through interfaces that keep the plan and tell an interruption from an error.
_BETTER = {
    "appsi_highs": "highs",
    "appsi_cbc": "cbc",
    "appsi_cplex": "cplex_direct",
    "appsi_gurobi": "gurobi_direct_v2",
    "gurobi": "gurobi_direct_v2",
    "gurobi_direct": "gurobi_direct_v2",
    "gurobi_persistent": "gurobi_direct_v2",
    "xpress": "xpress_direct_v2",
    "xpress_direct": "xpress_direct_v2",
    "xpress_persistent": "xpress_direct_v2",
}
_LICENSED_LIBRARIES = {
    "gurobi",
    "gurobi_direct",
    "gurobi_direct_v2",
    "gurobi_direct_minlp",
    "appsi_gurobi",
    "gurobi_persistent",
    "gurobi_persistent_v2",
    "cplex_direct",
    "cplex_persistent",
    "appsi_cplex",
    "xpress",
    "xpress_direct",
    "xpress_direct_v2",
    "xpress_persistent",
    "xpress_persistent_v2",
}
_NUMBER = r"([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"


def find_solver(name: str) -> Any:
    solver = _available(name)
    if solver is None:
        raise InputError(f"--solver {name}: Pyomo finds no such solver here")
    return solver


def needs_new_interpreter(name: str) -> bool:
    """A licence may not survive a fork. But a user's own class is known to no other process."""
    return name in _LICENSED_LIBRARIES and _is_pyomos_own(name)


def dies_of_sigint(name: str) -> bool:
    """Xpress resets the process's handler whenever it likes."""
    return any(each.__name__.lower().startswith("xpress") for each in _classes(name))


def _classes(name: str) -> tuple[type, ...]:
    is_known = name in pyo.SolverFactory  # others are programs that read AMPL's format
    return getattr(pyo.SolverFactory.get_class(name), "__mro__", ()) if is_known else ()


def _is_pyomos_own(name: str) -> bool:
    packages = {each.__module__.partition(".")[0] for each in _classes(name)}
    return "pyomo" in packages and packages <= {"pyomo", "abc", "builtins"}


def _available(name: str) -> Any:
    logging.disable(logging.WARNING)  # Pyomo logs a traceback for a name that it does not know
    try:
        solver = pyo.SolverFactory(name)
        return solver if solver.available(exception_flag=False) else None
    finally:
        logging.disable(logging.NOTSET)


@dataclass
class Interface:
    """Any solver. Many report their best cost as their bound, so an unknown one proves nothing."""

    solver: Any
    gap: float
    abs_gap: float

    gives_duals = True

    def solve(self, model: pyo.ConcreteModel, seconds: float) -> Any:
        if hasattr(self.solver, "set_instance") and not hasattr(self.solver, "config"):
            self.solver.set_instance(model)  # the older persistent interfaces
        for name, value in self.options(seconds).items():
            if value != np.inf:
                self.solver.options[name] = value
        return self.solver.solve(model, load_solutions=False, **self.arguments(seconds))

    def options(self, seconds: float) -> dict[str, Any]:
        """By the solver's own names. Infinite ones are left out."""
        return {}

    def arguments(self, seconds: float) -> dict[str, Any]:
        return {"timelimit": math.ceil(seconds)} if np.isfinite(seconds) else {}

    def ending(self, results: Any) -> Ending:
        return results.solver.termination_condition

    def bound(self, results: Any) -> float:
        """What the solver has proven, when it ends at the optimum, its gap or a limit."""
        return -np.inf

    def bound_if_optimal(self, cost: float, continuous_cost: float) -> float:
        """What "optimal" implies. `continuous_cost` sums |cost x| over the continuous columns."""
        return -np.inf

    def _within_gap(self, cost: float) -> float:
        """The gap may be relative to the larger of |cost| and |bound|, and is never wider."""
        return cost - max(self.abs_gap, self.gap / (1 - self.gap) * (abs(cost) + 1e-10))


class _Common(Interface):
    """Those of pyomo.contrib.solver, which share their options and report the solver's bound."""

    def solve(self, model: pyo.ConcreteModel, seconds: float) -> Any:
        self.solver.config.rel_gap, self.solver.config.abs_gap = self.gap, self.abs_gap
        return super().solve(model, seconds)

    def arguments(self, seconds: float) -> dict[str, Any]:
        return {"timelimit": seconds} if np.isfinite(seconds) else {}

    def bound(self, results: Any) -> float:
        return _reported_bound(results)


class _Highs(_Common):
    """Pyomo neither passes SIGINT on to HiGHS, nor knows the status of an interrupted solve."""

    def solve(self, model: pyo.ConcreteModel, seconds: float) -> Any:
        def cancel() -> None:
            if self.solver._solver_model is not None:
                self.solver._solver_model.cancelSolve()

        with _while_stop_is_requested(cancel):
            return super().solve(model, seconds)

    def ending(self, results: Any) -> Ending:
        interrupted = self.solver._solver_model.getModelStatus().name == "kInterrupt"
        return Ending.userInterrupt if interrupted else super().ending(results)


class _Scip(_Common):
    gives_duals = False


class _Xpress(_Common):
    def solve(self, model: pyo.ConcreteModel, seconds: float) -> Any:
        """SIGINT kills Xpress, so a callback stops it. That runs too often to look at files."""
        set_controls, stop = self.solver._apply_solver_controls, threading.Event()

        def check(problem: Any, _: Any) -> int:
            if stop.is_set():
                problem.interrupt()
            return 0

        def set_controls_and_callback(problem: Any, config: Any) -> None:
            set_controls(problem, config)
            problem.addCheckTimeCallback(check)

        self.solver._apply_solver_controls = set_controls_and_callback
        with _while_stop_is_requested(stop.set):
            return super().solve(model, seconds)

    def options(self, seconds: float) -> dict[str, Any]:
        # By default it discards nodes within 0.01 % of its best cost, and its bound forgets them.
        return {"miprelcutoff": 0.0, "mipaddcutoff": 0.0}


class _Cplex(Interface):
    _STOPPED = (13, 108, 113, 114)  # interrupted, or out of time with no plan: "error" to Pyomo

    def options(self, seconds: float) -> dict[str, Any]:
        return _cplex_options(self.gap, self.abs_gap, seconds)

    def ending(self, results: Any) -> Ending:
        stopped = self.solver._solver_model.solution.get_status() in self._STOPPED
        return Ending.userInterrupt if stopped else super().ending(results)

    def bound(self, results: Any) -> float:
        return _reported_bound(results)


class _Program(Interface):
    """A solver that is a program of its own."""

    def arguments(self, seconds: float) -> dict[str, Any]:
        """Given `timelimit`, Pyomo kills a program that is a second late, and its plan is lost."""
        return {}

    def _last_logged(self, pattern: str) -> float:
        found = re.findall(pattern, self.solver._log, re.MULTILINE)
        return float(found[-1]) if found else -np.inf


class _CplexProgram(_Program):
    def options(self, seconds: float) -> dict[str, Any]:
        return _cplex_options(self.gap, self.abs_gap, seconds)

    def bound_if_optimal(self, cost: float, continuous_cost: float) -> float:
        return self._within_gap(cost)


class _GurobiProgram(_Program):
    def options(self, seconds: float) -> dict[str, Any]:
        return {"MIPGap": self.gap, "MIPGapAbs": self.abs_gap, "TimeLimit": seconds}

    def bound(self, results: Any) -> float:
        return _reported_bound(results)


class _ScipProgram(_Program):
    gives_duals = False

    def options(self, seconds: float) -> dict[str, Any]:
        return {"limits/gap": self.gap, "limits/absgap": self.abs_gap, "limits/time": seconds}

    def ending(self, results: Any) -> Ending:
        if "gap limit reached" in results.solver.message:
            return Ending.optimal
        if "infeasible or unbounded" in results.solver.message:
            return Ending.infeasibleOrUnbounded
        return super().ending(results)

    def bound(self, results: Any) -> float:
        return self._last_logged(rf"^Dual Bound +: {_NUMBER}")


class _Cbc(_Program):
    """Pyomo's bound is the best cost, or a rounded number from some line of the log."""

    def options(self, seconds: float) -> dict[str, Any]:
        # With its default increment it discards nodes within 1e-5 of its best cost.
        # Setting the increment also sets allowableGap, so it comes first.
        gaps = {"increment": 0, "ratioGap": self.gap, "allowableGap": self.abs_gap}
        return gaps | {"seconds": seconds, "timeMode": "elapsed"}

    def ending(self, results: Any) -> Ending:
        # Pyomo reads "No feasible solution found" as infeasible, whatever stopped the search.
        if re.search(r"^Result - (Stopped on time|User ctrl-c)", self.solver._log, re.MULTILINE):
            return Ending.userInterrupt
        return super().ending(results)

    def bound(self, results: Any) -> float:
        return self._last_logged(rf"^Lower bound: +{_NUMBER}") - 1e-3  # it has three decimals

    def bound_if_optimal(self, cost: float, continuous_cost: float) -> float:
        cost -= 1e-7 * continuous_cost  # its values have eight digits
        return self._within_gap(cost) if "within gap tolerance" in self.solver._log else cost


class _Glpk(_Program):
    """Pyomo says "feasible" both at the gap and at the time limit, so the log must tell."""

    _ENDINGS = (
        ("RELATIVE MIP GAP TOLERANCE REACHED", Ending.optimal),
        ("TIME LIMIT EXCEEDED", Ending.maxTimeLimit),
        ("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", Ending.infeasible),
        ("HAS UNBOUNDED|HAS NO DUAL FEASIBLE", Ending.infeasibleOrUnbounded),
    )
    _interrupted = False

    def options(self, seconds: float) -> dict[str, Any]:
        whole_seconds = max(round(seconds), 1) if seconds < 2e6 else np.inf  # 32 bits of ms
        return {"mipgap": self.gap, "tmlim": whole_seconds}

    def solve(self, model: pyo.ConcreteModel, seconds: float) -> Any:
        """SIGINT kills glpsol. So it saves each better plan, and Pyomo is given the last."""
        execute = self.solver._execute_command

        def execute_and_save(command: Any) -> tuple[int, str]:
            solution = Path(self.solver._rawfile)
            saved = solution.with_suffix(".best")
            command.cmd += ["--save", str(saved)]
            code, log = execute(command)
            best = saved.read_text() if saved.exists() else ""
            saved.unlink(missing_ok=True)
            self._interrupted = code == -signal.SIGINT and best.endswith("e o f\n")
            if self._interrupted:
                solution.write_text(best)
            return 0 if self._interrupted else code, log

        self.solver._execute_command = execute_and_save
        return super().solve(model, seconds)

    def ending(self, results: Any) -> Ending:
        if self._interrupted:
            return Ending.userInterrupt
        said = (ending for words, ending in self._ENDINGS if re.search(words, self.solver._log))
        return next(said, super().ending(results))

    def bound(self, results: Any) -> float:
        return self._less_tolerance(self._last_logged(rf"^\+ *\d+: .* >= +{_NUMBER} "))

    def bound_if_optimal(self, cost: float, continuous_cost: float) -> float:
        is_exact = "INTEGER OPTIMAL SOLUTION FOUND" in self.solver._log
        return self._less_tolerance(cost if is_exact else self._within_gap(cost))

    @staticmethod
    def _less_tolerance(bound: float) -> float:
        """It discards nodes that are this near its best cost."""
        return bound - 1e-7 * (1 + abs(bound))


@contextlib.contextmanager
def _while_stop_is_requested(action: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            if stop_requested():
                action()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _cplex_options(gap: float, abs_gap: float, seconds: float) -> dict[str, Any]:
    return {"mip_tolerances_mipgap": gap, "mip_tolerances_absmipgap": abs_gap, "timelimit": seconds}


def _reported_bound(results: Any) -> float:
    bound = results.problem.lower_bound
    return -np.inf if bound is None else float(bound)


# By the name of Pyomo's class, so that a user's subclass is known too.
_COMMON: dict[str, type[Interface]] = {
    "Highs": _Highs,
    "ScipDirect": _Scip,
    "ScipPersistent": _Scip,
    "XpressDirect": _Xpress,
    "XpressPersistent": _Xpress,
}
_OLDER: dict[str, type[Interface]] = {
    "CPLEXDirect": _Cplex,
    "CPLEXSHELL": _CplexProgram,
    "GUROBISHELL": _GurobiProgram,
    "SCIPAMPL": _ScipProgram,
    "CBCSHELL": _Cbc,
    "GLPKSHELL": _Glpk,
}


def interface(name: str, gap: float, abs_gap: float) -> Interface:
    """The solver, set to end with cost - bound inside `gap` |cost| or `abs_gap`."""
    better = _available(_BETTER[name]) if name in _BETTER and _is_pyomos_own(name) else None
    solver = find_solver(name) if better is None else better
    is_common = isinstance(solver, LegacySolverWrapper) and "rel_gap" in solver.config
    known, otherwise = (_COMMON, _Common) if is_common else (_OLDER, Interface)
    classes = (each.__name__ for each in type(solver).__mro__)
    kind = next((known[each] for each in classes if each in known), otherwise)
    # Some divide by the larger of |cost| and |bound|. The last 1 % is room for rounding.
    gap = 0.99 * min(gap, 1.0)
    return kind(solver, gap / (1 + gap), 0.99 * abs_gap)
