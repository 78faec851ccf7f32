import numpy as np
from pytest import approx

from gridhedge import load_case
from gridhedge.power.costs.calibration import base_year
from gridhedge.power.scenarios.draws import (
    baseline_mw,
    named_scenario,
    sampled_scenario,
    undisturbed,
)
from gridhedge.power.scenarios.system import System

CASE = load_case()
SYSTEM = System(CASE, CASE.time.periods)


def test_the_days_match_the_published_statistics():
    system = base_year(CASE)
    by_group = baseline_mw(system, undisturbed(system))[:, 0]
    load = by_group.sum(axis=0)
    assert system.yearly(load) == approx(5908e3)
    assert system.yearly(by_group) / 5908e3 == approx([0.16, 0.28, 0.31, 0.25])
    assert system.yearly(load) / 8760 / load.max() == approx(0.73, abs=0.015)
    assert load.argmax() % 24 in range(19, 23)
    solar, wind, _ = system.yearly(system.profiles) / 8760
    assert (solar, wind) == approx((0.1875, 0.275), abs=0.002)
    assert len(CASE.days) >= 8


def test_the_days_vary_about_their_season_as_real_ones_do():
    days = CASE.days.values()
    means = np.array([[d.load, d.profiles["solar"], d.profiles["wind"]] for d in days]).mean(axis=2)
    for season in ("dry", "wet"):
        own = means[[name.startswith(season) for name in CASE.days]]
        assert own.std(axis=0) / own.mean(axis=0) == approx([0.06, 0.19, 0.54], rel=0.01)
        assert np.corrcoef(own.T)[np.triu_indices(3, 1)] == approx([-0.09, -0.12, 0.24], abs=0.01)


def test_demand_grows_at_the_papers_rates():
    energy = SYSTEM.yearly(baseline_mw(SYSTEM, undisturbed(SYSTEM)).sum(axis=0))
    assert energy[0] == approx(5908e3 * 1.058**3)
    assert energy[-1] / energy[-2] == approx(1.0532 * 1.0524 * 1.0516 * 1.0508 * 1.05)


def sampled(seed, index):
    return sampled_scenario([SYSTEM], seed, index)[0]


def test_a_sampled_scenario_depends_on_seed_and_number_alone():
    first = sampled(1, 7)
    others = [sampled(*key) for key in ((1, 8), (2, 7), (7, 1))]
    assert all((other.demand_level != first.demand_level).all() for other in others)
    again = sampled(1, 7)
    assert all(
        np.array_equal(a, b)
        for a, b in zip(vars(first).values(), vars(again).values(), strict=True)
    )


def test_the_sample_averages_to_the_named_scenarios():
    sample = [sampled(0, index) for index in range(3000)]
    for name in ("demand_level", "fuel_usd_per_mmbtu", "thermal_level"):
        expected = sum(
            scenario.probability * getattr(named_scenario(SYSTEM, key), name)
            for key, scenario in CASE.scenarios.items()
        )
        mean = np.mean([getattr(scenario, name) for scenario in sample], axis=0)
        np.testing.assert_allclose(mean, expected, rtol=0.02)
    steps = np.diff(np.log([scenario.demand_level for scenario in sample]), axis=1)
    assert steps.std() == approx(0.015 * 5**0.5, rel=0.03)
    assert max(scenario.profiles.max() for scenario in sample) == 1
