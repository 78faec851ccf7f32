"""Hourly series in the layouts of real downloads, and in several files."""

import numpy as np
import pandas as pd
import pytest
from helpers import ISLAND, assert_refused, gridhedge
from hourly_year import YEAR, hourly
from pytest import approx

from gridhedge import InputError, load_case
from gridhedge.power.case.start import init_case
from gridhedge.power.days.command import put_days
from gridhedge.power.days.reading import DaysOptions
from gridhedge.power.inspection import inspect_case

SERIES = ["load", "temperature_c", "solar", "wind"]
DATA, TIME, H = YEAR[SERIES], YEAR.timestamp, pd.Timedelta("1h")
ISO = "%Y-%m-%d %H:%M"
WEATHER = YEAR[["timestamp", *SERIES[1:]]]


def text(table, above="", below="", **options):
    return above + table.to_csv(index=False, date_format=ISO, **options) + below


def timed(times, heading="time", style=ISO, data=DATA):
    written = times.dt.strftime(style) if times.dtype.kind == "M" else times
    return pd.concat([written.rename(heading), data], axis=1)


def on_the_clock_of(zone, standard):
    return TIME.dt.tz_localize(standard).dt.tz_convert(zone).dt.tz_localize(None)


def with_cell(name, row, value):
    table = timed(TIME).astype({name: object})
    table.loc[row, name] = value
    return table


def wide(name, headings):
    days = pd.DataFrame(YEAR[name].to_numpy().reshape(-1, 24), columns=headings)
    return days.assign(date=TIME[::24].dt.strftime("%Y-%m-%d").to_numpy())


@pytest.fixture(scope="module")
def days_from(tmp_path_factory):
    def run(*files, **options):
        folder, said = tmp_path_factory.mktemp("days"), []
        paths = [folder / f"{name}.csv" for name in "abc"[: len(files)]]
        for path, content in zip(paths, files, strict=True):
            path.write_text(content if isinstance(content, str) else text(content), "utf-8")
        init_case(folder / "case", "island", xlsx=False)
        options = DaysOptions(**{"count": 6} | options)
        put_days(paths, folder / "case", options, said.append, lambda _: None)
        return load_case(folder / "case").days, "\n".join(said)

    return run


@pytest.fixture(scope="module")
def clean(days_from):
    days, said = days_from(timed(TIME))
    assert "warning" not in said
    return days


def mean(days, name):
    hours = [day.profiles.get(name) or getattr(day, name) for day in days.values()]
    return np.average(np.mean(hours, axis=1), weights=[day.weight_days for day in days.values()])


