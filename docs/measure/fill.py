"""Put the cells of finished experiments into the tables of docs/benchmarks.md."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

TABLES = tomllib.loads(Path(__file__).with_name("tables.toml").read_text())
# The network of the projection, for each of the log2(ranks) steps of a collective.
LATENCY_SECONDS, BYTES_A_SECOND = 25e-6, 10e9 / 8

Cell = dict[str, Any]
Row = dict[str, str]


def read_table(page: str, name: str) -> list[Row]:
    header, _, *rows = (
        [text.strip() for text in line.split("|")[1:-1]]
        for line in _find(page, name)[1].splitlines()
    )
    return [dict(zip(header, row, strict=True)) for row in rows]


def filled(page: str, results: dict[str, Path]) -> str:
    """Return the page with the figures of these experiments, given the folder of each."""
    for name, table in TABLES.items():
        rows = read_table(page, name)
        for row, source in zip(rows, table["rows"], strict=True):
            wanted = {"experiment": table["experiment"], "out": "."} | source
            if (folder := results.get(wanted.pop("experiment"))) is not None:
                cells = _cells(folder / wanted.pop("out"))
                for heading, (method, form) in table["columns"].items():
                    row[heading] = _text(cells, method, wanted, form)
        page = _with_table(page, name, rows)
    if "scaling" in results:
        rows, cells = read_table(page, "projection"), _cells(results["scaling"])
        rows = [row | projection(cells, int(row["ranks"].replace(",", ""))) for row in rows]
        page = _with_table(page, "projection", rows)
    return page


def projection(cells: list[Cell], ranks: int) -> Row:
    """Return the times that the cells on several ranks predict for so many."""
    several = sorted((cell for cell in cells if cell["ranks"] > 1), key=lambda cell: cell["ranks"])
    paths = np.array([cell["critical_path_seconds"] for cell in several])
    shares, most = [1 / cell["ranks"] for cell in several], several[-1]
    parallel, serial = np.polyfit(shares, paths, 1, w=1 / paths)
    bytes_a_rank = most["bytes_sent"] / most["ranks"]
    step = most["collectives"] * LATENCY_SECONDS + bytes_a_rank / BYTES_A_SECOND
    parts = {
        "critical path": serial + parallel / ranks,
        "network": step * math.log2(ranks),
        "start and exit": min(cell["start_up_seconds"] for cell in cells),
    }
    parts["projected time"] = sum(parts.values())
    return {heading: f"{seconds:.1f} s" for heading, seconds in parts.items()}


def _find(page: str, name: str) -> re.Match[str]:
    found = re.search(rf"^<!-- measured: {name} -->\n((?:\|.*\n)+)", page, re.MULTILINE)
    assert found, f"docs/benchmarks.md has no table {name}"
    return found


def _with_table(page: str, name: str, rows: list[Row]) -> str:
    header, *lines = (
        "".join(f"| {text} " if text else "| " for text in texts) + "|\n"
        for texts in (rows[0], *map(dict.values, rows))
    )
    start, end = _find(page, name).span(1)
    return page[:start] + header + "|---" * len(rows[0]) + "|\n" + "".join(lines) + page[end:]


def _cells(folder: Path) -> list[Cell]:
    cells = []
    for path in sorted(folder.glob("cells/*/cell.json")):
        cell, summary = json.loads(path.read_text()), path.with_name("run") / "summary.json"
        run = json.loads(summary.read_text()) if summary.exists() else {}
        cells.append(cell | {"last_method": run.get("method"), "solve_seconds": run.get("seconds")})
    assert cells, f"{folder} has no cells"
    return cells


def _text(cells: list[Cell], method: str, wanted: Cell, form: str) -> str:
    own = [
        cell
        for cell in cells
        if cell["method"].split()[0] == method
        and wanted.items() <= cell.items()
        and cell["status"] != "one_rank_only"
    ]
    if not own:
        return ""
    cell = min(own, key=lambda c: (-c["ranks"], c["seconds"] or math.inf, c.get("gap") or math.inf))
    seconds, gap = cell["elapsed_seconds"], cell.get("gap") or math.inf
    time = f"{seconds:.1f} s" if seconds < 30 else f"{seconds:,.0f} s"
    if cell["status"] != "converged":
        time = f"{100 * gap:.2g} % at {time}" if gap < 0.995 else f"over {time}"
    if "objective" not in cell:  # it ended without a plan
        return time if "{time}" in form else ""
    memory, sent = f"{cell['peak_memory_mb'] / 1024:.1f} GB", (cell.get("bytes_sent") or 0) / 1e6
    return form.format(**cell, time=time, memory=memory, sent_mb=sent)
