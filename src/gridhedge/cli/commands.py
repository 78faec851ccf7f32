"""All commands. Each imports what it needs when it runs, so that --help is quick."""

from typing import Annotated

import typer

from gridhedge.cli import cases, plans, studies
from gridhedge.cli.options import CheckedCommand

app = typer.Typer(
    help="Plan power capacity and electricity tariffs under uncertainty, with a proven gap.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gridhedge {version('gridhedge')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Typer takes the options that belong to no command from this signature."""


for command in (
    plans.solve,
    plans.evaluate,
    plans.compare,
    plans.export,
    cases.init,
    cases.check,
    cases.days,
    studies.study,
    studies.benchmark,
    studies.run,
    studies.doctor,
):
    app.command(cls=CheckedCommand)(command)
