"""Reading, writing and checking a case with zones."""

import random
import shutil

import numpy as np
import pytest
from helpers import ISLAND, WAPP, assert_refused, gridhedge, long, tiny_region
from pytest import approx

from gridhedge import InputError, Region, load_case
from gridhedge.power.case import save_case
from gridhedge.power.case.files import revise
from gridhedge.power.case.reference import current_origin, inputs, origin_of, region_inputs
from gridhedge.power.case.start import init_case
from gridhedge.power.scenarios.draws import baseline_mw, undisturbed
from gridhedge.power.scenarios.system import System
from gridhedge.store.spec import differences

OLD = {"first_year": 2000, "last_year": 2050}
SMALL = {
    "lines.tie": {"from_zone": "north", "to_zone": "south", "capacity_mw": 40},
    "zones.north.fleet": {"old": OLD | {"technology": "gas", "capacity_mw": 50}},
    "zones.north.links": {"east": {"import_mw": 5, "hourly_price": {1900: [30.0] * 24}}},
    "zones.north.groups": {"all": {"shape": [1.0] * 12 + [2.0] * 12}},
    "zones.south.scenarios": {"central": {"demand_change": {2025: 0.1}}},
}


@pytest.fixture
def folder(tmp_path):
    save_case(tiny_region(SMALL), tmp_path / "case")
    return tmp_path / "case"


def test_a_region_survives_writing_and_reading(folder):
    assert load_case(folder) == tiny_region(SMALL)
    assert load_case(folder).cases == tiny_region(SMALL).cases


def test_a_stored_copy_is_the_same_problem_for_a_checkpoint_or_a_benchmark(tmp_path):
    save_case(region := load_case(WAPP), tmp_path / "stored")
    ours, theirs = (own.model_dump(mode="json") for own in (region, load_case(tmp_path / "stored")))
    assert differences(ours, theirs) == []


def test_the_example_has_six_countries_with_their_forecasts_and_origins(tmp_path):
    init_case(tmp_path / "wapp", "wapp", xlsx=False)
    region = load_case(tmp_path / "wapp")
    assert isinstance(region, Region)
    assert list(region.zones) == [
        *("Senegal", "Mali", "Mauritania", "Guinea", "Gambia", "Guinea_Bissau")
    ]
    assert [key for key in [*dict(inputs()), *region_inputs()] if not origin_of(region, key)] == []
    system = System(region.cases["Mali"], (2025, 2050))
    load = baseline_mw(system, undisturbed(system)).sum(axis=0)
    assert load.max(axis=(1, 2)) == approx([591, 1450])
    assert system.yearly(load) == approx([3446e3, 8458e3])
    done = gridhedge("check", tmp_path / "wapp")
    assert "valid case" in done.stdout
    assert "warning" not in done.stdout


@pytest.mark.long
def test_the_example_is_the_same_as_workbooks_and_as_a_run_stores_it(tmp_path):
    init_case(tmp_path / "books", "wapp", xlsx=True)
    save_case(load_case(WAPP), tmp_path / "stored")
    assert load_case(tmp_path / "books") == load_case(tmp_path / "stored") == load_case(WAPP)


def test_a_zones_row_is_laid_over_the_shared_one_and_values_by_year_go_as_a_whole():
    shared = {"fuels.gas.price_usd_per_mmbtu": {2020: 1, 2030: 2}}
    own = {"zones.south.fuels.gas.price_usd_per_mmbtu": {2025: 7}}
    cases = tiny_region(shared | own).cases
    assert cases["north"].fuels["gas"].price_usd_per_mmbtu == {2020: 1, 2030: 2}
    assert cases["south"].fuels["gas"].price_usd_per_mmbtu == {2025: 7}
    assert cases["south"].fuels["gas"].tco2_per_mmbtu == 0.05


