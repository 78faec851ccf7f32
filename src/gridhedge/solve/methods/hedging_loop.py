"""The loop of progressive hedging, on the internals of mpi-sppy. Checked against version 0.14.

mpi-sppy's `PH` runs the loop, averages the plans and updates the weights. It is given models that
hold the first stage alone, and each of its solves is handed to a function of ours.
"""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from gridhedge.arrays import Floats
from gridhedge.runtime.mpi import Ranks
from gridhedge.runtime.shares import part_of, share
from gridhedge.solve.sources.declaration import declare_two_stage

with contextlib.redirect_stdout(io.StringIO()):  # importing it prints a line
    import mpisppy
    from mpisppy.convergers.converger import Converger
    from mpisppy.opt.ph import PH


class Hedging(PH):
    """Progressive hedging over `count` subproblems, numbered from zero.

    `solve(number)` returns a subproblem's plan. `review()` is called after each update of the
    average and the weights, on all ranks at once, and returns whether to stop.
    """

    def __init__(
        self,
        ranks: Ranks,
        count: int,
        probabilities: dict[int, float],
        first: int,
        solve: Callable[[int], Floats],
        review: Callable[[], bool],
    ) -> None:
        self._ranks, self._solve, self.review = ranks, solve, review
        self._keys = [("ROOT", position) for position in range(first)]

        def first_stage_only(name: str) -> pyo.ConcreteModel:
            model = pyo.ConcreteModel(name)
            model.plan = pyo.Var(range(first), initialize=0.0)
            model.cost = pyo.Objective(expr=0.0)
            declare_two_stage(model, 0.0, [model.plan], probabilities[int(name)])
            return model

        options = {
            "solver_name": "none",
            "PHIterLimit": 2**62,
            "defaultPHrho": 1.0,
            "convthresh": -1.0,  # only the proven gap ends the run
            "verbose": False,
            "display_progress": False,
            "turn_off_names_check": True,
        }
        names = [str(number) for number in range(count)]
        with _quiet():
            super().__init__(
                options, names, first_stage_only, mpicomm=ranks.comm, ph_converger=_Reviewer
            )

    def run(self) -> None:
        with _quiet():
            self.ph_main(finalize=False)

    def average(self) -> Floats:
        return self._read(next(iter(self.local_scenarios.values()))._mpisppy_model.xbars)

    def weights(self, number: int) -> Floats:
        return self._read(self.local_scenarios[str(number)]._mpisppy_model.W)

    def set_weights(self, number: int, weights: Floats) -> None:
        self._write(self.local_scenarios[str(number)]._mpisppy_model.W, weights)

    def set_rho(self, rho: Floats) -> None:
        for model in self.local_scenarios.values():
            self._write(model._mpisppy_model.rho, rho)

    def _read(self, parameter: pyo.Param) -> Floats:
        # By key: the order of iteration is not the order of the variables.
        return np.array([parameter[key].value for key in self._keys])

    def _write(self, parameter: pyo.Param, values: Floats) -> None:
        parameter.store_values(dict(zip(self._keys, values.tolist(), strict=True)), check=False)

    def _calculate_scenario_ranks(self) -> None:
        """mpi-sppy splits in floating point, which loses a scenario for some counts: 15 on 11."""
        names, size = self.all_scenario_names, self.n_proc
        self.scenario_names_to_rank = {
            "ROOT": {name: part_of(k, len(names), size) for k, name in enumerate(names)}
        }
        self.local_scenario_names = [names[k] for k in share(self.cylinder_rank, len(names), size)]

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        self._ranks.each(lambda: PH.solve_loop(self, *args, **kwargs))

    def solve_one(self, options: Any, name: str, model: pyo.ConcreteModel, **_: Any) -> float:
        for variable, value in zip(model.plan.values(), self._solve(int(name)), strict=True):
            variable.set_value(float(value), skip_validation=True)
        data = model._mpisppy_data
        data.scenario_feasible = data.solution_available = True
        data.outer_bound = data.inner_bound = 0.0  # mpi-sppy's own bounds are never read
        return 0.0

    def _nothing(self, *args: Any, **kwargs: Any) -> None:
        """The Pyomo models have no solver and no objective to prepare."""

    _create_solvers = attach_PH_to_objective = _attach_PH_to_objective_after_iter0 = _nothing
    _check_prox_solver_capability = _reraise_as_prox_capability_error = _nothing


class _Reviewer(Converger):
    def __init__(self, hedging: Hedging) -> None:
        super().__init__(hedging)
        self._hedging = hedging

    def is_converged(self) -> bool:
        return self._hedging.review()


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    class Silent:
        def toc(self, *args: Any, **kwargs: Any) -> None:
            pass

    timer, mpisppy.tt_timer = mpisppy.tt_timer, Silent()
    try:
        yield
    finally:
        mpisppy.tt_timer = timer
