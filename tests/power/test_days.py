"""Representative days from hourly files."""

import numpy as np
import pandas as pd
import pytest
from forms import FORMS, resave
from helpers import ISLAND, gridhedge
from hourly_year import YEAR, hourly
from pytest import approx

from gridhedge import InputError, load_case
from gridhedge.power.case.start import init_case
from gridhedge.power.days.command import put_days
from gridhedge.power.days.reading import DaysOptions

SERIES = ["load", "temperature_c", "solar", "wind"]


def write(table, path):
    table.to_csv(path, index=False, date_format="%Y-%m-%d %H:%M")
    return path


@pytest.fixture
def days_from(tmp_path, out):
    """The days that a file gives, and what was said. No figure is drawn, to save time."""

    def run(source, example="island", **options):
        path = write(source, tmp_path / "hours.csv") if isinstance(source, pd.DataFrame) else source
        init_case(folder := out(), example, xlsx=False)
        said = []
        try:
            put_days(
                path, folder, DaysOptions(**{"count": 6} | options), said.append, lambda _: None
            )
        except InputError:
            assert load_case(folder).days == load_case(ISLAND.with_name(example)).days
            raise
        return load_case(folder).days, "\n".join(said)

    return run


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    init_case(folder / "case", "island", xlsx=True)
    done = gridhedge(
        "days", write(YEAR, folder / "year.csv"), "--days", 6, "--case", folder / "case"
    )
    assert done.returncode == 0, done.stderr
    assert "duration-curve error" in done.stdout
    assert (folder / "case/days_fit/duration_curves.png").exists()
    assert (folder / "case/days.previous.xlsx").exists()
    return load_case(folder / "case").days


def means(days):
    table = [[d.load, d.temperature_c, *d.profiles.values()] for d in days.values()]
    return np.average(
        np.mean(table, axis=2), axis=0, weights=[d.weight_days for d in days.values()]
    )


def test_energy_the_peak_and_the_poorest_day_are_kept(clean):
    assert len(clean) == 6
    assert sum(day.weight_days for day in clean.values()) == approx(365)
    assert means(clean) == approx(YEAR[SERIES].mean().to_numpy(), rel=1e-5)
    assert (
        max(max(day.load) for day in clean.values()) == max(clean["peak"].load) == YEAR.load.max()
    )
    supply = YEAR.solar / YEAR.solar.mean() + YEAR.wind / YEAR.wind.mean()
    poorest = supply.groupby(YEAR.index // 24).mean().idxmin()
    assert clean["low_renewables"].profiles["wind"][0] == YEAR.wind[24 * poorest]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_file_gives_the_same_days(tmp_path, days_from, clean, form):
    assert days_from(resave(write(YEAR, tmp_path / "saved.csv"), form))[0] == clean


def stamped(style, shift="0h"):
    return YEAR.assign(timestamp=(YEAR.timestamp + pd.Timedelta(shift)).dt.strftime(style))


def parts(first_hour=0):
    time = YEAR.timestamp.dt
    return YEAR[SERIES].assign(Mois=time.month, Jour=time.day, Heure=time.hour + first_hour)


def paris(style):
    local = YEAR.timestamp.dt.tz_localize("Etc/GMT-1").dt.tz_convert("Europe/Paris")
    return YEAR.assign(timestamp=local.dt.strftime(style))


def half_hourly():
    halves = [
        YEAR.assign(timestamp=YEAR.timestamp + pd.Timedelta(minutes=m), load=YEAR.load + change)
        for m, change in ((0, -8), (30, 8))
    ]
    return pd.concat(halves).sort_values("timestamp")


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: stamped("%d/%m/%Y %H:%M"), {}),
        (lambda: stamped("%m/%d/%y %I:%M %p"), {}),
        (lambda: stamped("%Y-%m-%dT%H:%M:%SZ"), {}),
        (lambda: stamped("%Y-%m-%d %H:%M", "1h"), {}),
        (lambda: stamped("%Y-%m-%dT%H:%MZ", "-1h"), {"timezone": "Europe/Paris"}),
        (lambda: stamped("%d.%m.%Y").assign(heure=YEAR.timestamp.dt.strftime("%Hh%M")), {}),
        (parts, {}),
        (lambda: parts(first_hour=1), {}),
        (lambda: paris("%Y-%m-%d %H:%M"), {}),
        (lambda: paris("%Y-%m-%d %H:%M"), {"timezone": "Europe/Paris"}),
        (lambda: paris("%Y-%m-%dT%H:%M%z"), {}),
        (half_hourly, {}),
        (lambda: YEAR[::-1], {}),
        (
            lambda: YEAR.rename(columns={"load": "Charge (MW)"}).assign(wind=YEAR.wind * 50),
            {"columns": {"load": "charge (mw)"}, "capacities": {"wind": "50"}},
        ),
    ],
    ids=[
        *("day first", "month first", "iso", "hour ending", "utc", "date and hour", "parts"),
        *("hours 1-24", "clock changes", "a named zone", "offsets", "half-hourly", "newest first"),
        "own names and MW",
    ],
)
def test_every_way_to_give_time_gives_the_same_days(days_from, clean, make, options):
    assert days_from(make(), **options)[0] == clean


