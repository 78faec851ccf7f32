from types import SimpleNamespace

import numpy as np
from pytest import approx

from gridhedge.power.days.cluster import represent


def random_days(count):
    return SimpleNamespace(
        values=np.random.RandomState(0).rand(count, 24, 2) ** [1, 3], weights=np.ones(count)
    )


def test_the_days_are_those_that_release_0_1_chose_with_tsam():
    chosen = represent(random_days(365), 8, [1])
    assert chosen.weights == approx([1, 1, 99, 95, 76, 37, 32, 24])
    assert chosen.values[:, 12, 1] == approx(
        [0.361669, 0.001707, 0.000635, 0.999934, 0.474813, 0.657329, 0.289911, 0.492495], abs=1e-6
    )


def test_three_days_stand_for_themselves():
    days = random_days(3)
    chosen = represent(days, 3, [1])
    assert np.sort(chosen.values, axis=0) == approx(np.sort(days.values, axis=0))
