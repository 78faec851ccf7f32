"""Plans that adapt on a tree: their optima, and that no decision looks ahead. See `TINY`."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import (
    FORMS,
    ISLAND,
    METHODS,
    assert_brackets,
    assert_refused,
    gridhedge,
    long,
    tiny_case,
)
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gridhedge import (
    InputError,
    evaluate_plan,
    export_mps,
    from_case,
    load_case,
    load_run,
    solve_case,
    solve_problem,
)
from gridhedge.jobs.problems import make_problem
from gridhedge.power.scenarios.draws import Scenario
from gridhedge.power.scenarios.observed import Observer
from gridhedge.power.scenarios.sets import ScenarioSet
from gridhedge.power.scenarios.tree import grow_tree, parse_tree
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve import engine
from gridhedge.solve.decompose.sharing import make_workload

HEDGED = {"model": "m0", "overrides": {"switches.uncertainty": True}, "gap": 1e-8}
ISLAND_PERIODS = {"time.periods": [2027, 2030, 2035, 2040], "time.base_year": 2025}


def futures(**demand_changes):
    """Three years, in which plant lasts one. A MW that may be needed is always worth building."""
    chance = 1 / len(demand_changes)
    scenarios = {
        name: {
            "probability": chance,
            "demand_change": dict(zip((2025, 2026, 2027), own, strict=True)),
        }
        for name, own in demand_changes.items()
    }
    return tiny_case({"time.periods": [2025, 2026, 2027], "scenarios": scenarios})


# The boom shows in 2025. The late boom shows only in 2026, and the surprise never does in time.
FOUR = futures(central=(0, 0, 0), boom=(0.1, 0.5, 0.5), late=(0, 0.2, 1), surprise=(0, 0, 0.3))
FUEL = 20 * 876 * (12 + 1.1 + 1.2 + 0.3) / 4
PLANT = {
    None: 110 + 150 + 200,
    "2025:1": 110 + 150 + 200,
    "2025:4": 110 + (150 + 150) / 4 + (120 + 200) * 3 / 4,
    "2026:4": 110 + 150 + (150 + 200 + 2 * 130) / 4,
    "2025:2,2026:2": 110 + (150 + 3 * 120) / 4 + (150 + 200 + 2 * 130) / 4,
}


@pytest.mark.parametrize("tree", PLANT)
def test_a_plan_uses_all_that_is_known_and_nothing_more(out, tree):
    run = solve_case(FOUR, tree=tree, out=out(), **HEDGED)
    assert run.objective == approx(100 * PLANT[tree] + FUEL)
    assert sum(run.summary["cost_split"].values()) == approx(run.objective)
    assert ("node" in run.table("capacity")) == (tree is not None)
    assert any("no more of its scenarios differ" in text for text in run.summary["warnings"]) == (
        tree not in (None, "2025:1")
    )


@pytest.mark.parametrize("form", [long(form) for form in FORMS[1:]])
def test_every_method_solves_a_tree(out, form):
    optimum = 100 * PLANT["2025:2,2026:2"] + FUEL
    run = solve_case(FOUR, tree="2025:2,2026:2", out=out(), **HEDGED | {"gap": 1e-6}, **form)
    assert run.status == "converged"
    assert_brackets(run, optimum)


@pytest.mark.long
def test_the_tables_and_the_report_say_what_each_branch_builds(out):
    run = solve_case(FOUR, tree="2025:2,2026:2", out=out(), report=True, **HEDGED)
    built = run.table("capacity").set_index(["node", "period"]).built.to_dict()
    assert built == approx(
        {("root", 2025): 110, ("A", 2026): 120, ("B", 2026): 150}
        | {("A1", 2027): 130, ("A2", 2027): 200, ("B1", 2027): 150}
    )
    assert run.table("scenario_costs").node.tolist() == ["A1", "B1", "A2", "A1"]
    assert run.table("indicators").query("scenario == 'late'").node.tolist() == [
        *("root", "root", "A", "A2")
    ]
    policy = run.table("policy").set_index("node")
    assert policy.loc["A2"].tolist() == ["A", 3, 0.25, "capacity[gas,2027]", approx(200)]
    assert (run.summary["stages"], run.summary["nodes"]) == (4, 1 + 2 + 3 + 4)
    waiting = run.table("waiting").set_index("sample")
    saving = 100 * (PLANT[None] - PLANT["2025:2,2026:2"])
    assert waiting.saving_million["fitted"] == approx(saving)
    assert waiting.least_saving_million["fresh"] < saving < waiting.most_saving_million["fresh"]
    page = (run.folder / "report.html").read_text(encoding="utf-8").replace("\u00a0", " ")
    for words in (
        "Build now, whatever happens: 110 MW of gas by 2025",
        "250 to 320 MW of gas",
        "If in 2025 demand is about 10 % higher (branch B, chance 25 %), build 150 MW of gas",
        "On 200 fresh scenarios, waiting saves",
    ):
        assert words in page


@pytest.mark.long
def test_no_saving_is_claimed_against_a_solve_that_was_cut_short(out, monkeypatch, capsys):
    def stopped(*arguments):
        return replace(engine.solve(*arguments), status="time_limit")

    monkeypatch.setattr("gridhedge.jobs.judging.baselines.engine", SimpleNamespace(solve=stopped))
    run = solve_case(FOUR, tree="2025:2", out=out(), report=True, **HEDGED)
    assert run.status == "converged"
    assert not (run.folder / "waiting.csv").exists()
    assert "the report lacks a comparison" in capsys.readouterr().err
    assert "waiting saves" not in (run.folder / "report.html").read_text(encoding="utf-8")


def test_a_pilots_sample_pays_for_each_branch_as_often_as_it_takes_it():
    spec = from_case(FOUR, scenarios=40, tree="2025:2", model="m1")._spec
    ranks = Ranks(alone=True)
    problem = make_problem(spec, ranks)
    workload = make_workload(problem, ranks)
    sample = workload.sample(0.25)
    column = problem.first_stage.index("capacity[gas,2026]@B")
    shares = [
        np.mean([problem.leaf(k) == "B" for b in own.batches for k in b.members])
        for own in (workload, sample)
    ]
    assert 0 < shares[1] != shares[0]
    assert [own.stage.cost[column] for own in (workload, sample)] == approx(100 * np.array(shares))


@pytest.mark.long
def test_senegal_decides_again_in_2030(out, exact):
    """The optimum was found apart, by tying only the earlier periods' variables in Pyomo."""
    five, one = (solve_case(tree=t, out=out(), method="ef", gap=1e-8) for t in ("2030:5", "2030:1"))
    assert five.objective == approx(11_577_439.5, abs=0.3)
    assert one.objective == approx(exact.objective, rel=2e-7)