NAIROBI, NEW_YORK = {"timezone": "Africa/Nairobi"}, {"timezone": "America/New_York"}
EASTERN = on_the_clock_of("America/New_York", "Etc/GMT+5")
LAYOUTS = {
    "UTC in a heading": (lambda: [timed(TIME - 3 * H, "Time (UTC)")], NAIROBI),
    "UTC in a title": (lambda: [text(timed(TIME - 3 * H), "# Times are UTC\n")], NAIROBI),
    "an offset in a title": (lambda: [text(timed(TIME - 2 * H), "Zone: GMT+1\n")], NAIROBI),
    "UTC by option": (lambda: [timed(TIME - 3 * H)], NAIROBI | {"utc": True}),
    "a download's own time": (lambda: [text(timed(TIME), "Made at 12:30 UTC\n")], NAIROBI),
    "UTC beside local time": (
        lambda: [text(timed(TIME - H).assign(local_time=TIME), "# time in UTC\n")],
        {},
    ),
    "Unix seconds": (
        lambda: [timed((TIME - 3 * H - pd.Timestamp(0)) // pd.Timedelta("1s"))],
        NAIROBI,
    ),
    "a count of hours": (lambda: [DATA.assign(Hour=YEAR.index + 1)], {}),
    "day of the year": (lambda: [DATA.assign(doy=TIME.dt.day_of_year, hr=TIME.dt.hour)], {}),
    "no time": (lambda: [DATA], {}),
    "an unknown heading": (lambda: [timed(TIME, "Zeit")[::-1]], {}),
    "a row of units": (lambda: [text(timed(TIME)).replace("wind\n", "wind\n,MW,C,W/m2,pu\n")], {}),
    "intervals": (
        lambda: [timed(TIME.dt.strftime("%d.%m.%Y %H:%M - ") + (TIME + H).dt.strftime(ISO), "MTU")],
        {},
    ),
    "a footer": (lambda: [text(timed(TIME), "", "\nload: MW\n(c) Someone, 2001-2024\n")], {}),
    "a row of totals": (lambda: [text(timed(TIME), "", "Total,9000000,1,1,1\n")], {}),
    "compact": (lambda: [timed(TIME, style="%Y%m%d:%H10")], {}),
    "all figures": (lambda: [timed(TIME, style="%Y%m%d%H")], {}),
    "month names": (lambda: [timed(TIME, style="%d %b %Y %H:%M")], {}),
    "month names first": (lambda: [timed(TIME, style="%B %d, %Y %I:%M %p")], {}),
    "serial days": (lambda: [timed((44927 + YEAR.index.to_series() / 24).round(4))], {}),
    "empty rows between": (
        lambda: [pd.concat([timed(TIME), timed(TIME + H / 2, data=DATA * np.nan)])],
        {},
    ),
    "a step for each series": (
        lambda: [pd.concat([timed(TIME), timed(TIME + H / 2, data=DATA[["load"]])])],
        {},
    ),
    "hour ending, with summer time": (lambda: [timed(EASTERN + H)], NEW_YORK),
    "and no zone": (lambda: [timed(EASTERN + H)], {}),
    "standard time in a zone that changes": (lambda: [timed(TIME)], NEW_YORK),
    "a typical year": (
        lambda: [timed((2001 + TIME.dt.month * 5 % 17).astype(str) + TIME.dt.strftime(ISO[2:]))],
        {},
    ),
    "a plant's own use": (
        lambda: [timed(TIME).replace({"solar": {0: -0.002}}).replace({"wind": {0: -0.001}})],
        {},
    ),
    "units in headings": (lambda: [timed(TIME).rename(columns={"load": "Load [MW]"})], {}),
    "two files": (lambda: [YEAR[["timestamp", "load"]], WEATHER], {}),
    "one column alone": (lambda: [YEAR[["load"]], WEATHER], {}),
    "a file for each half": (lambda: [timed(TIME)[4000:], timed(TIME)[:4001]], {}),
    "a row for each day": (lambda: [wide("load", [f"h{k + 1}" for k in range(24)]), WEATHER], {}),
    "rows of sun": (
        lambda: [
            timed(TIME).drop(columns="solar"),
            wide("solar", [f"{k:02}:00" for k in range(24)]),
        ],
        {"columns": {"solar": "b.csv:00:00"}},
    ),
    "three years, steps and zones": (
        lambda: [
            timed(EASTERN, data=DATA[SERIES[:2]]),
            timed(TIME - pd.DateOffset(years=4) + 5 * H, data=DATA[["solar"]].add_suffix("_x")),
            pd.concat(
                timed(
                    TIME - pd.DateOffset(years=1) + part, style=f"{ISO}-05:00", data=DATA[["wind"]]
                )
                for part in (0 * H, H / 2)
            ),
        ],
        NEW_YORK | {"columns": {"solar": "b:solar_x"}, "file_zones": {"b.csv": "UTC"}},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_days(days_from, clean, name):
    files, options = LAYOUTS[name]
    assert days_from(*files(), **options)[0] == clean


def test_a_year_of_utc_is_not_taken_for_hours_that_end(days_from):
    """An hour east it runs from 01:00 to 00:00, as those do."""
    days, _ = days_from(timed(TIME, "time_utc"), timezone="Africa/Lagos")
    assert np.argmax(days["peak"].profiles["solar"]) == 13
    assert mean(days, "load") == approx(YEAR.load.mean(), rel=1e-6)  # its two ends make one day


def test_what_came_from_where_is_said_and_other_years_are_warned_of(days_from):
    earlier = WEATHER.assign(timestamp=TIME - pd.DateOffset(years=4))
    _, said = days_from(YEAR[["timestamp", "load"]], earlier)
    assert "a.csv: Reading load from 'load'" in said
    assert "b.csv: It runs from 2019-01-01" in said
    assert "They lose their correlation" in said
    assert "warning" not in days_from(YEAR[["timestamp", "load"]], WEATHER)[1]


def seasonal(days):
    table = hourly(days=days)
    return table.assign(wind=0.5 + 0.4 * np.cos(2 * np.pi * table.timestamp.dt.day_of_year / 365))


@pytest.mark.parametrize(
    "table",
    [seasonal(516), seasonal(365)[lambda t: (t.timestamp.dt.month > 3) | (t.index // 24 % 2 == 0)]],
    ids=["17 months", "every other day in winter"],
)
def test_each_part_of_the_year_counts_once(days_from, table):
    days, _ = days_from(table, drop_incomplete=True)
    assert abs(table.wind.mean() - 0.5) > 0.02
    assert mean(days, "wind") == approx(0.5, abs=0.003)
    assert sum(day.weight_days for day in days.values()) == approx(365)


def test_seasons_keep_their_days_and_their_means(days_from):
    days, _ = days_from(timed(TIME), seasons={"wet": "6-10", "dry": "11-5"})
    wet = {name: day for name, day in days.items() if day.season == "wet"}
    assert sum(day.weight_days for day in wet.values()) == approx(153)
    assert mean(wet, "load") == approx(YEAR.load[TIME.dt.month.between(6, 10)].mean(), rel=1e-5)


@pytest.mark.parametrize(("name", "mark"), [("solar", -999), ("load", 0), ("wind", "n/e")])
def test_a_missing_reading_is_a_gap(days_from, name, mark):
    table = with_cell(name, 30, mark)
    with pytest.raises(InputError, match=r"2023-01-02 06:00.*--drop-incomplete-days"):
        days_from(table)
    days, _ = days_from(table, drop_incomplete=True)
    assert mean(days, name) == approx(YEAR[name].drop(range(24, 48)).mean(), rel=1e-5)


def test_a_spike_is_warned_of_and_can_be_dropped(days_from):
    table = with_cell("load", 3000, 12_000)
    days, said = days_from(table)
    assert "spike to 12000 on 2023-05-06 at 00:00" in said
    assert "--drop-spikes" in said
    overrides = {"days": {name: day.model_dump() for name, day in days.items()}}
    assert "spike to 12000 in hour 0 of peak" in "".join(inspect_case(ISLAND, overrides))
    days, said = days_from(table, drop_spikes=True)
    assert max(days["peak"].load) == YEAR.load.max()
    assert "warning" not in said


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"constants": {"solar": "0.2"}}, "the sun shines at night"),
        ({"timezone": "America/Sao_Paulo", "utc": True}, "solar peaks at 09:"),
    ],
)
def test_a_sun_at_the_wrong_hours_is_warned_of(days_from, options, doubt):
    days, said = days_from(timed(TIME), **options)
    overrides = {"days": {name: day.model_dump() for name, day in days.items()}}
    assert f"warning: {doubt}" in said
    assert doubt in "".join(inspect_case(ISLAND, overrides))


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (
            lambda: [timed(TIME)[~TIME.dt.month.between(6, 8)]],
            {"drop_incomplete": True},
            "too few in June, July, August",
        ),
        (lambda: [timed(TIME), timed(TIME, data=DATA * 0.9)], {}, "--column load=FILE:NAME"),
        (lambda: [WEATHER, WEATHER], {}, "no column for load"),
        (lambda: [timed(TIME), timed(TIME, data=YEAR.remark)], {}, "--column ROLE=b.csv:NAME"),
        (lambda: [timed(TIME), WEATHER], {"columns": {"wind": "c.csv:w"}}, "no file has that"),
        (lambda: [timed(TIME)], {"file_zones": {"z.csv": "UTC"}}, "not one of the files"),
        (lambda: [pd.concat([DATA, DATA])], {}, "--column timestamp=NAME"),
        (lambda: [with_cell("solar", 3, -0.3)], {}, "row 5, solar.*too far under zero"),
        (lambda: [timed(TIME)], {"seasons": {"wet": "6-10"}}, "each month needs exactly one"),
        (
            lambda: [
                timed(TIME, style=f"{ISO}+0{k}:00", data=DATA[SERIES[k - 1 :: 2]]) for k in (1, 2)
            ],
            {},
            "name the system's own zone with --timezone",
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(
    days_from, files, options, message
):
    with pytest.raises(InputError, match=message):
        days_from(*files(), **options)


def test_a_role_may_be_named_in_each_of_two_files(tmp_path):
    init_case(case := tmp_path / "case", "island", xlsx=False)
    files = [tmp_path / "old.csv", tmp_path / "new.csv"]
    files[0].write_text(text(timed(TIME)[:4000].rename(columns={"load": "P"})))
    files[1].write_text(text(timed(TIME)[4000:].rename(columns={"load": "MW"})))
    words = ["days", *files, "--case", case, "--days", 4, "--column", "load=old.csv:P"]
    assert_refused(gridhedge(*words), "no season missing")
    assert gridhedge(*words, "--column", "load=new.csv:MW").returncode == 0
    assert mean(load_case(case).days, "load") == approx(YEAR.load.mean(), rel=1e-5)
