import contextlib
import itertools
import shutil

import pytest
from helpers import ROOT
from hypothesis import settings

from gridhedge import solve_case
from gridhedge.power.case.files import SENEGAL

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_checkout(tmp_path_factory):
    """mpi-sppy writes logs into the working folder."""

    def files():
        found = (path for part in ("*", "*/*") for path in ROOT.glob(part) if path.is_file())
        return {path for path in found if not path.relative_to(ROOT).parts[0].startswith(".")}

    before = files()
    with contextlib.chdir(tmp_path_factory.mktemp("working")):
        yield
    assert files() == before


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
