"""Give a command the options that a dataclass declares, and notice those that are repeated."""

import copy
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gridhedge.errors import InputError
from gridhedge.jobs.declaring import Help, declaration
from gridhedge.runtime.launch import launched

STOPPED = 3  # the exit code of a solve that a limit or a signal has ended
_PAIRS = {
    "overrides": "--set",
    "extension_options": "--extension-option",
    "settings": "--setting",
}  # of KEY=VALUE
# These may be repeated, and take one value for each KEY.
_KEYED = (*_PAIRS.values(), "--constant", "--capacity", "--season", "--file-zone", "--where")
# What is read.
_INPUTS = ("--module", "--smps", "--stoch", "--pypsa", "--case", "--problems", "--suite")
Command = Callable[..., int | None]


def say(text: str) -> None:
    print(text, flush=True)


class CheckedCommand(TyperCommand):
    """Refuses a second input file. Of other repeated options the last counts, with a warning.

    Job scripts override their own options by appending the user's.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [each for each in self.params if each.param_type_name == "option"]
        parser = self.make_parser(ctx)
        for option in options:
            collecting: Any = copy.copy(option)
            collecting.multiple = True
            collecting.add_to_parser(parser, ctx)
        given = parser.parse_args(list(args))[0]
        for option in options:
            flag, values = option.opts[0], given.get(option.name or "") or []
            if not option.multiple:
                _check_repeats("/".join([flag, *option.secondary_opts]), values)
            elif flag in _KEYED:
                pairs = [[part.strip() for part in text.partition("=")] for text in values]
                for key in dict.fromkeys(key for key, _, _ in pairs):
                    _check_repeats(f"{flag} {key}", [value for k, _, value in pairs if k == key])
        return super().parse_args(ctx, args)


def _check_repeats(flag: str, values: list[Any]) -> None:
    if len(set(values)) < 2:
        return
    repeat = f"{flag} is given more than once ({', '.join(map(str, values))})"
    if flag in _INPUTS:
        raise InputError(f"{repeat}, and a command takes one; run it once for each")
    if (launched() or ("", 1, 0))[2] == 0:
        print(f"warning: {repeat}; the last one counts", file=sys.stderr, flush=True)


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
