import pytest

from gridhedge import InputError, load_case
from gridhedge.power.case import save_case


def test_a_case_survives_writing_and_reading(tmp_path):
    case = load_case(overrides={"policy.fuel_share_cap.gas": {2025: 0.25, 2050: 0.1}})
    save_case(case, tmp_path / "copy")
    assert load_case(tmp_path / "copy") == case


def test_overrides_reach_tables_and_years():
    case = load_case(overrides={"technologies.solar.levelised_per_kwh.2050": 45})
    assert case.technologies["solar"].levelised_per_kwh == {2025: 82, 2035: 65, 2050: 45}


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("case.toml", "discount_rate =", "discount =", r"case.toml, time.discount: unknown key"),
        (
            "case.toml",
            "= 0.08",
            "= 8",
            "time.discount_rate: input should be less than or equal to 1",
        ),
        ("case.toml", "= 0.08", "= nan", "time.discount_rate: input should be"),
        ("case.toml", "= 0.08", "= 0,08", r"case.toml: not valid TOML.*line 13"),
        ("case.toml", "= 65\ncap", "= 130\ncap", "floor_per_kwh: the floor, 130, is above the cap"),
        ("case.toml", "[19, 20,", "[20,", r"tariff.bands: .* \[19\]"),
        ("case.toml", "[2025, 2030,", "[2030, 2025,", "time.periods: the years must rise"),
        ("case.toml", "affordability = 1.0", "affordability = 0.5", "below the floor"),
        ("case.toml", "format_version = 1", "format_version = 9", "upgrade gridhedge"),
        (
            "case.toml",
            'group = "vulnerable"',
            'group = "poor"',
            "'poor' is not a row of groups.csv",
        ),
        ("scenarios.csv", "0.40,0,0", "0.45,0,0", "scenarios.csv: the probabilities sum to 1.05"),
        ("scenarios.csv", "fuel_shock,", "central,", "scenarios.csv, row 4: .* name of its own"),
        (
            "groups.csv",
            "0.16,0.05",
            "0.16,abc",
            r"row 2 \(vulnerable\), elasticity: 'abc' is not a number",
        ),
        ("groups.csv", "0.22,0.6", "0.22,0.95", r"\(industrial\), minimum_share: a price of 125"),
        ("fleet.csv", "coal,125", "coal,-125", r"fleet.csv, row 6 \(Sendou\), capacity_mw"),
        ("fleet.csv", "coal,125", "cole,125", "'cole' is not a row of technologies.csv"),
        ("technologies.csv", "82,65,50", ",,", r"\(solar\): new plant needs capex"),
        ("technologies.csv", "true,wind", "true,breeze", "'breeze' is not a profile column"),
        (
            "days.csv",
            "dry_low_sunny_windy,3,",
            "dry_low_sunny_windy,2,",
            "days.csv, row 5, hour: hour 2 appears twice",
        ),
        ("days.csv", ",0.415\n", ",41.5\n", "days.csv, row 2, hydro: input should be less"),
        ("days.csv", "weight_days", "weight", "no column named weight_days"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(case_folder, file, old, new, message):
    text = (case_folder / file).read_text()
    assert old in text
    (case_folder / file).write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_case(case_folder)


def test_missing_files_are_named(case_folder):
    (case_folder / "fuels.csv").unlink()
    with pytest.raises(InputError, match=r"fuels\.csv"):
        load_case(case_folder)
    with pytest.raises(InputError, match=r"holds no case\.toml"):
        load_case(case_folder.parent)