class Rewritten(ScenarioSet):
    """The same scenarios up to 2030, with the later periods of other ones."""

    def scenario(self, index):
        [ours], [other] = super().scenario(index), self.sampled(10_000 + index)
        axes = {"demand_level": 0, "heat_share": 0, "thermal_level": 0}
        arrays = {}
        for name, array in vars(ours).items():
            arrays[name] = array.copy()
            later = (slice(None),) * axes.get(name, 1) + (slice(2, None),)
            arrays[name][later] = getattr(other, name)[later]
        return [Scenario(**arrays)]


def test_neither_the_tree_nor_any_scenarios_path_depends_on_later_years():
    case, asked = load_case(), {2025: 2, 2030: 3, 2040: 2}
    fitted = ScenarioSet(case, 60, seed=1)
    tree, other = grow_tree(fitted, asked), grow_tree(Rewritten(case, 60, seed=1), asked)

    def by_2030(own):
        return {name: branch for name, branch in own.branches.items() if branch.year <= 2030}

    assert len(by_2030(tree)) == 2 + 6
    assert by_2030(tree) == by_2030(other)
    assert tree != other
    observe = Observer(fitted.systems)
    for members in (fitted, replace(fitted, skip=60)):
        pair = (
            members,
            Rewritten(**{key: getattr(members, key) for key in ("case", "count", "seed", "skip")}),
        )
        ours, theirs = (
            [tree.path(tree.place(observe(own.scenario(k)), observe.weights)) for k in range(60)]
            for own in pair
        )
        assert [path[:3] for path in ours] == [path[:3] for path in theirs]
        assert len({path[2] for path in ours}) > 3
        assert ours != theirs


@pytest.mark.long
def test_a_solve_and_a_fresh_evaluation_take_the_same_early_decisions_whatever_comes_later(
    out, monkeypatch
):
    options = {"overrides": ISLAND_PERIODS, "scenarios": 9, "tree": "2030:3", "method": "lshaped"}
    run = solve_case(ISLAND, out=out(), model="m1", gap=0.01, **options)
    fresh = evaluate_plan(run, out=out(), scenarios=12, fresh=True)

    def rewritten(spec):
        return Rewritten(spec.case, spec.sample_size, spec.seed, skip=spec.skip)

    monkeypatch.setattr("gridhedge.store.spec.Spec.scenario_set", rewritten)
    rerun = solve_case(ISLAND, out=out(), model="m1", gap=0.01, **options)
    refresh = evaluate_plan(run, out=out(), scenarios=12, fresh=True)
    for ours, theirs in ((run, rerun), (fresh, refresh)):
        assert ours.objective != approx(theirs.objective, rel=1e-4)
        assert ours.table("scenario_costs").node.equals(theirs.table("scenario_costs").node)
        assert ours.table("scenario_costs").node.nunique() > 1
    early = [own.table("indicators").query("period <= 2030") for own in (fresh, refresh)]
    assert early[0].cash_cost_million.tolist() == approx(early[1].cash_cost_million.tolist())
    assert run.table("capacity").query("period <= 2030").node.unique().tolist() == ["root"]
    assert fresh.plan == run.plan


