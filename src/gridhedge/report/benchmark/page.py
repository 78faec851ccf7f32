"""Put a benchmark's tables and figures together, as a page and as files for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gridhedge.report.benchmark import figures, summaries, tables
from gridhedge.report.benchmark.findings import findings
from gridhedge.report.benchmark.names import styles
from gridhedge.report.chart import Chart
from gridhedge.report.latex import latex_tables
from gridhedge.report.page import Page, Section, Table

Problems = Mapping[str, Mapping[str, Any]]  # the settings of each, by its name
_NOTES = (
    "Each cell is a fresh process, timed from start to exit. Memory is the peak, summed over "
    "ranks. CPU time includes the waiting of ranks for each other. The extensive form uses open "
    "solvers unless its settings name another. Stock mpi-sppy needs three processes at least. "
    "SCIP and stock L-shaped read the scenarios as SMPS, and gridhedge evaluates their plans."
)
_OF_PYPSA = (
    "PyPSA runs HiPO to its default tolerance, without crossover, and gridhedge evaluates "
    "its plan. Its bound is its objective, which is not verified."
)


def benchmark_files(
    cells: pd.DataFrame, problems: Problems, crossed: Sequence[str]
) -> dict[str, bytes]:
    """Return the content of the page, of the LaTeX tables and of the figures, by their paths."""
    medians = summaries.medians(cells)
    crossovers, machine = summaries.crossovers(medians), list(_machine(cells))
    sections = list(_sections(cells, medians, crossovers))
    parts = [part for section in sections for part in section.parts]
    notes = [_NOTES, *[_OF_PYPSA] * ("pypsa-hipo" in set(cells.method))]
    page = Page(
        "Decomposition against the extensive form",
        _subtitle(cells, problems),
        findings(cells, medians, crossovers),
        [
            *sections,
            Section("Every cell", [tables.every_cell(cells)]),
            Section("Machine", [*machine, *notes]),
        ],
        [f"Bounds cross, so one of them is false: {text}." for text in crossed],
    )
    shown = [part for part in parts if isinstance(part, Table)]
    files = {
        "report.html": page.html().encode(),
        "table.tex": latex_tables(shown, [*page.alarms, page.subtitle, *machine]).encode(),
    }
    for chart in (part for part in parts if isinstance(part, Chart)):
        files |= {f"figures/{name}": data for name, data in chart.files(("png", "pdf")).items()}
    return files


def _sections(
    cells: pd.DataFrame, medians: pd.DataFrame, crossovers: pd.DataFrame
) -> Iterator[Section]:
    looks, compared = styles(cells.method), summaries.comparisons(cells)
    strong, weak = summaries.strong_scaling(medians), summaries.weak_scaling(medians)
    parts: dict[str, list[Chart | Table]] = {
        "Problems": [tables.sizes(cells)],
        "Time and memory": [
            *tables.times(medians),
            figures.time_and_memory(medians, looks),
            tables.resources(medians),
            tables.crossovers(crossovers),
        ],
        "Over all instances": [figures.profile(compared, looks), tables.shifted_means(compared)],
        "Gap against time": [figures.gaps(cells, looks)],
        "Time by phase": [figures.phases(summaries.phases(cells))],
        "Speed-up": [figures.speed_up(strong, looks), tables.strong_scaling(strong)],
        "Weak scaling": [figures.weak_efficiency(weak, looks), tables.weak_scaling(weak)],
    }
    for title, own in parts.items():
        if filled := list(filter(_has_content, own)):
            yield Section(title, filled)


def _has_content(part: Chart | Table) -> bool:
    return bool(part.panels if isinstance(part, Chart) else part.rows)


def _subtitle(cells: pd.DataFrame, problems: Problems) -> str:
    titles, seeds = [], sorted(set(cells.seed))
    for name, settings in problems.items():
        smps = settings.get("smps") or {}
        file = smps.get("stoch") or smps.get("path") or settings.get("pypsa") or settings["module"]
        titles.append(Path(file).name if file and len(problems) == 1 else name)
    gap = next(iter(problems.values()))["gap"]
    return (
        f"{', '.join(titles)}; seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}; "
        f"all run to a gap of {100 * gap:g} %"
    )


def _machine(cells: pd.DataFrame) -> Iterator[str]:
    yield from sorted(set(cells.hardware))
    yield from sorted({", ".join(f"{k} {v}" for k, v in own.items()) for own in cells.versions})
    yield from sorted(set(cells.mpi.dropna()))
    if cells.hosts.max() > 1:
        yield f"Cells ran on up to {cells.hosts.max():.0f} hosts, and were started from that one."
    if cells.other_load.count():
        yield (
            f"Other work on this machine took {cells.other_load.median():.2f} cores during the "
            f"median cell, and {cells.other_load.max():.2f} at most."
        )
