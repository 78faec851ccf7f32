"""Call a user's functions as mpi-sppy's `generic_cylinders` does. Checked against 0.14.

Each option and hook of that driver is honoured, refused, or named in a warning.
"""

import contextlib
import dis
import io
import math
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from gridhedge.errors import GridhedgeError, InputError

with contextlib.redirect_stdout(io.StringIO()):  # importing it prints a line
    from mpisppy.generic.parsing import parse_args
    from mpisppy.utils.config import Config
    from mpisppy.utils.cvar import cvar_scenario_creator

ELSEWHERE = "No method of gridhedge can solve that; mpi-sppy's own generic_cylinders can"

_REFUSED_OPTIONS = {
    "cc_indicator_var": "adds a chance constraint, which joins all scenarios",
    "admm": "makes the scenarios parts of one consensus problem",
    "stoch_admm": "makes the scenarios parts of one consensus problem",
    "unpickle_scenarios_dir": "takes the scenarios from pickles, and not from the module",
    "unpickle_bundles_dir": "takes the scenarios from pickles, and not from the module",
    "pre_pickle_function": "changes the scenarios on their way into pickles",
}
# These get mpi-sppy's own solver objects, through which they may change anything.
_CALLBACKS = ("ef_dict_callback", "hub_and_spoke_dict_callback")
# These steer mpi-sppy's algorithms, or write its output.
_IDLE_HOOKS = (
    "_rho_setter",
    "id_fix_list_fct",
    "average_scenario_creator",
    "feasible_xhat_creator",
    "custom_writer",
    "first_stage_solution_writer",
    "tree_solution_writer",
    "ef_root_nonants_solution_writer",
    "ef_tree_solution_writer",
)


