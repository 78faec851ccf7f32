"""The commands that make and check a case."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridhedge.cli import options as o
from gridhedge.jobs.options import CASE_HELP, Overrides


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[
        str,
        Option(
            metavar="senegal|island|wapp",
            help="The island is tiny and made up. wapp is Senegal and five neighbours, as zones.",
        ),
    ] = "senegal",
    xlsx: Annotated[bool, Option("--xlsx", help="Write the tables as Excel workbooks.")] = False,
) -> None:
    """Write an editable, commented copy of a built-in case."""
    from gridhedge.power.case.start import init_case

    init_case(folder, example, xlsx)
    print(f"Wrote {folder}. Edit case.toml and the tables, then run: gridhedge check {folder}")


@dataclass(frozen=True)
class _CheckOptions:
    case: Annotated[Path | None, CASE_HELP] = None
    _: KW_ONLY
    overrides: Overrides = None


@o.command(_CheckOptions)
def check(case: Path | None, overrides: dict[str, Any]) -> None:
    """Report the faults, doubtful units and size of a case."""
    from gridhedge.power.inspection import inspect_case

    for line in inspect_case(case, overrides):
        o.say(line)


def days(
    file: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="CSV, xlsx or EPW: a year or more of hours, or weighted days."
        ),
    ],
    case: Annotated[Path, Option("--case", metavar="CASE", help="The case folder to change.")],
    count: Annotated[int | None, Option("--days", metavar="N", help="Days to keep.")] = None,
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=[FILE:]NAME",
            help="Your name for a column, such as load=Charge. May be repeated.",
        ),
    ] = None,
    constant: Annotated[
        list[str] | None, Option(metavar="ROLE=VALUE", help="One value for a series that you lack.")
    ] = None,
    capacity: Annotated[
        list[str] | None,
        Option(metavar="ROLE=MW", help="Divide output by this, for a capacity factor."),
    ] = None,
    season: Annotated[
        list[str] | None,
        Option(metavar="NAME=MONTHS", help="Keep seasons apart, such as wet=6-10 and dry=11-5."),
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    hour_ending: Annotated[
        bool | None,
        Option(
            "--hour-ending/--hour-starting", help="What a time marks, if its file does not say."
        ),
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The system's zone, such as Europe/Paris.")
    ] = None,
    utc: Annotated[bool, Option("--utc", help="Times without an offset are in UTC.")] = False,
    file_zone: Annotated[
        list[str] | None,
        Option(metavar="FILE=ZONE", help="The zone of one file's times, such as sun.csv=UTC."),
    ] = None,
    drop_incomplete_days: Annotated[
        bool, Option("--drop-incomplete-days", help="Leave out days that have gaps.")
    ] = False,
    drop_spikes: Annotated[
        bool, Option("--drop-spikes", help="Leave out days that have a spike in load.")
    ] = False,
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="How to read 1,234 or 1.234.")
    ] = None,
    encoding: Annotated[str | None, Option(help="Code page of a file that is not Unicode.")] = None,
    sheet: Annotated[str | None, Option(help="Read only these sheets, such as 2022,2023.")] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="[FILE:]COLUMN=VALUE", help="Read only these rows, such as zone=north."),
    ] = None,
    keep_growth: Annotated[
        bool, Option("--keep-growth", help="Do not bring several years of load to one level.")
    ] = False,
) -> None:
    """Put representative days from your hourly series into a case."""
    from gridhedge.power.case.files import parse_pairs
    from gridhedge.power.days.command import put_days
    from gridhedge.power.days.reading import DaysOptions
    from gridhedge.report.days_fit import keep_fit
    from gridhedge.sheets.reader import ReadOptions

    columns: dict[str, list[str]] = {}  # a role may have a column in each of several files
    for text in column or ():
        for role, name in parse_pairs("--column", [text]).items():
            columns.setdefault(role, []).append(name)
    options = DaysOptions(
        count=count,
        columns=columns,
        constants=parse_pairs("--constant", constant or ()),
        capacities=parse_pairs("--capacity", capacity or ()),
        seasons=parse_pairs("--season", season or ()),
        reading=ReadOptions(decimal, encoding, sheet),
        day_first=day_first,
        ends_interval=hour_ending,
        timezone=timezone,
        utc=utc,
        file_zones=parse_pairs("--file-zone", file_zone or ()),
        drop_incomplete=drop_incomplete_days,
        drop_spikes=drop_spikes,
        where=parse_pairs("--where", where or ()),
        keep_growth=keep_growth,
    )
    put_days(file, case, options, o.say, keep_fit)
