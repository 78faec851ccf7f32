"""The files of a study and of a benchmark, named ahead so that one in the way is found early."""

_FIGURES = (
    "1_energy_mix",
    "2_cost_and_subsidy",
    "3_hourly_tariffs",
    "4_peak_reduction",
    "5_stress_test",
    "6_sensitivity",
    "7_summary",
    "tariff_schedule",
    "out_of_sample",
    "risk",
    "plan_builds",
    "plan_bills",
    "plan_dispatch",
    "plan_load_curve",
    "network_cost",
)
_TABLES = (
    "bills",
    "lifeline",
    "signal",
    "uncertainty",
    "fresh",
    "worth",
    "readings",
    "paper_results",
    "paper_claims",
)
STUDY_FILES = (
    "report.html",
    *(f"figures/{name}.{kind}" for name in _FIGURES for kind in ("svg", "png", "csv")),
    *(f"tables/{name}.csv" for name in _TABLES),
)
_OF_BENCHMARKS = ("scaling", "profile", "gaps", "phases", "speed_up", "weak_scaling")
BENCHMARK_FILES = (
    "benchmark.csv",
    "report.html",
    "table.tex",
    *(f"figures/{name}.{kind}" for name in _OF_BENCHMARKS for kind in ("png", "pdf", "csv")),
)