@dataclass(frozen=True)
class UsersCode:
    """How messages name a user's module or function, and the imports that it runs under."""

    name: str
    short_name: str  # for warnings, which a run stores
    file: Path | None
    imports: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext

    @contextlib.contextmanager
    def running(self, when: str) -> Iterator[None]:
        """Turn a failure in the user's code into a message that says where it happened."""
        try:
            with self.imports():
                yield
        except GridhedgeError as error:
            raise InputError(f"{self.name}, {when}: {error}") from None
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = self.file and self.file.resolve()
            lines = [f", line {f.lineno}" for f in frames if Path(f.filename).resolve() == own]
            place = f"{self.name}{''.join(lines[-1:])}, {when}"
            raise InputError(f"{place}: {type(error).__name__}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class Creator:
    """A function from a scenario's name to its Pyomo model, with the names and any hooks."""

    code: UsersCode
    names: Sequence[str]
    create: Callable[[str], Any]
    variables: Mapping[str, Any]  # those that it can see, among which may be a random stream
    denouement: Callable[[int, str, Any], object] | None
    rho_setter: Callable[[Any], Any] | None
    unused: Callable[[bool], list[str]]  # see `Driver.unused`
    default_rho: Callable[[], float | None] = lambda: None
    match_by_position: bool = False  # the scenarios' first-stage variables, if their names differ
    notes: Sequence[str] = ()  # warnings


class Driver:
    """Call a module's functions with its options applied, as mpi-sppy's driver would."""

    def __init__(self, module: ModuleType, count: int | None, arguments: Sequence[str]) -> None:
        self.notes: list[str] = []
        self._cfg = cfg = self._parse(module, count, arguments)
        _refuse_options(cfg)
        # Pyomo marks each value that is read. What the parser has read does not count.
        self._given = [value for value in cfg.user_values() if value is not cfg]
        for value in self._given:
            value._userAccessed = False

        self.count = self._count(count)
        self.match_by_position = bool(cfg.turn_off_names_check)
        self.holder = module
        if hasattr(module, "get_mpisppy_helper_object"):
            self.holder = module.get_mpisppy_helper_object(cfg)
        for needed in ("scenario_creator", "scenario_names_creator"):
            if not hasattr(self.holder, needed):
                raise InputError(f"it has no function {needed}")
        self._idle_hooks = self._check_hooks()
        self.rho_setter = getattr(self.holder, "_rho_setter", None)
        denouement = getattr(self.holder, "scenario_denouement", None)
        self.denouement = denouement if _acts(denouement) else None
        self.keywords: dict[str, Any] = {}
        if hasattr(self.holder, "kw_creator"):
            self.keywords = self.holder.kw_creator(cfg) or {}
        self._create = self.holder.scenario_creator
        if cfg.cvar:
            self._create = cvar_scenario_creator(
                self._create,
                cvar_weight=cfg.cvar_weight,
                cvar_alpha=cfg.cvar_alpha,
                cvar_mean_weight=cfg.cvar_mean_weight,
            )

    def names(self, skip: int) -> list[str]:
        later = {"start": skip} if skip else {}
        names = [str(name) for name in self.holder.scenario_names_creator(self.count, **later)]
        if not names or len(set(names)) < len(names):
            raise InputError("it must return at least one name, and no name twice")
        return names

    def create(self, name: str) -> Any:
        return self._create(name, **self.keywords)

    def unused(self, reads_rho: bool) -> list[str]:
        """Return the hooks that are never called, and the options that nothing has read so far."""
        unread = [_flag(value.name()) for value in self._given if not value._userAccessed]
        used = ["--config-file", *(["--default-rho", "_rho_setter"] if reads_rho else [])]
        return [name for name in unread + self._idle_hooks if name not in used]

    def default_rho(self) -> float | None:
        if (rho := self._cfg.get("default_rho")) is not None and not 0 < rho < float("inf"):
            raise InputError(f"--default-rho is {rho:g}; it must be positive")
        return rho

    def _parse(self, module: ModuleType, count: int | None, arguments: Sequence[str]) -> Any:
        def add_options(cfg: Any) -> None:
            configs.append(cfg)
            if hasattr(module, "inparser_adder"):
                module.inparser_adder(cfg)
            cfg.add_to_config("ignore_callbacks", "its callbacks change no problem", bool, False)

        configs: list[Any] = []
        add_options(own := Config())
        flags = [word.partition("=")[0] for word in arguments if word.startswith("--")]
        for flag in sorted({flag for flag in flags if flags.count(flag) > 1}):
            self.notes.append(f"{flag} is given more than once, and the last one counts")
        if count is not None and "num_scens" in own:
            if "--num-scens" in flags:
                self.notes.append(f"--scenarios {count} takes the place of --num-scens")
            arguments = [*arguments, "--num-scens", str(count)]
        complaint, saved = io.StringIO(), sys.argv
        sys.argv = ["module", *arguments]
        try:
            with contextlib.redirect_stderr(complaint):
                return parse_args(SimpleNamespace(inparser_adder=add_options))
        except SystemExit:
            cause = complaint.getvalue().rpartition("error: ")[2].strip()
            if "required" in cause:
                cause = cause.replace("--num-scens", "--scenarios")
            raise InputError(f"its options: {cause or 'they are listed above'}") from None
        except ValueError:  # mpi-sppy may advise an option that would not lift our own refusal
            _refuse_options(configs[-1])
            raise
        finally:
            sys.argv = saved

    def _count(self, asked: int | None) -> int | None:
        factors = self._cfg.get("branching_factors") or ()
        branches, own = math.prod(factors) if factors else None, self._cfg.get("num_scens")
        if len(factors) > 1 and asked not in (None, branches):
            raise InputError(
                f"--scenarios {asked}: its branching factors give {branches} scenarios"
            )
        if asked and branches not in (None, asked):
            self.notes.append(f"--scenarios {asked} takes the place of --branching-factors")
        return asked or branches or own

    def _check_hooks(self) -> list[str]:
        """Return the hooks that will not be called, and refuse one that may change the problem."""
        idle = (*_CALLBACKS, *_IDLE_HOOKS)
        hooks = [hook for hook in idle if _acts(getattr(self.holder, hook, None))]
        if hooks and hooks[0] in _CALLBACKS and not self._cfg.ignore_callbacks:
            raise InputError(
                f"its {hooks[0]} may change the problem inside mpi-sppy's own solve, which "
                "gridhedge does not run. If it only steers that solve, add -- --ignore-callbacks; "
                "otherwise use mpi-sppy's generic_cylinders"
            )
        return hooks


def _refuse_options(cfg: Any) -> None:
    for name, effect in _REFUSED_OPTIONS.items():
        if cfg.get(name):
            raise InputError(f"its option {_flag(name)} {effect}. {ELSEWHERE}")
    if cfg.get("user_defined_extensions"):
        raise InputError(
            "its option --user-defined-extensions is not read. `gridhedge solve --method ph` runs "
            "extensions, which are named before the two dashes with --extension FILE.py:CLASS"
        )


def _acts(hook: Any) -> bool:
    """Return whether a hook does anything. Most modules have an empty `scenario_denouement`."""
    if not hasattr(hook, "__code__"):
        return hook is not None
    steps = (step.opname for step in dis.get_instructions(hook))
    return any(step.startswith(("CALL", "STORE", "DELETE", "RAISE")) for step in steps)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