@pytest.mark.long
@pytest.mark.parametrize("risk", [0, 0.5])
def test_all_methods_agree_on_a_sample_on_two_ranks(out, risk):
    problem = [ISLAND, "--scenarios", 24, "--tree", "2030:3,2035:2", "--cvar-weight", risk]
    problem += ["--set", f"time.periods={ISLAND_PERIODS['time.periods']}", "--gap", 1e-4]
    problem += ["--set", "time.base_year=2025"]
    runs = []
    for method in METHODS:
        done = gridhedge("solve", *problem, "--method", method, "--out", at := out(), ranks=2)
        assert done.returncode == 0, done.stdout + done.stderr
        runs.append(load_run(at))
        assert runs[-1].objective == approx(runs[0].objective, rel=2e-4)
        assert runs[-1].summary["lower_bound"] <= min(run.objective for run in runs) * (1 + 1e-9)
    assert evaluate_plan(runs[1], out=out()).objective == approx(runs[1].objective, rel=1e-8)


@pytest.mark.long
def test_a_tree_is_exported_valued_resumed_and_solved_in_memory(out, tmp_path):
    optimum, problem = 100 * PLANT["2025:2,2026:2"] + FUEL, {"tree": {2025: 2, 2026: 2}}
    problem |= {key: HEDGED[key] for key in ("model", "overrides")}
    path = export_mps(FOUR, out=tmp_path / "tree.smps", **problem)
    assert solve_case(smps=path, out=out(), gap=1e-8).objective == approx(optimum)
    result = solve_problem(from_case(FOUR, **problem), gap=1e-8)
    assert result.plan["capacity[gas,2027]@A2"] == approx(200)
    assert result.second_stage("late")["generation_mw[gas,2027,0,0]"] == approx(200)
    options = {"out": out(), "method": "lshaped", "gap": 1e-8, "resume": True} | problem
    assert solve_case(FOUR, max_iterations=1, **options).status == "iteration_limit"
    with pytest.raises(InputError, match="tree"):
        solve_case(FOUR, **options | {"tree": "2025:2"})
    run = solve_case(FOUR, **options)
    assert run.objective == approx(optimum)
    measures = evaluate_plan(run, out=out(), value=True).summary["uncertainty"]
    assert measures["wait_and_see"] == approx([100 * (300 + 65) + FUEL] * 2, rel=1e-4)
    rigid = solve_case(FOUR, out=out(), **HEDGED)
    alike = evaluate_plan(rigid, out=out(), value=True).summary["uncertainty"]
    assert measures["mean_value_plan"] == approx(alike["mean_value_plan"])


@pytest.mark.long
def test_a_tree_takes_whole_units_signal_passes_and_a_reduction(out):
    whole = {"technologies.panels.unit_size_mw": 0.5} | ISLAND_PERIODS
    options = {"overrides": whole, "scenarios": 30, "reduce": 4, "signal_passes": 1}
    run = solve_case(ISLAND, tree="2030:2", out=out(), **options)
    assert run.status == "converged"
    units = run.table("capacity").query("technology == 'panels'").built / 0.5
    assert len(units) == 2 + 2 * 2
    assert units.tolist() == approx(np.rint(units).tolist(), abs=1e-6)


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        ("2031:3", "2031 is not a period of the case (2025, 2030,"),
        ("2022:3", "2022 is not a period"),
        ("2050:3", "2050 is the last period"),
        ("2030:0", "at least 1 branch"),
        ("2030:2,2030:3", "2030 is given twice"),
        ("2030", "write YEAR:BRANCHES"),
        ("", "write YEAR:BRANCHES"),
    ],
)
def test_a_bad_tree_is_refused(out, tree, words):
    assert_refused(gridhedge("solve", "--tree", tree, "--out", out()), f"--tree {tree}: ", words)


def test_only_a_case_takes_a_tree(out):
    done = gridhedge("solve", "--module", "x.py", "--tree", "2030:2", "--out", out())
    assert_refused(done, "only a case")


def test_a_tree_needs_something_to_decide(out):
    fixed = {"technologies.gas.buildable": False}
    with pytest.raises(InputError, match="nothing can adapt"):
        solve_case(FOUR, model="m0", overrides=fixed, tree="2025:2", out=out())


@given(st.lists(st.sampled_from([*"0123456789:, -.²٣", "2025", "2026", ":2"])).map("".join))
def test_any_text_is_a_tree_or_an_input_error(text):
    try:
        asked = parse_tree(text, FOUR.time)
    except InputError as error:
        assert str(error).startswith("--tree")
    else:
        assert set(asked) <= {2025, 2026}
        assert min(asked.values()) >= 1


def test_a_damaged_tree_in_a_stored_plan_is_refused(out):
    run = solve_case(FOUR, tree="2025:2", out=out(), **HEDGED)
    path = run.folder / "plan.json"
    text = path.read_text()
    for damage, words in (
        (lambda tree: tree["branches"]["A"].update(parent="B"), "does not follow its parent"),
        (lambda tree: tree["branches"]["A"]["centre"].pop(), "the centre of A"),
        (lambda tree: tree["quantities"].pop(), "other quantities"),
        (lambda tree: tree["branches"].clear(), "has no branch"),
    ):
        damage((values := json.loads(text))["problem"]["tree"])
        path.write_text(json.dumps(values))
        assert_refused(gridhedge("evaluate", run.folder, "--out", out()), "problem.tree", words)