def test_set_reaches_every_zone_unless_it_names_one():
    def prices(overrides):
        cases = revise(tiny_region(), overrides).cases.values()
        return [max(case.fuels["gas"].price_usd_per_mmbtu.values()) for case in cases]

    assert prices({"fuels.gas.price_usd_per_mmbtu": 9}) == [9, 9]
    assert prices({"zones.north.fuels.gas.price_usd_per_mmbtu": 9}) == [9, 6]
    for key, message in (
        ("zones.nrth.fuels.gas.tco2_per_mmbtu", "not a zone.*did you mean north"),
        ("zones.north.fuels.gaz.tco2_per_mmbtu", "no row 'gaz'"),
        ("fuels.gaz.tco2_per_mmbtu", "no row 'gaz'"),
        ("zones.north.time.discount_rate", "the same in all zones"),
        ("zones.north.reliability.reserve", "--set zones.north.reliability.reserve: unknown key"),
    ):
        with pytest.raises(InputError, match=message):
            prices({key: 0.1})


def test_a_shared_scenario_may_name_what_only_some_zones_have():
    coal = {"tco2_per_mmbtu": 0.1, "price_usd_per_mmbtu": 1}
    shock = {"scenarios.central.price_change": {"Coal": 0.5}}
    cases = tiny_region(shock | {"zones.south.fuels.coal": coal}).cases
    assert [list(own.scenarios["central"].price_change) for own in cases.values()] == [[], ["coal"]]
    with pytest.raises(InputError, match=r"price_change.Coal: 'Coal' is not a row of fuels"):
        tiny_region(shock)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("fleet.csv", "north,", "nort,", "fleet.csv, row 2, zone: 'nort' is not a zone"),
        ("fleet.csv", "north,", ",", "fleet.csv, row 2 (old): give this row a zone"),
        ("fleet.csv", "gas,50", "gas,-50", "fleet.csv, row 2 (old), capacity_mw: input should"),
        ("lines.csv", "north,south", "north,west", "row 2 (tie), to_zone: 'west' is not a zone"),
        ("lines.csv", "north,south", "north,North", "(tie): it leads from north to itself"),
        ("lines.csv", "False", "true", "(tie): a line that the plan may build needs capex"),
        ("lines.csv", "tie,", "east,", "links.csv, row 2 (east): a line has this name too"),
        ("scenarios.csv", "south,central", "south,other", "'other' is not a row of scenarios.csv"),
        ("scenarios.csv", "south,central,", "south,central,1", "probability: this is the same in"),
        ("fuels.csv", ",gas,0.05", ",gas,", "tco2_per_mmbtu: a value is required"),
        ("case.toml", "trade_price", "# trade_price", "case.toml"),
        ("case.toml", "[zones.south]", "[zones.South]\n[zones.south]", "a name of its own"),
        ("case.toml", "[zones.south]", "[zones.south.demnd]\nx = 1", "did you mean demand?"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(folder, file, old, new, words):
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))
    assert_refused(gridhedge("check", folder), words)


def test_a_zone_needs_supply_of_its_own_or_a_line_from_a_zone_that_has_some():
    bare = {"zones.south.technologies": {"gas": {"buildable": False}}}
    tie = {"from_zone": "north", "to_zone": "south"}
    for lines in ({}, {"tie": tie | {"reverse_capacity_mw": 40}}):
        with pytest.raises(InputError, match=r"zones.south: south has demand and no supply"):
            tiny_region(bare | {"lines": lines})
    assert tiny_region(bare | {"lines.tie": tie | {"capacity_mw": 40}}).lines


def test_a_country_of_the_example_that_loses_its_plant_and_lines_is_refused(tmp_path):
    folder = shutil.copytree(WAPP, tmp_path / "case")
    for path in (folder / f"{name}.csv" for name in ("technologies", "fleet", "lines")):
        kept = [line for line in path.read_text().splitlines() if "Gambia," not in line]
        path.write_text("\n".join(kept))
    assert_refused(gridhedge("check", folder), "Gambia has demand and no supply")


def test_a_changed_input_of_the_example_loses_its_origin():
    region = load_case(WAPP, {"zones.Mali.demand.gwh.2030": 4400, "trade_price_usd_per_mwh": 60})
    origins = [current_origin(region.cases[zone], "demand.gwh") for zone in ("Mali", "Guinea")]
    assert origins[0] == current_origin(region, "trade_price_usd_per_mwh") == "your own value"
    assert origins[1].startswith("public: World Bank")


