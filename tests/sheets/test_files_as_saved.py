"""A case's tables in the forms that spreadsheets give them, and damaged ones."""

import contextlib
import shutil
import tempfile
from pathlib import Path

import openpyxl
import pytest
from forms import FORMS, resave
from helpers import ISLAND, tiny_case
from hypothesis import given, settings
from hypothesis import strategies as st

from gridhedge import InputError, load_case
from gridhedge.power.case import save_case
from gridhedge.power.case.start import init_case
from gridhedge.power.inspection import inspect_case
from gridhedge.sheets import reader, text
from gridhedge.sheets.numbers import CellError, Numbers


@pytest.mark.parametrize("form", FORMS)
def test_every_table_gives_the_clean_case(case_folder, form):
    fleet = case_folder / "fleet.csv"
    fleet.write_text(fleet.read_text().replace("Thies", "Thiès"), encoding="utf-8")
    clean = load_case(case_folder)
    for path in list(case_folder.glob("*.csv")):
        resave(path, form)
    assert load_case(case_folder) == clean


def test_references_ignore_case_and_accents(case_folder):
    fleet = case_folder / "fleet.csv"
    fleet.write_text(fleet.read_text().replace(",gas_combined_cycle", ",Gas Combinéd-Cycle"))
    assert load_case(case_folder) == load_case()


@pytest.mark.parametrize(
    ("cells", "delimiter", "given", "expected"),
    [
        (["1.234"], ",", None, 1.234),
        (["1,234", "0,5"], ";", None, 1.234),
        (["1,234", "0.5"], ",", None, 1234),
        (["1.234", "0.5"], ";", None, 1.234),
        (["1,234"], ";", ",", 1.234),
        (["1.234", "0,5"], ";", ",", 1234),
        (["1.234,5"], ";", None, 1234.5),
        (["1,234,567.5"], ",", None, 1234567.5),
        (["12,5 %"], ";", None, 0.125),
        (["\u22121,5E-2"], ";", None, -0.015),
        (["1,234"], ";", None, "could be 1234 or 1.234.*--decimal"),
        (["1,234"], ",", None, "could be"),
        (["1.234"], ";", None, "could be"),
        (["1.234", "0,5"], ";", None, "could be"),
        (["1,234", "0.5"], ";", None, "could be"),
        *(
            ([bad], ",", None, "not a number")
            for bad in ("nan", "inf", "1 2", "1_0", "-", "1.2.3", ".")
        ),
    ],
)
def test_a_number_is_read_only_where_the_file_settles_it(cells, delimiter, given, expected):
    numbers = Numbers(cells, delimiter, given, "--decimal")
    if isinstance(expected, str):
        with pytest.raises(CellError, match=expected):
            numbers.read(cells[0])
    else:
        assert numbers.read(cells[0]) == expected


def test_an_ambiguous_table_names_the_option_that_settles_it(case_folder):
    (case_folder / "fleet.csv").write_text(
        "plant;technology;capacity_mw;first_year;last_year\nA;oil;1,101;2000;2040\n"
    )
    with pytest.raises(
        InputError, match=r"row 2 \(A\), capacity_mw: '1,101' could be.*files\.decimal"
    ):
        load_case(case_folder)
    assert load_case(case_folder, {"files.decimal": "."}).fleet["A"].capacity_mw == 1101


def test_another_code_page_is_not_misread_and_a_bad_cell_is_one_fault(case_folder):
    fleet = case_folder / "fleet.csv"
    fleet.write_bytes(fleet.read_text().replace("Sendou", "Сенду").encode("cp1251"))
    with pytest.raises(InputError, match=r"line 6: .* another encoding.*files\.encoding"):
        load_case(case_folder)
    assert "Сенду" in load_case(case_folder, {"files.encoding": "cp1251"}).fleet
    days = case_folder / "days.csv"
    days.write_text(days.read_text().replace(",0.415", ",n/a", 1))
    with pytest.raises(InputError, match=r"^[^\n]*row 2, hydro: 'n/a' is not a number$"):
        load_case(case_folder, {"files.encoding": "cp1251"})


