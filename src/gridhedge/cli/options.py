"""Give a command the options that a dataclass declares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from gridhedge.jobs.declaring import Help, declaration

STOPPED = 3  # the exit code of a solve that a limit or a signal has ended
_PAIRS = {"overrides": "--set", "extension_options": "--extension-option"}  # of KEY=VALUE
Command = Callable[..., int | None]


def say(text: str) -> None:
    print(text, flush=True)


def command(options: type) -> Callable[[Command], Command]:
    """The function receives them by keyword, in the form that the Python function takes."""
    declared = inspect.signature(options).parameters

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def call(context: typer.Context, **given: Any) -> int | None:
            values = {name: _for_python(declared[name], value) for name, value in given.items()}
            for name in given:
                source = context.get_parameter_source(name)
                if (
                    isinstance(declared[name].default, tuple)
                    and source
                    and source.name == "DEFAULT"
                ):
                    del values[name]  # so that the function can tell that it was not given
            if "module_args" in declared:
                values["module_args"] = context.obj
            return function(**values)

        shown = [
            inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
        ]
        for parameter in declared.values():
            kind, help = declaration(parameter)
            if help is not None:
                shown.append(_for_typer(parameter, help.typed_as or kind, help))
        vars(call)["__signature__"] = inspect.Signature(shown)
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
        return call

    return decorate


def _for_typer(parameter: inspect.Parameter, kind: Any, help: Help) -> inspect.Parameter:
    if parameter.kind is inspect.Parameter.KEYWORD_ONLY:
        name = help.name or "--" + parameter.name.replace("_", "-")
        note = typer.Option(name, help=help.text, metavar=help.metavar)
    else:
        note = typer.Argument(help=help.text, metavar=help.metavar)
    default = parameter.default
    if isinstance(default, tuple):
        default = ",".join(map(str, default)) or None
    return parameter.replace(
        kind=inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[kind, note], default=default
    )


def _for_python(parameter: inspect.Parameter, value: Any) -> Any:
    """A tuple is typed with commas, or as an option that is repeated."""
    if flag := _PAIRS.get(parameter.name):
        from gridhedge.power.case.files import parse_overrides

        return parse_overrides(value or (), flag)
    if isinstance(parameter.default, tuple):
        return tuple(value.split(",") if isinstance(value, str) else value or ())
    return value
