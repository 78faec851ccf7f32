"""Put runs side by side."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gridhedge.errors import InputError
from gridhedge.runtime.launch import launched
from gridhedge.runtime.writing import lock_folder
from gridhedge.sheets import csv_text
from gridhedge.store.ownership import Ledger
from gridhedge.store.plan import read_plan
from gridhedge.store.run import Run, load_run

if TYPE_CHECKING:
    import pandas as pd

_FILES = ("compare.csv", "report.html")


def compare_runs(
    runs: Iterable[Run | str | Path], *, out: str | Path, overwrite: bool = False
) -> "pd.DataFrame":
    """Write compare.csv and report.html for two or more runs, as `gridhedge compare` does.

    Parameters
    ----------
    runs : iterable of Run, str or Path
        Solved or evaluated runs of any problems, or their folders. Differences are from the first.
    out : str or Path
        The folder for the two files. Under mpiexec only rank 0 writes.
    overwrite : bool, default False
        Replace an earlier comparison. A file that gridhedge has not written is never replaced.

    Returns
    -------
    DataFrame
        The content of compare.csv, with a row for each run.

    Examples
    --------
    >>> base = gridhedge.solve_case(model="m0", out="out/base")
    >>> dear = gridhedge.solve_case(
    ...     model="m0", overrides={"finance.cost_of_capital": 0.15}, out="out/dear"
    ... )
    >>> table = gridhedge.compare_runs([base, dear], out="out/comparison")
    >>> bool(table.least_difference[1] > 0)
    True
    """
    return write_comparison(runs, Path(out), overwrite)[0]


def write_comparison(
    runs: Iterable[Run | str | Path], out: Path, overwrite: bool
) -> tuple["pd.DataFrame", Sequence[str]]:
    """Write a comparison, and return its table and its findings."""
    from gridhedge.report.comparison import Entry, comparison_page, comparison_table, labels_of

    given = [runs] if isinstance(runs, Run | str | Path) else list(runs)
    folders = [run.folder if isinstance(run, Run) else Path(run) for run in given]
    if len(folders) < 2:
        raise InputError("compare: give two or more runs")
    labels = labels_of(folders)
    if twice := [
        own for own, label in zip(folders, labels, strict=True) if labels.count(label) > 1
    ]:
        raise InputError(f"compare: {twice[0]} is given twice")
    entries = [
        Entry(label, load_run(own), read_plan(own))
        for label, own in zip(labels, folders, strict=True)
    ]
    table = comparison_table(entries)
    page = comparison_page(entries, table)
    if (launcher := launched()) is None or launcher[2] == 0:
        cells = {
            str(name): own if own.dtype.kind in "if" else own.astype(object).where(own.notna(), "")
            for name, own in table.items()
        }
        texts = csv_text.table(cells, noise=0), page.html()
        _write(out, dict(zip(_FILES, texts, strict=True)), overwrite)
    return table, [*page.alarms, *page.findings]


def _write(folder: Path, texts: dict[str, str], overwrite: bool) -> None:
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} holds a run, which has its own report; choose another --out")
    with lock_folder(folder):
        ledger = Ledger(folder, "comparison", lambda _: [])
        ledger.check(texts)
        if not overwrite and any((folder / name).exists() for name in texts):
            raise InputError(
                f"{folder} holds a comparison; choose another --out or add --overwrite"
            )
        ledger.write({name: text.encode() for name, text in texts.items()})
