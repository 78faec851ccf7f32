"""A problem as a recipe, and its constructors from a creator, from SMPS files and from a case."""

import contextlib
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhedge.errors import InputError
from gridhedge.jobs.options import ProblemOptions
from gridhedge.jobs.specs import make_spec
from gridhedge.power.case import AnyCase
from gridhedge.smps.files import find_files
from gridhedge.store.spec import Spec

if TYPE_CHECKING:  # these start MPI
    from gridhedge.jobs.problems import AnyProblem
    from gridhedge.runtime.mpi import Ranks


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A problem for `solve_problem`: a recipe that is built anew at each solve.

    Make one with `from_creator`, `from_arrays`, `from_tree`, `from_smps`, `from_pypsa` or
    `from_case`.
    """

    _title: str
    _spec: Spec
    # Builds what the spec cannot name, given a preferred order of the first stage.
    _build: "Callable[[Ranks, Sequence[str]], AnyProblem] | None" = None
    _case_folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Problem: {self._title}>"


def from_creator(
    scenario_creator: Callable[..., Any],
    names: Iterable[Any],
    *,
    scenario_denouement: Callable[[int, Any, Any], object] | None = None,
    _rho_setter: Callable[[Any], Any] | None = None,
    **keywords: Any,
) -> Problem:
    """Return the problem of a function that builds each scenario's Pyomo model, as for mpi-sppy.

    Parameters
    ----------
    scenario_creator : callable
        ``scenario_creator(name, **keywords)`` returns a linear model whose first stage is declared
        by `attach_root_node`, or whose path through a tree is in `_mpisppy_node_list`. Scenarios
        are equally likely unless it sets `_mpisppy_probability`. It must build the same model for
        a name each time.
    names : iterable
        The scenarios' names. Results know each by ``str(name)``.
    scenario_denouement : callable, optional
        ``scenario_denouement(rank, name, model)`` gets each solved model, on the rank that has it.
        An importing Suffix named `dual` is filled.
    _rho_setter : callable, optional
        ``_rho_setter(model)`` returns pairs of ``id(variable)`` and rho, for progressive hedging.
    **keywords
        These are passed to the creator. They are not copied.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from mpisppy.utils.sputils import attach_root_node
    >>> def newsvendor(name, price):
    ...     m = pyo.ConcreteModel()
    ...     m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    ...     m.meet = pyo.Constraint(expr=m.x + m.y >= {"low": 10, "high": 30}[name])
    ...     m.cost = pyo.Objective(expr=price * m.x + 10 * m.y)
    ...     attach_root_node(m, price * m.x, [m.x])
    ...     return m
    >>> problem = gridhedge.from_creator(newsvendor, ["low", "high"], price=3)
    >>> gridhedge.solve_problem(problem).plan.to_dict()
    {'x': 30.0}
    """
    hooks = {"scenario_denouement": scenario_denouement, "_rho_setter": _rho_setter}
    hooks = {role: hook for role, hook in hooks.items() if hook is not None}
    for role, given in ({"scenario_creator": scenario_creator} | hooks).items():
        if not callable(given):
            raise InputError(f"from_creator, {role}: give a function, not {type(given).__name__}")
    own = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else names
    by_name = dict(zip(checked_names(own, "from_creator, names"), own, strict=True))
    recipe = _CreatorRecipe(scenario_creator, by_name, keywords, scenario_denouement, _rho_setter)
    title = f"{recipe.title}, {len(by_name):,} scenarios"
    return Problem(title, Spec(built_by="from_creator"), recipe.build)


def from_smps(
    path: str | Path,
    *,
    stoch: str | Path | None = None,
    scenarios: int | None = None,
    seed: int = 0,
    maximise: bool = False,
) -> Problem:
    """Return the problem in SMPS files, which are read at each solve.

    Parameters
    ----------
    path : str or Path
        A .smps list, a folder, or a core file with its time and stoch files beside it.
    stoch : str or Path, optional
        Another stoch file.
    scenarios : int, optional
        Sample so many scenarios. By default every scenario is taken.
    seed : int, default 0
        The sample's seed. A larger sample starts with the scenarios of a smaller one.
    maximise : bool, default False
        Maximise, where the core file gives no sense.

    Returns
    -------
    Problem

    Examples
    --------
    >>> path = gridhedge.export_mps(model="m0", out="senegal.smps")
    >>> gridhedge.solve_problem(gridhedge.from_smps(path)).status
    'converged'
    """
    for role, given in (("path", path), ("stoch", stoch or "")):
        if not isinstance(given, str | Path):
            raise InputError(f"from_smps, {role}: give a file's name, not {type(given).__name__}")
    count = "paper" if scenarios is None else scenarios
    spec = make_spec(
        ProblemOptions(smps=path, stoch=stoch, scenarios=count, seed=seed, maximise=maximise)
    )
    assert spec.smps is not None
    find_files(spec.smps.path, spec.smps.stoch)
    sample = f", {spec.sample_size:,} sampled scenarios" if spec.sample_size else ""
    return Problem(spec.smps.path.name + sample, spec)


def from_case(
    case: AnyCase | str | Path | None = None,
    *,
    model: str = "m2",
    scenarios: int | str = "paper",
    seed: int = 0,
    reduce: int | None = None,
    tree: str | Mapping[int, int] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Problem:
    """Return the problem of planning a case's capacity and tariffs. The case is read at once.

    Parameters
    ----------
    case : Case, str or Path, optional
        A loaded case or its folder. The default is the built-in Senegal.
    model : {"m0", "m1", "m2"}, default "m2"
        The configuration.
    scenarios : int or str, default "paper"
        The case's named scenarios, only the ``"central"`` one, or so many sampled ones.
    seed : int, default 0
        The sample's seed.
    reduce : int, optional
        Keep only so many of the scenarios, weighted to stand for all.
    tree : str or dict, optional
        Let the plan adapt, as ``"2030:3,2040:2"`` or ``{2030: 3, 2040: 2}``: see ``--tree``.
    overrides : dict, optional
        Values of the case by their dotted keys, as for ``--set``.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = gridhedge.from_case(model="m0", overrides={"time.discount_rate": 0.05})
    >>> gridhedge.solve_problem(problem).status
    'converged'
    """
    if not isinstance(case, AnyCase | str | Path | None):
        raise InputError(f"from_case, case: give a Case or its folder, not {type(case).__name__}")
    spec = make_spec(
        ProblemOptions(
            case,
            model=model,
            scenarios=scenarios,
            seed=seed,
            reduce=reduce,
            tree=tree,
            overrides=overrides,
        )
    )
    assert spec.case is not None
    folder = Path(case).absolute() if isinstance(case, str | Path) else None
    title = f"{spec.case.name}, {spec.model}, {spec.count:,} scenarios"
    return Problem(title, spec, _case_folder=folder)


def checked_names(names: Any, place: str) -> list[str]:
    """Return the names as strings, if there are any and all differ."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{place}: give a list of names, not {names!r}")
    own = list(map(str, names))
    if not own:
        raise InputError(f"{place}: there are none, and at least one is needed")
    if len(set(own)) < len(own):
        raise InputError(f"{place}: {Counter(own).most_common(1)[0][0]} is given twice")
    return own


