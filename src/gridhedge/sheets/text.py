"""Names and text: decoding, matching, and keeping a name from becoming a formula."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from gridhedge.errors import InputError

MOST_MEGABYTES = 200
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A run of accented letters is another script misread, and the pair is UTF-8 misread.
_NOT_WESTERN = re.compile("[^\0-\x7f\xa0]{4}|\xc3[\xa1-\xbf]")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
        if (size := path.stat().st_size / 2**20) > MOST_MEGABYTES:
            raise InputError(f"{path}: {size:,.0f} MB is past the limit of {MOST_MEGABYTES} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path, code_page: str | None = None, option: str = "") -> str:
    """Unicode in any common form. Else the code page, or Windows-1252 if the text looks Western."""
    content = read_bytes(path)
    names = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not names and 4 * content[:200].count(0) > len(content[:200]):
        names = [
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        ]
    advice = "save the file as UTF-8" + f", or name its code page with {option}" * bool(option)
    for name in names or ("utf-8", code_page or "cp1252"):
        try:
            text = content.decode(name)
        except UnicodeError as error:
            place = f"byte {getattr(error, 'start', 0)}"
            continue
        except LookupError:
            raise InputError(f"{path}: {name!r} is not the name of an encoding") from None
        if name == "cp1252" and not code_page and (odd := _NOT_WESTERN.search(text)):
            line = text.count("\n", 0, odd.start()) + 1
            raise InputError(f"{path}, line {line}: {odd[0]!r} suggests another encoding; {advice}")
        return unicodedata.normalize("NFC", text)
    raise InputError(f"{path}, {place}: this is not {name} text; {advice}")


def fold(name: str) -> str:
    """The form in which names are compared: without case, accents, or a choice of spacer."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\s_-]+", "_", bare.strip())


def suggestion(name: str, names: Iterable[str]) -> str:
    close = difflib.get_close_matches(fold(name), folded := {fold(n): n for n in names}, 1, 0.5)
    return f"; did you mean {folded[close[0]]}?" if close else ""


def as_text(name: str) -> str:
    """With the apostrophe that makes a spreadsheet show it, and not run it."""
    return "'" + name if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