def test_workbook_traps_are_named(tmp_path):
    init_case(tmp_path / "case", "island", xlsx=True)
    path = tmp_path / "case" / "fleet.xlsx"
    book = openpyxl.load_workbook(path)
    book.active["C2"] = "=9*2"
    book.save(path)
    with pytest.raises(InputError, match="row 2: a formula has no stored value"):
        load_case(path.parent)
    book.active["C2"] = 18
    book.copy_worksheet(book.active)["C2"] = 20
    book.save(path)
    with pytest.raises(InputError, match=r"each hold such a table.*files\.sheet"):
        load_case(path.parent)
    assert load_case(path.parent, {"files.sheet": "Sheet"}) == load_case(ISLAND)
    shutil.copy(ISLAND / "fleet.csv", path.parent)
    with pytest.raises(InputError, match="are one table; keep one"):
        load_case(path.parent)


def test_limits_refuse_before_reading(case_folder, monkeypatch):
    monkeypatch.setattr(reader, "MOST_ROWS", 50)
    with pytest.raises(InputError, match=r"days\.csv: more than the limit of 50 rows"):
        load_case(case_folder)
    with (case_folder / "fleet.csv").open("wb") as file:
        file.truncate((text.MOST_MEGABYTES + 1) * 2**20)
    with pytest.raises(InputError, match="201 MB is past the limit"):
        load_case(case_folder)
    with pytest.raises(InputError, match="101 of these are past the limit of 100"):
        load_case(ISLAND, {"time.periods": list(range(2031, 2132))})


names = (
    st.text("=+-@'\"<>/.,;#é漢 aZ09", min_size=1, max_size=8)
    .map(str.strip)
    .filter(lambda name: text.fold(name) not in ("", "a0"))
)
amounts = st.floats(1e-9, 1e9)


@settings(max_examples=60)
@given(names, names, names, amounts, st.dictionaries(st.integers(1900, 2300), amounts, min_size=1))
def test_a_valid_case_survives_writing_and_reading(tech, group, day, amount, by_year):
    case = tiny_case(
        {
            "name": day,
            "technologies": {tech: {"capex_usd_per_kw": by_year, "variable_usd_per_mwh": amount}},
            "fleet": {
                day: {
                    "technology": tech,
                    "capacity_mw": amount,
                    "first_year": 2000,
                    "last_year": 2001,
                }
            },
            "groups": {group: {"share": 1, "elasticity": 0.123, "shape": [amount] * 24}},
            "days": {
                day: {"weight_days": 365, "load": [amount] * 24, "temperature_c": [-1.234] * 24}
            },
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        save_case(case, Path(folder, "case"))
        assert load_case(Path(folder, "case")) == case


JUNK = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\0",
    b"\xff",
    b"nan",
    b"-1",
    b"1e400",
    b"0",
    b"[",
    b"=",
    b".",
]


@pytest.mark.long
@settings(max_examples=300)
@given(
    st.sampled_from(sorted(path.name for path in ISLAND.iterdir())),
    st.lists(
        st.tuples(st.integers(0, 10**6), st.integers(0, 12), st.sampled_from(JUNK)),
        min_size=1,
        max_size=3,
    ),
    st.booleans(),
)
def test_a_damaged_file_never_gives_a_traceback(name, edits, as_workbook):
    with tempfile.TemporaryDirectory() as folder:
        path = shutil.copytree(ISLAND, Path(folder, "case")) / name
        if as_workbook and path.suffix == ".csv":
            path = resave(path, "xlsx")
        content = path.read_bytes()
        for place, length, junk in edits:
            place %= len(content) + 1
            content = content[:place] + junk + content[place + length :]
        path.write_bytes(content)
        said = ""
        with contextlib.suppress(InputError):
            said = "\n".join(inspect_case(path.parent, {}))
        with (
            pytest.raises(InputError, match=r"\.(csv|xlsx|toml)")
            if not said
            else contextlib.nullcontext()
        ):
            assert "is a valid case" in "\n".join(inspect_case(path.parent, {}))
