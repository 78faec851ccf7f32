"""Tell gridhedge's files by their content, in a folder without a ledger, such as release 0.1's.

A file counts if it has one of that release's names and forms, and is no newer than the result.
"""

import json
import tempfile
import tomllib
from collections.abc import Iterable
from pathlib import Path

import tomli_w

from gridhedge.errors import InputError
from gridhedge.power.case import load_case, save_case

# Copying a folder spreads its files' times a little.
_SAME_JOB_SECONDS = 60
_RUN_HEADERS = {
    "capacity.csv": b"technology,period,unit,installed,built,existing_and_committed",
    "tariff.csv": b"period,hour,base_price_fcfa_per_kwh,up_slope_fcfa_per_kwh,",
    "indicators.csv": b"scenario,probability,period,average_cost_fcfa_per_kwh,",
    "hourly.csv": b"scenario,period,day,hour,weight_days,price_fcfa_per_kwh,baseline_demand_mw,",
    "expected.csv": b"period,average_cost_fcfa_per_kwh,subsidy_rate_pct,",
    "scenario_costs.csv": b"scenario,probability,objective",
    "convergence.csv": b"iteration,seconds,lower_bound,upper_bound,gap",
    "weights.csv": b"subproblem,variable,weight\n",
}
_STUDY_HEADERS = {
    "figures/1_energy_mix.csv": b"model,period,generation_",
    "figures/2_cost_and_subsidy.csv": b"model,period,average_cost_fcfa_per_kwh,",
    "figures/3_hourly_tariffs.csv": b"model,period,hour,mean_price_fcfa_per_kwh",
    "figures/4_peak_reduction.csv": b"model,peak_reduction_",
    "figures/5_stress_test.csv": b"model,scenario,average_cost_fcfa_per_kwh,",
    "figures/6_sensitivity.csv": b"input,change_pct,total_cost_change_pct,",
    "figures/7_summary.csv": b"model,average_cost_fcfa_per_kwh,",
    "figures/out_of_sample.csv": b"scenario,M0,M1,M2",
    "figures/risk.csv": b"cvar_weight,expected_cost_million,",
    "figures/tariff_schedule.csv": b"period,hour,mean_price_fcfa_per_kwh,",
    "tables/bills.csv": b"group,period,mean_price_fcfa_per_kwh,",
    "tables/fresh.csv": b"model,fitted_million,mean_million,",
    "tables/lifeline.csv": b"period,lifeline_cost_million,",
    "tables/signal.csv": b"period,correlation,correlation_after_passes,",
    "tables/uncertainty.csv": b"measure,least_million,most_million",
    "tables/paper_results.csv": b"section,result,model,unit,published,gridhedge,",
    "tables/paper_claims.csv": b"section,claim,verdict,evidence",
}
_BENCHMARK_HEADER = b"method,scenarios,ranks,status,seconds,peak_memory_mb,objective,lower_bound,"
_PAGE_MARK = b"content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\""
_SVG_MARK = b'<g id="figure_1">'
_PNG_MARK = b"pHYs\x00\x00\x13\xfe\x00\x00\x13\xfe"  # 130 dots an inch


def run_files(folder: Path) -> list[str]:
    if not _is_json(folder / "plan.json", "problem", "variables"):
        return []
    names = ["plan.json", *_tables(folder, _RUN_HEADERS), *_case(folder), *_page(folder)]
    if not _is_json(folder / "summary.json", "status", "objective", "versions"):
        return names
    return _no_newer(folder, [*names, "summary.json"], than="summary.json")


def study_files(folder: Path) -> list[str]:
    if not _is_json(folder / "study.json", "settings"):
        return []
    names = _tables(folder, _STUDY_HEADERS)
    for name in _STUDY_HEADERS:
        if name.startswith("figures/"):
            for suffix, mark in ((".svg", _SVG_MARK), (".png", _PNG_MARK)):
                image = name.removesuffix(".csv") + suffix
                if mark in _start(folder / image):
                    names.append(image)
    if _page(folder):
        names = _no_newer(folder, [*names, "report.html"], than="report.html")
    return ["study.json", *names]


def benchmark_files(folder: Path) -> list[str]:
    if not _is_json(folder / "settings.json", "settings"):
        return []
    return ["settings.json", *_tables(folder, {"benchmark.csv": _BENCHMARK_HEADER}), *_page(folder)]


def _start(path: Path, size: int = 2000) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def _is_json(path: Path, *keys: str) -> bool:
    try:
        values = json.loads(_start(path, size=-1))
    except ValueError:
        return False
    return isinstance(values, dict) and {"format_version", *keys} <= values.keys()


def _tables(folder: Path, headers: dict[str, bytes]) -> list[str]:
    return [name for name, header in headers.items() if _start(folder / name).startswith(header)]


def _page(folder: Path) -> list[str]:
    return ["report.html"] if _PAGE_MARK in _start(folder / "report.html") else []


def _case(folder: Path) -> list[str]:
    """The files that saving their own values gives again, so that they hold no remarks."""
    try:
        case = load_case(folder / "case")
        settings = (folder / "case/case.toml").read_text(encoding="utf-8")
        is_plain = tomli_w.dumps(tomllib.loads(settings)) == settings
    except (InputError, ValueError):
        return []
    names = ["case/case.toml"] if is_plain else []
    with tempfile.TemporaryDirectory(prefix="gridhedge-") as scratch:
        save_case(case, Path(scratch, "case"))
        for table in Path(scratch, "case").glob("*.csv"):
            if table.read_bytes() == _start(folder / "case" / table.name, size=-1):
                names.append(f"case/{table.name}")
    return names


def _no_newer(folder: Path, names: Iterable[str], than: str) -> list[str]:
    latest = (folder / than).stat().st_mtime + _SAME_JOB_SECONDS
    return [name for name in names if (folder / name).stat().st_mtime <= latest]
