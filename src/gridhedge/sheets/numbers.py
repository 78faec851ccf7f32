"""Numbers as they are written in different countries."""

import re
from collections.abc import Iterable

_SPACE = "[ \u00a0\u202f\u2009'\u2019]"
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(({_SPACE}\d{{3}})+|([{other}]\d{{3}})+))([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?\d+", re.ASCII)
_TRUTH = dict.fromkeys(("true", "yes", "y", "vrai", "oui", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "faux", "non", "0"), False)


class CellError(ValueError):
    """A cell cannot be read. The caller knows its place."""


def _reading(text: str, mark: str) -> float | None:
    """The number, if `mark` is the decimal mark."""
    body = text.replace("\u2212", "-").removesuffix("%").rstrip()
    if not _WRITTEN[mark].fullmatch(body):
        return None
    try:
        value = float(re.sub(rf"[^\deE+{mark}-]", "", body).replace(mark, "."))
    except ValueError:
        return None
    return float(f"{value / 100:.15g}") if text.endswith("%") else value


class Numbers:
    """Reads a file's numbers. `1,234` and `1.234` are read only if the file settles them."""

    def __init__(
        self, cells: Iterable[str], delimiter: str, given: str | None, option: str
    ) -> None:
        self._delimiter, self._given, self._option = delimiter, given, option
        self._examples: dict[str, str] = {}  # a cell that only this decimal mark explains
        for cell in cells:
            for mark, other in (".,", ",."):
                if (
                    mark in cell
                    and mark not in self._examples
                    and _reading(cell, mark) is not None
                    and _reading(cell, other) is None
                ):
                    self._examples[mark] = cell

    def read(self, text: str) -> float:
        if _PLAIN.fullmatch(text):
            return float(text)
        if len(self._examples) == 1 and "." not in self._examples and "." not in text:
            marks = ","
        elif (
            "," not in text
            and "," not in self._examples
            and (self._examples or self._delimiter == ",")
        ):
            marks = "."
        else:
            marks = ".,"
        found = {mark: value for mark in marks if (value := _reading(text, mark)) is not None}
        if not found:
            raise CellError(f"{text!r} is not a number")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self._examples) == 1:
            (mark,) = self._examples
            # Elsewhere, the other mark before three digits may well be a slip of the hand.
            if mark in text or self._given == mark or (mark == "." and self._delimiter != ";"):
                return found[mark]
        elif self._given:
            return found[self._given]
        raise CellError(
            f"{text!r} could be {found['.']:g} or {found[',']:g}. Write it without a thousands "
            f"mark, or name the decimal mark with {self._option}"
        )


def truth(text: str) -> bool:
    if text.casefold() not in _TRUTH:
        raise CellError(f"{text!r} is not true or false")
    return _TRUTH[text.casefold()]
