"""Let one dataclass of options give a function its parameters, and a command its help."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
Options = TypeVar("Options")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Help:
    """Marks an option that the command line has too."""

    text: str
    metavar: str | None = None
    typed_as: Any = None  # on the command line, if not as in Python
    name: str | None = None  # if not the keyword with dashes


def declaration(parameter: inspect.Parameter) -> tuple[Any, Help | None]:
    """An option's type without its annotations, and its help."""
    notes = getattr(parameter.annotation, "__metadata__", ())
    kind = parameter.annotation.__origin__ if notes else parameter.annotation
    return kind, next((note for note in notes if isinstance(note, Help)), None)


def taking(
    options: Callable[P, Options],
) -> Callable[[Callable[[Options], Result]], Callable[P, Result]]:
    """The function is called as the class is, and receives the instance."""

    def decorate(function: Callable[[Options], Result]) -> Callable[P, Result]:
        @functools.wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> Result:
            return function(options(*arguments, **keywords))

        parameters, lines = [], [inspect.getdoc(function) or "", ""]
        for parameter in inspect.signature(options).parameters.values():
            kind, help = declaration(parameter)
            parameters.append(parameter.replace(annotation=kind))
            if help is not None:
                lines.append(f"{parameter.name}: {help.text}")
        signature = inspect.signature(function).replace(parameters=parameters)
        vars(call)["__signature__"], call.__doc__ = signature, "\n".join(lines)
        return call

    return decorate


def values_of(options: object, *groups: Any) -> dict[str, Any]:
    """The options that belong to these dataclasses."""
    return {each.name: getattr(options, each.name) for group in groups for each in fields(group)}
