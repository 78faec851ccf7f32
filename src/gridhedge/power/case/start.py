"""Write an editable copy of a built-in case."""

import os
import re
import shutil
from pathlib import Path

from gridhedge.errors import InputError
from gridhedge.power.case.files import SENEGAL, load_case
from gridhedge.power.case.reference import inputs, region_inputs, unit_of
from gridhedge.power.case.table_writer import write_tables
from gridhedge.runtime.writing import writing

EXAMPLES = ("senegal", "island", "wapp")


def init_case(folder: Path, example: str, xlsx: bool) -> None:
    if example not in EXAMPLES:
        raise InputError(
            f"--example: give {', '.join(EXAMPLES[:-1])} or {EXAMPLES[-1]}, not {example!r}"
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; name a new folder")
    source, target = SENEGAL.with_name(example), folder.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    with writing(folder, InputError):
        try:
            draft.mkdir(parents=True)
            settings = _commented((source / "case.toml").read_text(encoding="utf-8"))
            (draft / "case.toml").write_text(settings, encoding="utf-8")
            if xlsx:
                values = load_case(source).model_dump(mode="json", exclude_none=True)
                write_tables(values, draft, ".xlsx")
            else:
                for table in source.glob("*.csv"):
                    shutil.copyfile(table, draft / table.name)
            if not target.exists():
                draft.rename(target)
            else:  # a shell may be standing in it; without case.toml it is not yet a case
                for path in sorted(draft.iterdir(), key=lambda path: path.name == "case.toml"):
                    path.rename(target / path.name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _commented(text: str) -> str:
    """Each key with its meaning and unit beside it."""
    fields, section, lines = dict(inputs()) | region_inputs(), "", []
    for line in text.splitlines():
        if heading := re.fullmatch(r"\[(.+)\]", line):
            section = re.sub(r"^zones\.[^.]+\.?", "", heading[1] + ".")
        elif field := fields.get(section + line.partition(" = ")[0]):
            unit = unit_of(field)
            line = f"{line:<34}  # {field.description}" + f" [{unit}]" * (unit not in ("-", "name"))
        lines.append(line)
    return "\n".join(lines) + "\n"
