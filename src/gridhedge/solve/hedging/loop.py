"""The loop of progressive hedging, on the internals of mpi-sppy. Checked against version 0.14.

mpi-sppy's `PH` runs the loop, averages the plans and updates the weights. It is given stand-ins
for the subproblems, and each of its solves is handed to a function of ours.
"""

import contextlib
import io
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.solve.hedging.extensions import Guard, NeedsModelsError, load_extension
from gridhedge.solve.hedging.stand_in import StandIn
from gridhedge.solve.hedging.subproblems import Subproblems, Terms
from gridhedge.solve.limits import Stopped
from gridhedge.solve.settings import Settings
from gridhedge.solve.sources.risk import RiskAverse

with contextlib.redirect_stdout(io.StringIO()):  # importing it prints a line
    import mpisppy
    from mpisppy.convergers.converger import Converger
    from mpisppy.opt.ph import PH

_OPTIONS = {
    "solver_name": "none",
    "PHIterLimit": 2**62,
    "defaultPHrho": 1.0,
    "convthresh": -1.0,  # only the proven gap ends the run
    "verbose": False,
    "display_progress": False,
    "turn_off_names_check": True,
}


class Loop(PH):
    """Runs from `first_plans`, and hands each later subproblem to `solve(place, terms)`.

    `review()` is called on all ranks after each update of the average and the weights, and returns
    whether to stop. mpi-sppy holds all numbers in the user's units. They are `unit` times ours.
    """

    def __init__(
        self,
        form: Subproblems,
        settings: Settings,
        first_plans: Floats,
        solve: Callable[[int, Terms], Floats],
        review: Callable[[], bool],
    ) -> None:
        self._form, self._first_plans, self._solve, self.review = form, first_plans, solve, review
        probability = self.stand_ins()
        self._names_by_rank = form.ranks.gather(list(probability))
        self._place = {name: place for place, name in enumerate(probability)}
        workload, problem = form.workload, form.workload.problem
        self._keys = [("ROOT", position) for position in range(workload.first)]
        self.unit = np.ones(workload.first)
        if isinstance(problem, RiskAverse):
            self.unit[-1] = problem.unit
        self._guard: Guard | None = None

        def stand_in(name: str) -> StandIn:
            return StandIn.of(name, workload, self.unit, probability[name])

        options = _nested(settings.extension_options)
        if taken := sorted(options.keys() & _OPTIONS.keys() - {"verbose"}):
            raise InputError(f"--extension-option {taken[0]}: gridhedge's own options decide that")
        with _quiet():
            super().__init__(
                _OPTIONS | options,
                [name for names in self._names_by_rank for name in names],
                stand_in,
                mpicomm=form.ranks.comm,
                ph_converger=_Reviewer,
            )
            self.PH_Prep()
        self.mpicomm = form.ranks.metered(form.ranks.comm)
        self.comms["ROOT"] = form.ranks.metered(self.comms["ROOT"])
        self._extension_classes = [load_extension(given) for given in settings.extensions]

    def stand_ins(self) -> dict[str, float]:
        """Return the name and the probability of each stand-in on this rank."""
        return dict(zip(self._form.names, self._form.probability.tolist(), strict=True))

    def run(self) -> None:
        if self._extension_classes:
            self.options["defaultPHrho"] = float(np.median(self.rho() / self.unit**2))
            self._guard = self.extobject = Guard(self, self._extension_classes, _loud)
            self.extensions = Guard
        with _quiet():
            try:
                self.Iter0()
                self.iterk_loop()
            except Stopped:
                self._finish()
                raise
            except RuntimeError:
                self.rho()  # which names the extension, if mpi-sppy objects to one's rho
                raise
            self._finish()

    def plans(self) -> Floats:
        models = self.local_scenarios.values()
        return np.array([[v.value for v in model.plan.values()] for model in models]) / self.unit

    def average(self) -> Floats:
        own = self._read(next(iter(self.local_scenarios.values())), "xbars")
        return self._form.ranks.from_root(own / self.unit)

    def weights(self) -> Floats:
        return np.array([self._read(m, "W") for m in self.local_scenarios.values()]) * self.unit

    def rho(self) -> Floats:
        own = np.array([self._read(model, "rho") for model in self.local_scenarios.values()])
        return own * self.unit**2

    def set_weights(self, weights: Floats) -> None:
        for model, own in zip(self.local_scenarios.values(), weights, strict=True):
            self._write(model, "W", own / self.unit)

    def set_rho(self, rho: Floats) -> None:
        for model in self.local_scenarios.values():
            self._write(model, "rho", rho / self.unit**2)

    def _finish(self) -> None:
        if self._guard is not None:
            self._guard.post_everything()

    def _read(self, model: StandIn, name: str) -> Floats:
        # By key: the order of iteration is not the order of the variables.
        parameter = model._mpisppy_model.component(name)
        values = np.array([parameter[key].value for key in self._keys], float)
        if self._guard is not None:
            self._guard.check_numbers(name, values, model)
        return values

    def _write(self, model: StandIn, name: str, values: Floats) -> None:
        pairs = dict(zip(self._keys, values.tolist(), strict=True))
        model._mpisppy_model.component(name).store_values(pairs, check=False)

    def _calculate_scenario_ranks(self) -> None:
        """Give each subproblem to the rank that has its scenarios."""
        by_rank = self._names_by_rank
        owners = {name: rank for rank, names in enumerate(by_rank) for name in names}
        self.scenario_names_to_rank = {"ROOT": owners}
        self.local_scenario_names = by_rank[self.cylinder_rank]

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        if self._guard is not None and self._guard.is_in_hook:
            raise NeedsModelsError("it solves the subproblems itself")
        self._form.ranks.each(lambda: PH.solve_loop(self, *args, **kwargs))

    def solve_one(self, options: Any, name: str, model: StandIn, **_: Any) -> float:
        place, unit = self._place[name], self.unit
        if self._guard is not None:
            self._guard.pre_solve(model)
            self._guard.check_unchanged(model, options, is_proximal=self._PHIter > 0)
        plan = self._first_plans[place]
        if self._PHIter:
            weights, rho, average = (self._read(model, name) for name in ("W", "rho", "xbars"))
            terms = Terms(weights * unit, rho * unit**2, average / unit)
            plan = self._solve(place, terms)
        for variable, value in zip(model.plan.values(), (plan * unit).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        data = model._mpisppy_data
        data.scenario_feasible = data.solution_available = True
        data.outer_bound = data.inner_bound = np.nan  # mpi-sppy's own bounds are not kept
        if self._guard is not None:
            self._guard.post_solve(model, None)
        return 0.0

    def convergence_diff(self) -> float:
        return super().convergence_diff() if self._keys else 0.0

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise NeedsModelsError("it asks for the scenarios' objectives or second stages")

    def _nothing(self, *args: Any, **kwargs: Any) -> None:
        """Do nothing, since the stand-ins have no solver and no objective to prepare."""

    Eobjective = avg_min_max = post_solve_bound = write_tree_solution = _refuse
    _create_solvers = attach_PH_to_objective = _attach_PH_to_objective_after_iter0 = _nothing
    _check_prox_solver_capability = _reraise_as_prox_capability_error = _nothing


def _nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for key, value in dotted.items():
        *parents, last = key.split(".")
        table = options
        for parent in parents:
            if not isinstance(table := table.setdefault(parent, {}), dict):
                raise InputError(f"--extension-option {key}: {parent} has a value already")
        table[last] = dict(value) if isinstance(value, dict) else value
    return options


class _Reviewer(Converger):
    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    @property
    def conv(self) -> float:
        """The measure of convergence of mpi-sppy, which extensions read here."""
        return self._loop.conv

    def is_converged(self) -> bool:
        return self._loop.review()


class _Silent:
    def toc(self, *args: Any, **kwargs: Any) -> None:
        pass


@contextlib.contextmanager
def _printing_by(timer: Any) -> Iterator[None]:
    before, mpisppy.tt_timer = mpisppy.tt_timer, timer
    try:
        yield
    finally:
        mpisppy.tt_timer = before


def _quiet() -> contextlib.AbstractContextManager[None]:
    return _printing_by(_Silent())


def _loud(timer: Any = mpisppy.tt_timer) -> contextlib.AbstractContextManager[None]:
    return _printing_by(timer)
