"""Find, in a user's file, the columns for time and for each series."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gridhedge.errors import InputError
from gridhedge.sheets.reader import ReadOptions, Sheet, read_sheet
from gridhedge.sheets.text import fold, suggestion

TIME = ("timestamp", "year", "month", "day", "hour", "minute", "weight_days")
_ALSO_CALLED = {
    "timestamp": ("datetime", "date_time", "horodatage", "date_heure", "date", "time"),
    "year": ("annee",),
    "month": ("mois",),
    "day": ("jour",),
    "hour": ("heure", "time"),
    "load": ("load_mw", "demand", "demand_mw", "charge", "demande"),
    "temperature_c": ("temperature", "temp"),
    "solar": ("solaire", "pv"),
    "wind": ("eolien",),
}


def read_columns(
    path: Path, series: Sequence[str], mapping: Mapping[str, str], options: ReadOptions
) -> tuple[Sheet, dict[str, list[int]]]:
    """The sheet, and the columns of each role that it has. Only `day` may have several."""
    roles = [*TIME, *series]
    mapping = {
        "temperature_c" if fold(r) == "temperature" else fold(r): n for r, n in mapping.items()
    }
    for role in mapping:
        if role not in roles:
            hint = suggestion(role, roles)
            raise InputError(f"--column {role}: the roles are {', '.join(roles)}{hint}")
    given = {
        role: [fold(part) for part in (name.split("+") if role == "day" else [name])]
        for role, name in mapping.items()
    }

    def find(keys: list[str]) -> dict[str, list[str]]:
        found, taken = dict(given), {key for names in given.values() for key in names}
        for role in [role for role in roles if role not in given]:
            for name in (role, *_ALSO_CALLED.get(role, ())):
                if name in keys and name not in taken:
                    found[role] = [name]
                    taken.add(name)
                    break
        return found

    def lacking(keys: list[str]) -> list[str]:
        missing = [key for names in given.values() for key in names if key not in keys]
        if "load" not in find(keys):
            return [*missing, "load (name yours with --column load=NAME)"]
        return missing

    sheet = read_sheet(path, lacking, options)
    return sheet, {role: list(map(sheet.column, names)) for role, names in find(sheet.keys).items()}
