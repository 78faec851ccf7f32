"""All that leans on mpi-sppy's internals. Checked against version 0.14.

mpi-sppy's `PH` runs the loop, averages the plans and updates the weights. It is given models that
hold the first stage alone, and each of its solves is handed to a function of ours.
"""

import contextlib
import io
import sys
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.core as pyo

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.mpi import Ranks
from gridhedge.solve.workload import part_of, share

with contextlib.redirect_stdout(io.StringIO()):  # importing it prints a line
    import mpisppy
    from mpisppy.convergers.converger import Converger
    from mpisppy.opt.ph import PH
    from mpisppy.utils.sputils import attach_root_node


def declare_two_stage(
    model: pyo.ConcreteModel, first_cost: Any, first_stage: Sequence[Any], probability: float | str
) -> None:
    """Mark the nonanticipative variables and the probability, as mpi-sppy expects them."""
    model._mpisppy_probability = probability
    attach_root_node(model, first_cost, list(first_stage))


def read_declaration(model: Any) -> tuple[int, list[Any], float | None]:
    """A scenario's stages, first-stage variables and probability (None if uniform)."""
    nodes = getattr(model, "_mpisppy_node_list", [])
    probability = getattr(model, "_mpisppy_probability", None)
    uniform = probability is None or (isinstance(probability, str) and probability == "uniform")
    variables = list(nodes[0].nonant_vardata_list) if nodes else []
    return len(nodes) + 1, variables, None if uniform else float(pyo.value(probability))


def configure(
    module: Any, count: int | None, arguments: Sequence[str]
) -> tuple[Any, dict[str, Any], int | None]:
    """Parse a module's options as `generic_cylinders` does.

    Returns what holds the module's functions, its creator's keywords, and the scenario count.
    """
    from mpisppy.generic.parsing import parse_args
    from mpisppy.utils.config import Config

    adder = getattr(module, "inparser_adder", lambda cfg: None)
    adder(own := Config())
    if count is not None and "num_scens" in own:
        arguments = [*arguments, "--num-scens", str(count)]
    complaint, saved = io.StringIO(), sys.argv
    sys.argv = ["module", *arguments]
    try:
        with contextlib.redirect_stderr(complaint):
            cfg = parse_args(SimpleNamespace(inparser_adder=adder))
    except SystemExit:
        cause = complaint.getvalue().rpartition("error: ")[2].strip()
        raise InputError(f"its options: {cause.replace('--num-scens', '--scenarios')}") from None
    finally:
        sys.argv = saved
    if len(factors := cfg.get("branching_factors") or ()) > 1:
        raise InputError(
            f"its branching factors give {len(factors) + 1} stages. No method of gridhedge can "
            "solve that; mpi-sppy's own generic_cylinders can"
        )
    if hasattr(module, "get_mpisppy_helper_object"):
        module = module.get_mpisppy_helper_object(cfg)
    keywords = module.kw_creator(cfg) if hasattr(module, "kw_creator") else {}
    return module, keywords or {}, cfg.get("num_scens") or count or next(iter(factors), None)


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
