"""The result of a solve in memory."""

import math
from copy import deepcopy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhedge.api.problem import Problem
from gridhedge.errors import InputError
from gridhedge.jobs.job import plan_values
from gridhedge.runtime.launch import launched
from gridhedge.solve.statistics import Statistics
from gridhedge.store.folder import RunFolder, check_case_is_kept
from gridhedge.store.interrupted import recover

if TYPE_CHECKING:  # these are slow to import, or start MPI
    import pandas as pd

    from gridhedge.api.in_memory import Solution
    from gridhedge.jobs.problems import AnyProblem
    from gridhedge.solve.multicut.reuse import KeptCuts
    from gridhedge.solve.second_stage import SecondStage


class Result:
    """A plan with its objective and its proven gap, as `solve_problem` returns it.

    Under mpiexec every rank has the same, and any method may be called on one rank alone.
    """

    def __init__(
        self, _problem: Problem, _solution: "Solution", _built: "AnyProblem | None"
    ) -> None:
        self._problem, self._solution, self._built = _problem, _solution, _built
        self._summary = _solution.files.summary

    @property
    def status(self) -> str:
        """`converged`, or else `time_limit`, `iteration_limit`, `stalled` or `interrupted`."""
        return self._summary["status"]

    @property
    def objective(self) -> float:
        """The plan's objective over all scenarios, with any term for CVaR."""
        return float(self._summary["objective"])

    @property
    def lower_bound(self) -> float:
        """A limit below the optimum. It is minus infinity if none was proven."""
        return self._number("lower_bound", -math.inf)

    @property
    def upper_bound(self) -> float:
        """A limit above the optimum. It is infinite if none was proven."""
        return self._number("upper_bound", math.inf)

    @property
    def gap(self) -> float:
        """The proven relative gap. It is infinite if there is no bound."""
        return self._number("gap", math.inf)

    @property
    def method(self) -> str:
        """The method that was named or chosen: `ef`, `lshaped` or `ph`."""
        return self._summary["method"]

    @property
    def warnings(self) -> list[str]:
        """The warnings that the solve printed."""
        return list(self._summary["warnings"])

    @property
    def statistics(self) -> Statistics:
        """What the solve spent, and which fallbacks it took."""
        return deepcopy(self._solution.files.statistics)

    @property
    def plan(self) -> "pd.Series":
        """The first stage's values, as a Series by variable."""
        values = self._solution.files.plan.variables
        return _series("value", list(values.values()), "variable", values)

    @property
    def convergence(self) -> "pd.DataFrame":
        """The bounds at each iteration, as a DataFrame like convergence.csv."""
        return self._table("convergence")

    @property
    def scenario_costs(self) -> "pd.DataFrame":
        """The plan's objective in each scenario, as a DataFrame like scenario_costs.csv."""
        return self._table("scenario_costs")

    @property
    def policy(self) -> "pd.DataFrame":
        """A tree's decisions at all nodes but the leaves, as a DataFrame like policy.csv."""
        if "policy" not in self._solution.files.tables:
            raise InputError("this result has no policy; with two stages, the plan is all of it")
        return self._table("policy")

    @cached_property
    def network(self) -> Any:
        """The solved `pypsa.Network` of a problem from `from_pypsa`, for PyPSA's statistics."""
        from gridhedge.pypsa.library import calling_pypsa

        if (solved := self._solution.files.network) is None:
            is_network = self._problem._spec.is_network
            cause = "see its warnings" if is_network else "its problem is not from from_pypsa"
            raise InputError(f"this result has no network; {cause}")
        with calling_pypsa("the solved network cannot be copied"):
            return deepcopy(solved)

    def second_stage(self, name: str) -> "pd.Series":
        """Return a scenario's second-stage values under the plan, as a Series by variable.

        The scenario is solved on demand, with its integers at the values that the solve found.
        On a tree, these are the values of its last stage.

        Parameters
        ----------
        name : str
            The scenario's name.

        Examples
        --------
        >>> problem = gridhedge.from_arrays(3, 10, [[1]], [[1]], h_lower=[10, 20, 30, 40])
        >>> gridhedge.solve_problem(problem).second_stage("scen3").to_dict()
        {'y[0]': 10.0}
        """
        found = self._scenario(name)
        return _series("value", found.values, "variable", found.variables)

    def duals(self, name: str) -> "pd.Series":
        """Return a scenario's duals under the plan, as a Series by constraint.

        A dual is the change in that scenario's own objective for each unit of the constraint's
        side, not weighted by probability or risk. The plan and the second stage's integers are
        held fixed, so constraints on the first stage alone are left out.

        Parameters
        ----------
        name : str
            The scenario's name.

        Examples
        --------
        >>> problem = gridhedge.from_arrays(3, 10, [[1]], [[1]], h_lower=[10, 20, 30, 40])
        >>> gridhedge.solve_problem(problem).duals("scen3").to_dict()
        {'row[0]': 10.0}
        """
        found = self._scenario(name)
        return _series("dual", found.duals, "constraint", found.constraints)

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the result as a run, which `load_run` opens. Under mpiexec only rank 0 writes.

        Every run can serve as a `start`. That of a case, of SMPS files or of a network's file can
        be evaluated too. A network's run has the solved network as network.nc.

        Parameters
        ----------
        folder : str or Path
            The run's folder.
        overwrite : bool, default False
            Replace an earlier run. A file that gridhedge has not written is never replaced.

        Examples
        --------
        >>> problem = gridhedge.from_arrays(3, 10, [[1]], [[1]], h_lower=[10, 20, 30, 40])
        >>> gridhedge.solve_problem(problem).save("out/run")
        >>> gridhedge.load_run("out/run").plan
        {'x[0]': 30.0}
        """
        if not isinstance(folder, str | PathLike):
            raise InputError(f"save: give a folder's name, not {type(folder).__name__}")
        if (launcher := launched()) and launcher[2] > 0:
            return
        path, files = Path(folder), self._solution.files
        if overwrite and self._problem._case_folder is not None:
            check_case_is_kept(self._problem._case_folder, files.plan.spec.case, path)
        with RunFolder(path, overwrite, optional=files.optional) as run:
            recover(path)
            run.claim()
            files.write(run)

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, objective {self.objective:.9g}, gap {self.gap:.3g}, "
            f"method {self.method}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the built problem, which cannot be pickled and can be built again."""
        return vars(self) | {"_built": None}

    @cached_property
    def _indices(self) -> dict[str, int]:
        names = self._solution.files.tables["scenario_costs"]["scenario"]
        return {name: index for index, name in enumerate(names)}

    def _scenario(self, name: str) -> "SecondStage":
        from gridhedge.api.in_memory import solve_scenario

        if (index := self._indices.get(str(name))) is None:
            first, *others = self._indices
            known = f"they run from {first} to {others[-1]}" if others else f"there is only {first}"
            raise InputError(f"there is no scenario {name!r}; {known}")
        built, self._built = self._built, None  # one whose data have changed is not kept
        found, self._built = solve_scenario(self._problem, self._solution, built, index)
        return found

    def _number(self, key: str, unknown: float) -> float:
        return unknown if self._summary[key] is None else float(self._summary[key])

    def _table(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(dict(self._solution.files.tables[name]), copy=True)


def plan_and_cuts(start: Any) -> tuple[dict[str, float] | None, "KeptCuts | None"]:
    """Return the values of any kind of `start`, and its cuts if it is a result."""
    if isinstance(start, Result):
        return start._solution.files.plan.variables, start._solution.cuts
    return None if start is None else plan_values(start), None


def _series(name: str, values: Any, index_name: str, index: Any) -> "pd.Series":
    import pandas as pd

    return pd.Series(values, pd.Index(list(index), name=index_name), float, name)
