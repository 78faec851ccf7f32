import itertools
import shutil

import pytest
from hypothesis import settings

from gridhedge import solve_case
from gridhedge.power.case.files import SENEGAL

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def out(tmp_path):
    """Each call gives a new folder name."""
    numbers = itertools.count()
    return lambda: tmp_path / f"run{next(numbers)}"


@pytest.fixture
def case_folder(tmp_path):
    return shutil.copytree(SENEGAL, tmp_path / "case")


@pytest.fixture(scope="session")
def exact(tmp_path_factory):
    """The five Senegal scenarios under M2, solved to optimality as an extensive form."""
    return solve_case(out=tmp_path_factory.mktemp("exact"), method="ef", gap=1e-7)
