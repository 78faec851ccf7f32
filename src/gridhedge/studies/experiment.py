"""An experiment file: commands to run in turn, each with its options."""

import inspect
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from gridhedge.errors import InputError
from gridhedge.power.case.files import read_toml
from gridhedge.store.run import Run, load_run
from gridhedge.studies.kept.steps import check_step

_COMMANDS = {
    "solve": ("gridhedge.api", "solve_case"),
    "evaluate": ("gridhedge.api", "evaluate_plan"),
    "study": ("gridhedge.studies.study", "run_study"),
    "benchmark": ("gridhedge.studies.benchmark", "run_benchmark"),
}
_PROBLEMS = "{problems}/"
_LISTS = ("module", "smps", "pypsa")  # of which a benchmark takes several


def run_experiment(
    path: Path, out: Path | None, say: Callable[[str], None], problems: Path | None = None
) -> bool:
    """Check every step, then run those not finished before. True if all reached their gap."""
    values = read_toml(path)
    if unknown := sorted(set(values) - {"format_version", "description", "defaults", "step"}):
        raise InputError(f"{path}, {unknown[0]}: unknown key")
    if values.get("format_version") != 1:
        raise InputError(f"{path}, format_version: this gridhedge reads version 1")
    listed, defaults = values.get("step"), values.get("defaults", {})
    if not isinstance(listed, list) or not all(isinstance(s, dict) for s in (*listed, defaults)):
        raise InputError(f"{path}: it needs [[step]] tables, and may have one [defaults] table")
    folder = out or Path("out", path.stem)
    steps = [_step(path, n, defaults | step, folder, problems) for n, step in enumerate(listed, 1)]

    all_reached = True
    for number, (function, options) in enumerate(steps, 1):
        say(f"Step {number} of {len(steps)}: {options['out']}")
        try:
            result = _carry_out(function, options, say)
        except InputError as error:
            raise InputError(f"{path}, step {number}: {error}") from None
        if isinstance(result, Run):
            say(f"{result.status}, objective {result.objective:,.9g}")
            all_reached &= result.status in ("converged", "evaluated")
    say(f"Files are in {folder}")
    return all_reached


def _carry_out(
    function: Callable[..., Any], options: dict[str, Any], say: Callable[[str], None]
) -> Any:
    """Run a step, or return its stored run. A study and a benchmark check their own folders."""
    if "say" in inspect.signature(function).parameters:
        return function(**options | {"say": say})
    if options.get("overwrite") or not (options["out"] / "summary.json").exists():
        return function(**options)
    check_step(run := load_run(options["out"]), options)
    if run.status == "interrupted":
        return function(**options | {"resume": True})
    say("finished before")
    return run


def _step(
    path: Path, number: int, step: dict[str, Any], folder: Path, problems: Path | None
) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Inputs are relative to the file or to `problems`, and results to the experiment's folder."""
    place, options = f"{path}, step {number}", dict(step)
    if not isinstance(command := options.pop("command", None), str) or command not in _COMMANDS:
        raise InputError(f"{place}, command: give one of {', '.join(_COMMANDS)}, not {command!r}")
    home, name = _COMMANDS[command]
    function = getattr(import_module(home), name)
    if "set" in options:
        options["overrides"] = _dotted(options.get("overrides", {})) | _dotted(options.pop("set"))
    options.setdefault("out", ".")
    for key, base in (
        ("case", path.parent),
        ("module", path.parent),
        ("smps", path.parent),
        ("stoch", path.parent),
        ("pypsa", path.parent),
        ("suite", path.parent),
        ("out", folder),
        ("run", folder),
    ):
        if isinstance(given := options.get(key), list) and command == "benchmark" and key in _LISTS:
            options[key] = [_path(f"{place}, {key}", each, base, problems) for each in given]
        elif given is not None:
            options[key] = _path(f"{place}, {key}", given, base, problems)
    try:
        inspect.signature(function).bind(**options)
    except TypeError as error:
        raise InputError(f"{place}: {command} {error}") from None
    return function, options


def _path(place: str, given: object, base: Path, problems: Path | None) -> Path:
    if not (name := str(given)).startswith(_PROBLEMS):
        return base / name
    if problems is None:
        raise InputError(f"{place}: say where {_PROBLEMS} is, with --problems DIR")
    if not (path := problems / name.removeprefix(_PROBLEMS)).exists():
        raise InputError(f"{place}: there is no {path}")
    return path


def _dotted(table: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(table, dict):
        return {prefix[:-1]: table}
    return {
        k: v for key, value in table.items() for k, v in _dotted(value, f"{prefix}{key}.").items()
    }
