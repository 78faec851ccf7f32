"""A tiny case that can be solved by hand, and ways to run the product as a user does."""

import copy
import io
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from gridhedge import Case, cli
from gridhedge.power.case.checks import faults
from gridhedge.power.case.files import SENEGAL, RawCase
from gridhedge.runtime.launch import find_mpiexec

ROOT = Path(__file__).parents[2]
CREATORS = ROOT / "scenario_creators"
FARMER = CREATORS / "farmer.py"
FINANCIAL = CREATORS / "financial.py"
# The Senegal case of release 0.1. With four days it solves in half the time of the built-in one.
FOUR_DAYS = ROOT / "tests/fixtures/v1/senegal"
ISLAND = SENEGAL.with_name("island")
WAPP = SENEGAL.with_name("wapp")
METHODS = ["ef", "ph", "lshaped"]
PLAIN = {"textbook": True, "cold_start": True}
FORMS = [*({"method": method} for method in METHODS), {"textbook": True}]
ALL_DAY = list(range(24))

# A flat 100 MW for one undiscounted year is 876 GWh. At 1,000 to the dollar, USD/MWh equals
# currency/kWh and USD/kW equals millions/MW, so every cost below can be read off directly.
TINY = {
    "format_version": 1,
    "name": "Tiny",
    "time": {"base_year": 2024, "periods": [2025], "discount_rate": 0},
    "finance": {"currency_per_usd": 1000, "cost_of_capital": 0, "cost_of_public_funds": 0},
    "demand": {
        "base_year_gwh": 876,
        "growth_rate": 0,
        "common_elasticity": 0,
        "shifting_cost_per_kwh": 1,
    },
    "tariff": {
        "floor_per_kwh": 70,
        "cap_per_kwh": 130,
        "scarcity_cost_per_kwh": 500,
        "bands": {"flat": {"price_per_kwh": 100, "hours": ALL_DAY}},
    },
    "policy": {"renewable_target": 0, "shortfall_cost_per_kwh": 1000},
    "reliability": {
        "lost_load_usd_per_mwh": 5000,
        "reserve_margin": 0,
        "emergency_usd_per_kw_year": 0,
    },
    "technologies": {
        "gas": {
            "buildable": True,
            "fuel": "gas",
            "heat_rate_mmbtu_per_mwh": 10,
            "capex_usd_per_kw": 100,
            "life_years": 1,
        }
    },
    "fuels": {"gas": {"tco2_per_mmbtu": 0.05, "price_usd_per_mmbtu": 2}},
    "fleet": {},
    "groups": {"all": {"share": 1, "elasticity": 0}},
    "scenarios": {"central": {"probability": 1}},
    "days": {
        "day": {
            "weight_days": 365,
            "load": [1] * 24,
            "temperature_c": [25] * 24,
            "profiles": {"sun": [1] * 12 + [0] * 12},
        }
    },
}


def changed(values, changes):
    values = copy.deepcopy(values)
    for dotted, value in (changes or {}).items():
        *parents, last = dotted.split(".")
        place = values
        for key in parents:
            place = place[key]
        place[last] = copy.deepcopy(value)
    return values


def tiny_case(changes=None):
    case = Case.model_validate(changed(TINY, changes))
    assert not list(faults(case))
    return case


def tiny_region(changes=None):
    """Two tiny zones without a line. Gas costs 20 for a MWh in the north, and 60 in the south."""
    zones = {"north": {}, "south": {"fuels": {"gas": {"price_usd_per_mmbtu": 6}}}}
    values = TINY | {"zones": zones, "lines": {}, "trade_price_usd_per_mwh": 50}
    return RawCase(changed(values, changes), {(): "tiny"}, []).validated({})


def run_command(*words, ranks=None, env=None, timeout=240, **options):
    launcher = [find_mpiexec(), "-n", str(ranks)] if ranks else []
    return subprocess.run(
        [*launcher, *map(str, words)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **options,
    )


def gridhedge(*arguments, **options):
    """The command line. It runs in this process, unless `options` ask for ranks or the like."""
    if any(options.values()):
        return run_command(sys.executable, "-m", "gridhedge", *arguments, **options)
    words, printed, errors = ["gridhedge", *map(str, arguments)], io.StringIO(), io.StringIO()
    with mock.patch("sys.argv", words), redirect_stdout(printed), redirect_stderr(errors):
        code = cli._run(quiet=False)
    return subprocess.CompletedProcess(words, code, printed.getvalue(), errors.getvalue())


def with_plan(program, plan):
    """Its leading columns are held at the plan."""
    return program.holding([True] * len(plan), plan)


def long(*values):
    """One set of a test's parameters that only `.ci/run` tries."""
    return pytest.param(*values, marks=pytest.mark.long)


def assert_refused(done, *words, code=2):
    """One message that holds the words, with no traceback."""
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert done.stderr.count("error: ") == 1, done.stderr
    for word in words:
        assert word in done.stderr


def assert_brackets(run, optimum, slack=1e-7):
    """The optimum lies between the bounds at every iteration, and in the summary."""
    history, slack = run.table("convergence"), slack * max(abs(optimum), 1e-9)
    assert len(history) > 0
    assert (history.lower_bound <= optimum + slack).all()
    assert (history.upper_bound >= optimum - slack).all()
    assert run.summary["lower_bound"] <= optimum + slack
    assert run.summary["upper_bound"] >= optimum - slack
