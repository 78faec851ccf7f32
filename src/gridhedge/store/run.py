"""A run's folder, read back."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhedge.errors import InputError
from gridhedge.runtime.writing import write_text
from gridhedge.sheets.text import from_text, read_text
from gridhedge.store.interrupted import recover, why_no_run

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1  # of summary.json and the tables beside it
PLAN_VERSION = 2  # of plan.json; version 1 lacks the digests of the data


@dataclass(frozen=True)
class Run:
    """A solved or evaluated plan. `summary` is the content of summary.json."""

    folder: Path
    summary: dict[str, Any]

    @property
    def status(self) -> str:
        """`converged`, `evaluated`, or why the solve stopped short of its gap."""
        return self.summary["status"]

    @property
    def objective(self) -> float:
        """The saved plan's objective over all scenarios. It is exact unless a warning says not."""
        return self.summary["objective"]

    @property
    def gap(self) -> float | None:
        """The proven relative gap, or None where there is no bound."""
        return self.summary["gap"]

    @property
    def plan(self) -> dict[str, float]:
        """The first-stage decisions by name."""
        return read_versioned(self.folder / "plan.json", PLAN_VERSION)["variables"]

    def table(self, name: str) -> "pd.DataFrame":
        """One of the run's CSV files, such as `indicators` or `capacity`."""
        import pandas as pd

        path = self.folder / f"{name}.csv"
        if not path.is_file():
            held = ", ".join(sorted(path.stem for path in self.folder.glob("*.csv")))
            raise InputError(f"{self.folder} has no table {name!r}; it has {held}")
        # Release 0.2 left a name's carriage return unquoted, so one ends a row only in a file
        # that another program has saved with them.
        with path.open("rb") as file:
            terminator = None if b"\r" in file.readline() else "\n"
        names: tuple[str, ...] = (
            "scenario",
            "day",
            "technology",
            "subproblem",
            "variable",
            "constraint",
        )
        names += ("node", "parent", "zone", "line", "from_zone", "to_zone")
        table = pd.read_csv(
            path,
            converters=dict.fromkeys(names, from_text),
            keep_default_na=False,
            na_values=[""],
            lineterminator=terminator,
        )
        return table.fillna(dict.fromkeys(names, "")).rename(columns=from_text)


def load_run(folder: str | Path) -> Run:
    """Open the folder that a solve or an evaluation has written.

    If a solve was killed there, its best plan is first made a run with the status `interrupted`.
    """
    recover(Path(folder))
    return Run(Path(folder), read_versioned(Path(folder, "summary.json")))


def read_versioned(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    if not path.is_file():
        raise why_no_run(path.parent, path.name)
    try:
        values = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    version = values.get("format_version") if isinstance(values, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}, format_version: missing, so gridhedge did not write this")
    if version > newest:
        raise InputError(
            f"{path}, format_version: {version} is newer than the {newest} that this gridhedge "
            "reads; upgrade gridhedge"
        )
    return values


def _finite(value: Any) -> Any:
    """JSON has no infinity, so a bound that is not known is null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(values: dict[str, Any]) -> str:
    versioned = _finite({"format_version": FORMAT_VERSION} | values)
    return json.dumps(versioned, indent=1, allow_nan=False) + "\n"


def write_json(path: Path, values: dict[str, Any]) -> None:
    write_text(path, json_text(values))