def test_leap_years_and_several_years(days_from):
    table = hourly("2023-01-01", 731)
    assert means(days_from(table)[0]) == approx(table[SERIES].mean().to_numpy(), rel=1e-5)
    without = table[table.timestamp.dt.strftime("%m-%d") != "02-29"]
    assert "2024-02-29" in days_from(without)[1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: YEAR.drop([30, 31]), "1 gaps.*2023-01-02 06:00 to 2023-01-02 08:00"),
        (lambda: YEAR.assign(wind=YEAR.wind.where(YEAR.index != 5)), "2023-01-01 05:00 to"),
        (lambda: pd.concat([YEAR, YEAR[7:8]]), r"twice: 2023-01-01 07:00 \(rows 9 and 8762\)"),
        (lambda: YEAR[:2000], "must cover one to 200 years"),
        (lambda: stamped("%d/%m/%Y %H:%M")[:48], "--day-first or --month-first"),
        (lambda: YEAR.assign(solar=YEAR.solar * 100), "row 9, solar.*--capacity solar=100"),
        (lambda: YEAR.assign(load=-YEAR.load), "row 2, load"),
        (lambda: YEAR.assign(load="NaN"), "row 2, load: 'NaN' is not a number"),
        (lambda: YEAR.drop(columns="wind"), "--column wind=NAME"),
        (lambda: YEAR.rename(columns={"load": "P"}), "--column load=NAME"),
        (lambda: YEAR.drop(columns="timestamp")[1:], "--column timestamp=NAME"),
        (lambda: parts().replace({"Jour": {28: 30}}), "there is no day 30 of month 2"),
    ],
)
def test_a_faulty_file_is_named_and_the_case_is_left_alone(days_from, make, message):
    with pytest.raises(InputError, match=message):
        days_from(make())


def test_gaps_are_dropped_only_when_asked_and_a_level_profile_is_kept(days_from):
    days, said = days_from(YEAR.drop([30, 31]), example="senegal", drop_incomplete=True)
    assert "2023-01-02" in said
    assert "hydro keeps the case's mean" in said
    assert means(days)[0] == approx(YEAR.drop(range(24, 48)).load.mean(), rel=1e-5)
    assert means(days)[-1] == approx(0.488, abs=0.001)


def test_weighted_days_are_taken_as_they_are(days_from):
    table = YEAR[:48].assign(season=["dry"] * 24 + ["wet"] * 24, kind=1, n=[200] * 24 + [165] * 24)
    table = table.assign(hour=table.timestamp.dt.hour).drop(columns=["timestamp", "temperature_c"])
    options = {
        "columns": {"day": "season+kind", "weight_days": "n"},
        "constants": {"temperature": "27"},
    }
    days, _ = days_from(table, count=None, **options)
    assert {name: day.weight_days for name, day in days.items()} == {"dry_1": 200, "wet_1": 165}
    assert list(days["wet_1"].load) == YEAR.load[24:48].tolist()
