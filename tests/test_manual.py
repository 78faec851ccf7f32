"""The manual's links and names lead somewhere, and its generated parts are up to date."""

import itertools
import json
import re
import runpy
import tomllib
from dataclasses import fields
from types import SimpleNamespace

import pytest
from helpers import ROOT
from PIL import Image
from typer.main import get_command

import gridhedge
from gridhedge.cli.commands import app
from gridhedge.cli.reference import reference_page
from gridhedge.solve.settings import Tuning
from gridhedge.solve.statistics import Fallback, Phase

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOK = ROOT / "docs/tutorial.ipynb"
PACKAGE = ROOT / "src/gridhedge"
SOURCE_FOLDERS = {"src", "tests", "docs", "runs", "slurm", "scenario_creators", ".ci"}
SOURCE_FOLDERS |= {init.parent.name for init in PACKAGE.glob("*/__init__.py")}


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def missing_paths(page):
    """Yield the source paths that lie neither under the repository's root nor in the package."""
    for path in re.findall(r"(?<![\w./-])[\w.]+/[\w./-]*", page.read_text()):
        path = path.rstrip(".")
        is_source = path.partition("/")[0] in SOURCE_FOLDERS or re.match(r"\w.*\.py$", path)
        if is_source and not ((ROOT / path).exists() or (PACKAGE / path).exists()):
            yield path


@pytest.mark.parametrize("find", [broken_links, missing_paths])
def test_every_link_and_source_path_exists(find):
    assert [(page.name, fault) for page in PAGES for fault in find(page)] == []


def test_a_broken_link_or_path_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A run's `folder`\n[a](#a-runs-folder) [b](page.md#gone) [c](gone.md) [d](https://a.b/c)\n"
        "`solve/engine.py`, `solve/gone.py`, `gone/engine.py`, tests/gone/, `out/plan` and USD/kW."
    )
    assert list(broken_links(page)) == ["page.md#gone", "gone.md"]
    assert list(missing_paths(page)) == ["solve/gone.py", "gone/engine.py", "tests/gone/"]


@pytest.mark.parametrize(
    "name", ["methods", "extensive_form", "lshaped", "hedging", "trees", "architecture"]
)
def test_the_settings_and_functions_that_a_page_names_are_in_the_source(name):
    source = set(re.findall(r"\w+", "".join(path.read_text() for path in PACKAGE.rglob("*.py"))))
    named = re.findall(r"`([A-Za-z_][\w.]*)`", prose(ROOT / f"docs/{name}.md"))
    words = {word for text in named for word in text.split(".") if not word.isupper()}
    assert words
    assert words - source == set()


def test_the_reference_is_up_to_date():
    command = "python -m gridhedge.cli.reference > docs/reference.md"
    assert (ROOT / "docs/reference.md").read_text() == reference_page(), f"run: {command}"


def test_the_reference_has_every_name_and_describes_nothing_twice():
    entries = re.findall(r"^- `.*", reference_page(), re.MULTILINE)
    commands = get_command(app).commands.values()
    options = [p.opts[0] for c in commands for p in c.params if p.param_type_name == "option"]
    others = [each.name for each in (*fields(Tuning), *Phase, *Fallback)]
    described = {re.match(r"- `([\w-]*)", entry)[1] for entry in entries}
    assert {*gridhedge.__all__, *options, *others} - described == set()
    assert len(set(entries)) == len(entries)
    assert [entry for entry in entries if entry.endswith((": ", ": None"))] == []
    assert any(entry.startswith(f"- `cut_groups` ({Tuning().cut_groups}): ") for entry in entries)


def test_the_readmes_python_example_runs():
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    exec(example, found := {})
    assert found["result"].objective == pytest.approx(115, rel=1e-3)


def test_the_notebook_is_stored_without_outputs_and_its_links_exist():
    cells = json.loads(NOTEBOOK.read_text())["cells"]
    assert [cell for cell in cells if cell.get("outputs") or cell.get("execution_count")] == []
    assert "](python.md)" in NOTEBOOK.read_text()
    assert list(broken_links(NOTEBOOK)) == []


@pytest.mark.long
def test_the_notebook_runs_to_the_published_optimum(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=240)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("converged, objective -108390," in output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 1
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def measure(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/measure")
    return SimpleNamespace(**runpy.run_path(str(ROOT / "docs/measure/run.py")))


def test_the_readmes_picture_shows_the_current_benchmarks(measure):
    figures = measure.picture.figures(measure.PAGE.read_text())
    with Image.open(ROOT / "docs/images/speed.png") as picture:
        assert json.loads(picture.info["Description"]) == figures, "run: make benchmarks"


def test_every_measured_figure_comes_from_a_step_of_an_experiment(measure, tmp_path):
    """Each step gets the cells that it asks for, with made-up figures."""
    figures = ("objective", "lower_bound", "passes", "iterations", "imbalance", "collectives")
    cell = dict.fromkeys([*figures, "peak_memory_mb", "start_up_seconds", "bytes_sent"], 1)
    cell |= {"status": "converged", "seconds": 7.7, "elapsed_seconds": 7.7}
    for name in measure.EXPERIMENTS:
        values = tomllib.loads((ROOT / f"runs/{name}.toml").read_text())
        for step in (values.get("defaults", {}) | own for own in values["step"]):
            grid = step["methods"], step.get("scenarios", [1]), step["ranks"]
            for method, count, ranks in itertools.product(*grid):
                run = tmp_path / name / step.get("out", "") / f"cells/{method}{count}_{ranks}/run"
                run.mkdir(parents=True)
                own = {"method": method, "scenarios": count, "ranks": ranks}
                own["critical_path_seconds"] = 2 + 640 / ranks
                run.with_name("cell.json").write_text(json.dumps(cell | own))
                (run / "summary.json").write_text('{"method": "ef", "seconds": 1}')
    page, fill = measure.PAGE.read_text(), measure.fill
    again = fill.filled(page, {name: tmp_path / name for name in measure.EXPERIMENTS})
    for name in fill.TABLES:
        for old, new in zip(fill.read_table(page, name), fill.read_table(again, name), strict=True):
            assert list(map(bool, old.values())) == list(map(bool, new.values())), (name, old)
            assert old != new
    assert fill.read_table(again, "projection")[0]["projected time"] == "13.0 s"  # 2 + 10 + 1
    assert fill.filled(page, {}) == page