def test_a_line_that_is_decided_on_must_be_one_that_can_be_built():
    with pytest.raises(InputError, match=r"min_added_mw: it asks for 5 MW in 2025"):
        tiny_region(SMALL | {"lines.tie.min_added_mw": 5})


def test_zones_need_the_same_days_and_lines_a_price():
    with pytest.raises(InputError, match="weight_days is 364 in south and 365 in north"):
        tiny_region({"zones.south.days": {"day": {"weight_days": 364}}})
    with pytest.raises(InputError, match="trade_price_usd_per_mwh: a value is required"):
        tiny_region(SMALL | {"trade_price_usd_per_mwh": None})


def test_zones_and_lines_in_a_case_that_declares_none_are_refused_but_notes_are_not(tmp_path):
    folder = shutil.copytree(ISLAND, tmp_path / "case")
    (folder / "lines.csv").write_text("line,km\ncoast,40\n")
    assert load_case(folder) == load_case(ISLAND)
    (folder / "lines.csv").write_text("line,from_zone,to_zone\ncoast,a,b\n")
    assert_refused(gridhedge("check", folder), "lines.csv: the case has no zones")
    (folder / "lines.csv").unlink()
    header, row = (folder / "fleet.csv").read_text().splitlines()
    (folder / "fleet.csv").write_text(f"{header},zone\n{row},main\n")
    assert_refused(gridhedge("check", folder), "fleet.csv, row 1, zone: the case has no zones")


@pytest.mark.long
def test_the_commands_for_one_zone_say_so(folder, out):
    assert_refused(gridhedge("study", folder, "--out", out()), "has zones")
    assert_refused(gridhedge("days", folder / "days.csv", "--case", folder), "has zones")


def test_a_shared_inputs_warning_comes_once_and_a_zones_names_it(folder):
    done = gridhedge("check", folder, "--set", "reliability.reserve_margin=10")
    assert done.stdout.count("reserve_margin") == 1
    done = gridhedge("check", folder, "--set", "zones.south.reliability.reserve_margin=10")
    assert "zones.south.reliability.reserve_margin: 10 is unusually large" in done.stdout


@pytest.mark.parametrize("seeds", [range(40), long(range(40, 1500))])
def test_damaged_files_give_a_region_or_an_input_error(folder, seeds):
    texts = {path: path.read_text() for path in sorted(folder.iterdir())}
    junk = [
        "",
        "north",
        "South",
        "zone",
        "-1",
        "x",
        "1e99",
        "tie",
        "true",
        "[]",
        "{}",
        '"a"',
        "2025",
    ]
    refused = 0
    for seed in seeds:
        rng = random.Random(seed)
        path = rng.choice([*texts, *[folder / "case.toml"] * 3])
        mark, lines = " = " if path.suffix == ".toml" else ",", texts[path].splitlines()
        for _ in range(rng.randint(1, 2)):
            cells = lines[at := rng.randrange(len(lines))].split(mark)
            cells[rng.randrange(len(cells))] = rng.choice(junk)
            lines[at] = mark.join(cells) if rng.random() < 0.8 else rng.choice(lines)
        path.write_text("\n".join(lines))
        try:
            for case in load_case(folder).cases.values():
                assert np.isfinite(System(case, case.time.periods).neutral_mw).all()
        except InputError:
            refused += 1
        path.write_text(texts[path])
    assert len(seeds) / 3 < refused < len(seeds)


@pytest.mark.parametrize("value", [1, "x", [], {}, {"a": 1}, {"a": {"b": 1}}])
def test_any_override_of_a_table_gives_a_region_or_an_input_error(value):
    region, refused = tiny_region(SMALL), 0
    tables = ("fleet", "links", "scenarios", "scenarios.central", "days", "fuels", "demand")
    tables += ("scenarios.central.link_change",)
    for key in ("zones", "zones.north", "lines", *tables, *(f"zones.south.{t}" for t in tables)):
        try:
            revise(region, {key: value})
        except InputError:
            refused += 1
    assert refused > 3
