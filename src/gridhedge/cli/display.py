"""Progress as a solve goes, and the summary of a plan at its end."""

import contextlib
import csv
import math
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from gridhedge.report.words import describe
from gridhedge.runtime.launch import launched
from gridhedge.runtime.progress import Progress, Report, showing_notes
from gridhedge.sheets.text import from_text
from gridhedge.store.run import Run

_HEADING = f"{'iteration':>9} {'lower bound':>16} {'upper bound':>16} {'gap':>10} {'seconds':>9}"
_INDICATORS = {
    "mean_price_fcfa_per_kwh": "mean price, {currency}/kWh",
    "average_cost_fcfa_per_kwh": "average cost, {currency}/kWh",
    "subsidy_rate_pct": "subsidy, %",
    "renewable_share_pct": "renewables, %",
    "peak_reduction_pct": "peak reduction, %",
    "unserved_pct": "unserved, %",
}
_OF_ZONES = ("average_cost_fcfa_per_kwh", "unserved_pct")
_MOST_VARIABLES = 12


def _line(progress: Progress) -> str:
    lower, upper = (
        f"{bound:.9g}" if math.isfinite(bound) else "-"
        for bound in (progress.lower_bound, progress.upper_bound)
    )
    gap = f"{100 * progress.gap:.3g} %" if progress.gap < 1 else "> 100 %"
    return f"{progress.iteration:>9} {lower:>16} {upper:>16} {gap:>10} {progress.seconds:>9.1f}"


@contextlib.contextmanager
def progress_display() -> Iterator[Report]:
    """One line that updates in a terminal, and a line for each iteration in a log."""
    # Open MPI gives its ranks a terminal even where their output goes to a log.
    if not sys.stdout.isatty() or launched():
        heading = [_HEADING]

        def log(progress: Progress) -> None:
            print(*heading, _line(progress), sep="\n", flush=True)
            heading.clear()

        with showing_notes(lambda note: print(note, flush=True)):
            yield log
        return

    from rich.console import Group
    from rich.live import Live
    from rich.spinner import Spinner

    spinner = Spinner("dots", "building the model")
    with Live(spinner, transient=True, refresh_per_second=8) as live:

        def update(progress: Progress) -> None:
            spinner.update(text=_line(progress))
            live.update(Group(f"  {_HEADING}", spinner))

        with showing_notes(lambda note: spinner.update(text=note)):
            yield update


def show_run(run: Run) -> None:
    if (launcher := launched()) and launcher[2] > 0:
        return
    summary = run.summary
    print("", *describe(run), "", sep="\n")
    if summary["model"] is None:
        plan = list(run.plan.items())
        for name, value in plan[:_MOST_VARIABLES]:
            print(f"{name} = {value:.6g}")
        if len(plan) > _MOST_VARIABLES:
            print(f"and {len(plan) - _MOST_VARIABLES} more in plan.json")
    else:
        _show_case_plan(run.folder, summary["objective_unit"].removeprefix("million "))
    print(f"\nFiles are in {run.folder}")


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)


def _show_case_plan(folder: Path, currency: str) -> None:
    """Capacity is summed over any zones, and is the expectation over any tree."""
    chance = {}
    if (folder / "policy.csv").exists():
        chance = {row["node"]: float(row["probability"]) for row in _rows(folder / "policy.csv")}

    def totals(table: str, label: str, column: str) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for row in _rows(folder / f"{table}.csv") if (folder / f"{table}.csv").exists() else ():
            name = f"{from_text(row[label])}, {row.get('unit', 'MW')}"
            found[name][row["period"]] += chance.get(row.get("node", ""), 1) * float(row[column])
        return found

    capacity = totals("capacity", "technology", "installed")
    added = totals("line_capacity", "line", "added_mw")
    hours = list(_rows(folder / "tariff.csv"))
    years = sorted({row["period"] for row in hours})
    tariff = {
        f"{end} price, {currency}/kWh": {
            year: pick(float(h[f"{end}_price_fcfa_per_kwh"]) for h in hours if h["period"] == year)
            for year in years
        }
        for end, pick in (("lowest", min), ("highest", max))
    }
    expected: dict[str, dict[str, float]] = defaultdict(dict)
    periods = list(_rows(folder / "expected.csv"))
    for column in _OF_ZONES if "zone" in periods[0] else _INDICATORS:
        for row in periods:
            label = _INDICATORS[column].format(currency=currency)
            label = f"{from_text(row['zone'])}: {label}" if "zone" in row else label
            expected[label][row["period"]] = float(row[column] or "nan")
    width = max(map(len, [*capacity, *added, *tariff, *expected])) + 2
    mean = ", expected" * bool(chance)
    _show_table(f"Installed{mean}", capacity, years, width, 0)
    if added:
        _show_table(f"Added to lines{mean}", added, years, width, 0)
    _show_table("Tariff allows", tariff, years, width, 1)
    _show_table("Expected", expected, years, width, 1)


def _show_table(
    title: str,
    rows: Mapping[str, Mapping[str, float]],
    years: Sequence[str],
    width: int,
    digits: int,
) -> None:
    print(f"{title:<{width}}" + "".join(f"{year:>8}" for year in years))
    for label, values in rows.items():
        small = "%" not in label and 0 < max(values.values()) < 10
        cells = (f"{values[year]:>z8,.{digits + 2 * small}f}" for year in years)
        print(f"  {label:<{width - 2}}" + "".join(cells))
