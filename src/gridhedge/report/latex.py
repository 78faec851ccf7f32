"""Tables as LaTeX that needs no package, with all text escaped."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from gridhedge.report.page import Table

_ROWS_A_PAGE = 36
_HEADING_WIDTH, _CELL_WIDTH = 16, 28  # in characters; longer texts are stacked
_SPECIAL = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # which commands would look for
    **{character: f"${character}$" for character in "<>|"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    '"': r"\texttt{\char34}",
    "\N{EN DASH}": "--",
    **{"ß": r"\ss{}", "æ": r"\ae{}", "œ": r"\oe{}", "ø": r"\o{}", "ł": r"\l{}"},
}
_COMBINING_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING_MARKS, "`'^~=u.\"rvc", strict=True))  # their commands
_OPENING = r"""% Compile this file by itself, or \input it into a document, or copy its tables.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\gridhedgeEnd{}
\else
  \documentclass{article}
  \setlength{\textwidth}{7.5in}\setlength{\oddsidemargin}{-0.5in}
  \def\gridhedgeEnd{\end{document}}
  \begin{document}
\fi"""


def escaped(text: str) -> str:
    """Return ASCII that prints this text. A character that LaTeX lacks is shown by its number."""
    plain = unicodedata.normalize("NFC", " ".join(text.split()))
    runs = re.split("(?<=-)(?=-)", plain)  # two hyphens would become a dash
    return "{}".join("".join(map(_escaped, run)) for run in runs)


def _escaped(character: str) -> str:
    if character in _SPECIAL or (character.isascii() and character.isprintable()):
        return _SPECIAL.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def latex_tables(tables: Sequence[Table], notes: Sequence[str]) -> str:
    """Return a file of the notes, as paragraphs, and then the tables."""
    paragraphs = [r"\noindent " + escaped(note) for note in notes]
    floats = [text for table in tables for text in _floats(table)]
    # LaTeX holds only so many floats that are not yet placed.
    floats = [text + "\n\\clearpage" * (k % 12 == 11) for k, text in enumerate(floats)]
    return "\n\n".join([_OPENING, *paragraphs, *floats, r"\gridhedgeEnd"]) + "\n"


def _floats(table: Table) -> Iterator[str]:
    sides = ["r" if is_numeric else "l" for is_numeric in table.numeric]

    def line(texts: Sequence[str], width: int) -> str:
        cells = (_stacked(text, side, width) for text, side in zip(texts, sides, strict=True))
        return " & ".join(cells) + r" \\"

    for start in range(0, len(table.rows), _ROWS_A_PAGE):
        yield "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering\footnotesize",
                rf"\caption{{{'Continued.' if start else escaped(table.caption)}}}\smallskip",
                rf"\begin{{tabular}}{{{''.join(sides)}}}",
                r"\hline",
                line(table.names, _HEADING_WIDTH),
                r"\hline",
                *(line(row, _CELL_WIDTH) for row in table.rows[start : start + _ROWS_A_PAGE]),
                r"\hline",
                r"\end{tabular}",
                r"\end{table}",
            ]
        )


def _stacked(text: str, side: str, width: int) -> str:
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    if len(lines) < 2:
        return escaped(text)
    return rf"\shortstack[{side}]{{" + r" \\ ".join(map(escaped, lines)) + "}"
