"""All commands. Each imports what it needs when it runs, so that --help is quick."""

import typer

from gridhedge.cli import cases, plans, studies

app = typer.Typer(
    help="Plan power capacity and electricity tariffs under uncertainty, with a proven gap.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(plans.solve, plans.evaluate, plans.export),
    *(cases.init, cases.check, cases.days),
    *(studies.study, studies.benchmark, studies.run, studies.doctor),
):
    app.command()(command)
