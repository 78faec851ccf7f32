"""A table as people save it. Each form takes rows of text and writes one file."""

import csv
import datetime as dt
import io
import re
import unicodedata

import openpyxl

NUMBER = re.compile(r"-?\d+(\.\d+)?")


def text(rows, delimiter=",", ending="\n", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator=ending, **options).writerows(rows)
    return stream.getvalue()


def numbers(rows, change):
    return [[change(cell) if NUMBER.fullmatch(cell) else cell for cell in row] for row in rows]


def commas(rows):
    return numbers(rows, lambda cell: cell.replace(".", ","))


def spaced(rows, space):
    def group(cell):
        whole, mark, part = cell.partition(".")
        return f"{int(whole):,}".replace(",", space) + mark + part if len(whole) > 3 else cell

    return numbers(rows, group)


def title(rows):
    return [["Données du réseau; édition 2026, révisée"], [], *rows]


def workbook(rows):
    def typed(cell):
        if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d", cell):
            return dt.datetime.fromisoformat(cell)
        return (
            float(cell)
            if NUMBER.fullmatch(cell)
            else {"true": True, "false": False}.get(cell, cell or None)
        )

    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Données")
    for row in title(rows):
        sheet.append([typed(cell) for cell in row])
    book.save(stream)
    return stream.getvalue()


def french(rows):
    words = {"true": "VRAI", "false": "FAUX"}
    rows = [
        [re.sub(r"^(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", words.get(c, c)) for c in row]
        for row in rows
    ]
    return text(title(commas(spaced(rows, "\u00a0"))), ";", "\r\n").encode("cp1252")


FORMS = {
    "utf-8 with a mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows).encode("cp1252"),
    "decomposed accents": lambda rows: unicodedata.normalize("NFD", text(rows)).encode(),
    "semicolons": lambda rows: text(rows, ";").encode(),
    "tabs": lambda rows: text(rows, "\t").encode(),
    "old mac line ends": lambda rows: text(rows, ending="\r").encode(),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL).encode(),
    "decimal commas": lambda rows: text(commas(rows), ";").encode(),
    "quoted decimal commas": lambda rows: text(commas(rows)).encode(),
    "spaces in thousands": lambda rows: text(spaced(rows, " ")).encode(),
    "narrow spaces in thousands": lambda rows: text(spaced(rows, "\u202f")).encode(),
    "upper-case headings": lambda rows: text([[c.upper() for c in rows[0]], *rows[1:]]).encode(),
    "accents and spaces in headings": lambda rows: text(
        [[c.replace("e", "é", 1).replace("_", " ") for c in rows[0]], *rows[1:]]
    ).encode(),
    "padded cells": lambda rows: text(
        [[f" {c} " for c in row] + ["", ""] for row in rows]
    ).encode(),
    "empty rows": lambda rows: text([[], *rows[:2], [""] * len(rows[0]), *rows[2:], []]).encode(),
    "a title": lambda rows: text(title(rows)).encode(),
    "french excel": french,
    "xlsx": workbook,
}


def resave(path, form):
    rows = list(csv.reader(io.StringIO(path.read_text(encoding="utf-8"))))
    path.unlink()
    path = path.with_suffix(".xlsx" if form == "xlsx" else ".csv")
    path.write_bytes(FORMS[form](rows))
    return path