@dataclass(frozen=True)
class _CreatorRecipe:
    function: Callable[..., Any]
    names: Mapping[str, Any]  # as they were given, by their strings
    keywords: Mapping[str, Any]
    denouement: Callable[[int, Any, Any], object] | None
    rho_setter: Callable[[Any], Any] | None

    @property
    def title(self) -> str:
        inner = _unwrapped(self.function)[0]
        return getattr(inner, "__name__", "scenario_creator")

    def build(self, ranks: "Ranks", order: Sequence[str]) -> "AnyProblem":
        from gridhedge.solve.sources.creator import CreatorProblem
        from gridhedge.solve.sources.driver import Creator, UsersCode

        inner, variables = _unwrapped(self.function)
        file = Path(inner.__code__.co_filename) if hasattr(inner, "__code__") else None
        hook, idle = self.denouement, ["_rho_setter"] if self.rho_setter else []
        creator = Creator(
            code=UsersCode(self.title, self.title, file),
            names=list(self.names),
            create=lambda name: self.function(self.names[name], **self.keywords),
            variables=variables | dict(self.keywords),
            denouement=hook and (lambda rank, name, model: hook(rank, self.names[name], model)),
            rho_setter=self.rho_setter,
            unused=lambda reads_rho: [] if reads_rho else idle,
        )
        return CreatorProblem(creator, ranks, order)


def _unwrapped(given: Any) -> tuple[Any, dict[str, Any]]:
    """Return the function inside a partial, a method or a callable object, and what it can see."""
    variables: dict[str, Any] = {}
    while isinstance(given := inspect.unwrap(given), functools.partial):
        given, variables = given.func, given.keywords | variables
    if not inspect.isroutine(given):
        given = given.__call__
    variables |= getattr(getattr(given, "__self__", None), "__dict__", {})
    cells = getattr(given, "__closure__", None) or ()
    for name, cell in zip(given.__code__.co_freevars if cells else (), cells, strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            variables[name] = cell.cell_contents
    return given, getattr(given, "__globals__", {}) | variables
