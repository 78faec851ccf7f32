"""A benchmark's statistics against cases worked by hand, and its LaTeX against LaTeX."""

import random
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from first_release import without_drawing
from helpers import run_command
from pytest import approx

from gridhedge.report.benchmark import summaries
from gridhedge.report.benchmark.page import benchmark_files
from gridhedge.report.latex import escaped, latex_tables
from gridhedge.report.page import Table
from gridhedge.studies.kept.results import _FOR_THE_REPORT, COLUMNS
from gridhedge.studies.outputs import BENCHMARK_FILES


def cells(*rows):
    """Each row is method, scenarios, ranks, seed and seconds, which are None for a quick crash."""
    table = pd.DataFrame(rows, columns=["method", "scenarios", "ranks", "seed", "seconds"])
    table = table.astype({"seconds": float}).assign(problem="p", repeat=1, time_limit=99.0)
    table["status"] = np.where(table.seconds.isna(), "failed", "converged")
    table = table.assign(elapsed_seconds=table.seconds.fillna(0.1), hardware="any")
    return table.assign(versions=[{}] * len(table)).reindex(columns=[*COLUMNS, *_FOR_THE_REPORT])


def test_a_failure_counts_against_a_method():
    found = cells(
        *(("ef", 5, 1, seed, seconds) for seed, seconds in enumerate([1, None, None])),
        *(("ph", 5, 1, seed, seconds) for seed, seconds in enumerate([3, 7, None])),
        ("ph", 9, 1, 0, 1),  # which ef was not run on
    )
    medians = summaries.medians(found).query("scenarios == 5")
    assert medians.time.tolist() == [np.inf, 7]
    spread = medians[["solved", "runs", "least", "most"]]
    assert spread.values.tolist() == [
        [1, 3, 1, 1],
        [2, 3, 3, 7],
    ]
    compared = summaries.comparisons(found).sort_values(["method", "seed"])
    assert compared.ratio.tolist() == [1, np.inf, np.inf, 3, 1, np.inf]
    means = summaries.shifted_means(compared)
    assert means["mean"].tolist() == approx([(2 * 100 * 100) ** (1 / 3) - 1, 3200 ** (1 / 3) - 1])
    assert means[["solved", "instances"]].values.tolist() == [[1, 3], [2, 3]]


def test_strong_and_weak_efficiency():
    found = cells(("ph", 8, 2, 0, 12), ("ph", 8, 8, 0, 4), ("ph", 32, 8, 0, 15))
    strong = summaries.strong_scaling(medians := summaries.medians(found))
    assert strong[["ranks", "speed_up", "efficiency"]].values.tolist() == [[2, 1, 1], [8, 3, 0.75]]
    weak = summaries.weak_scaling(medians)
    assert weak[["each", "ranks", "efficiency"]].values.tolist() == [[4, 2, 1], [4, 8, 0.8]]


@pytest.mark.parametrize(
    ("of_ef", "expected"),
    [
        ([1, 4, 90], [10, 1000, 100]),  # half the time, then twice
        ([1, None, None], [10, 1000, np.nan]),
        ([3, 4, 5], [np.nan, 10, np.nan]),
        ([3, 4, 1], [9999, np.nan, np.nan]),
    ],
)
def test_the_crossover(of_ef, expected):
    counts = [10, 1000, 9999]
    rows = [("ef", count, 1, 0, seconds) for count, seconds in zip(counts, of_ef, strict=True)]
    found = cells(*rows, *(("ph", count, 2, 0, 2) for count in counts))
    [row] = summaries.crossovers(summaries.medians(found)).itertuples()
    assert [row.loses_at, row.wins_from, row.estimate] == approx(expected, nan_ok=True)


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.long) for k in (1, 2, 3))])
def test_any_cells_give_a_report(seed):
    rng = random.Random(seed)
    rows = [
        (method, count, ranks, 0, rng.choice([None, 2.0, rng.uniform(1, 50)]))
        for method in ("ef", "ph", "stock-ph --rho 1")
        for count in (4, 8)
        for ranks in (1, 2)
        if rng.random() < 0.7
    ]
    with without_drawing():
        files = benchmark_files(cells(*rows), {"p": {"module": "p.py", "gap": 1e-3}}, [])
    assert {"report.html", "table.tex"} <= set(files) <= set(BENCHMARK_FILES)
    assert not re.search(r"\b(nan|inf)\b", files["table.tex"].decode())


def test_names_are_escaped():
    assert escaped("a_b & 5% --x") == r"a\_b \& 5\% -{}-x"
    assert escaped("Thiès\\ 中") == r"Thi\`{e}s\textbackslash{} (U+4E2D)"


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("file", ["table.tex", "paper.tex"])
def test_tables_of_any_names_compile_alone_and_in_a_paper(tmp_path, file):
    rng, alphabet = random.Random(0), [*map(chr, range(400)), *"\\{}$%#^_~[*" * 9, "中", "\u0301"]
    names = ["".join(rng.choices(alphabet, k=rng.randint(1, 40))) for _ in range(800)]
    table = Table(names[0], pd.DataFrame({names[1]: names, "n": 1.5}), ".1f")
    (tmp_path / "table.tex").write_text(latex_tables([table], names[:3]), encoding="ascii")
    paper = r"\documentclass{article}\begin{document}\input{table}\typeout{after}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    done = run_command("pdflatex", "-halt-on-error", "-interaction=nonstopmode", file, cwd=tmp_path)
    assert done.returncode == 0, done.stdout[-2000:]
    assert ("after" in done.stdout.split()) == (file == "paper.tex")
