"""Trees from SMPS files and from modules, and their exports."""

import random

import highspy
import pytest
from helpers import FINANCIAL, METHODS, assert_refused, gridhedge, long
from pytest import approx

from gridhedge import GridhedgeError, InputError, export_mps, from_smps, solve_case, solve_problem

# Stock X, Y and Z costs 1, 1.2 and 2. It must cover a first demand, and then a total one.
CORE = """NAME STOCK
ROWS
 N COST
 L MOST
 G FIRST
 G TOTAL
COLUMNS
 X COST 1 MOST 1
 X FIRST 1 TOTAL 1
 Y COST 1.2 FIRST 1
 Y TOTAL 1
 Z COST 2 TOTAL 1
RHS
 RHS MOST 15 FIRST 10
 RHS TOTAL 20
ENDATA
"""
TIME = "TIME STOCK\nPERIODS\n X MOST ONE\n Y FIRST TWO\n Z TOTAL THREE\nENDATA\n"
SCENARIOS = """SCENARIOS
 SC A ROOT 0.25 ONE
  RHS TOTAL 20
 SC B A 0.25 THREE
  RHS TOTAL 40
 SC C A 0.5 TWO
  RHS FIRST 20 TOTAL 50"""
INDEP = """INDEP DISCRETE
 RHS TOTAL 20 {0} 0.5
 RHS TOTAL 40 {0} 0.5
 RHS FIRST 10 {1} 0.5
 RHS FIRST 30 {1} 0.5"""
BLOCKS = """BLOCKS DISCRETE
 BL D TWO 0.5
  RHS FIRST 10 TOTAL 20
 BL D TWO 0.5
  RHS FIRST 30 TOTAL 40"""
# Each by hand: X is 15. A unit of Y pays only where it is sure to spare one of Z.
SOLVED = {
    "uneven": (SCENARIOS, {"A": 21, "B": 61, "C": 57}, 6),
    "independent": (INDEP.format("THREE", "TWO"), [21, 33, 61, 53], 7),
    "no periods": (INDEP.format("", ""), [21, 33, 61, 53], 7),
    "known early": (INDEP.format("TWO", "TWO"), [21, 33, 45, 45], 9),
    "a block of two stages": (BLOCKS, [21, 45], 5),
}


def write(folder, stoch, core=CORE, time=TIME):
    texts = {"cor": core, "tim": time, "sto": f"STOCH STOCK\n{stoch}\nENDATA\n"}
    for suffix, text in texts.items():
        (folder / f"stock.{suffix}").write_text(text)
    return folder / "stock.cor"


@pytest.mark.parametrize("method", ["ef", "lshaped", long("ph")])
@pytest.mark.parametrize("case", SOLVED)
def test_smps_trees_cost_what_was_found_by_hand(tmp_path, case, method):
    stoch, costs, nodes = SOLVED[case]
    if isinstance(costs, list):
        costs = {f"scen{number}": cost for number, cost in enumerate(costs)}
    run = solve_case(out=tmp_path / "run", smps=write(tmp_path, stoch), method=method, gap=1e-7)
    found = run.table("scenario_costs").set_index("scenario").objective.to_dict()
    assert (found, run.summary["nodes"]) == (approx(costs, rel=1e-4), nodes)


CONTRADICTIONS = {
    "line 5: this outcome shares its node of period TWO with that of line 3, but differs in RHS "
    "FIRST": SCENARIOS.replace("RHS TOTAL 40", "RHS FIRST 11"),
    "line 7: this outcome shares its node of period ONE": SCENARIOS + "\n  X COST 3",
    "line 6: this outcome shares its node of period TWO": INDEP.format("THREE", "THREE"),
    "line 9: the row 'FIRST' uses 'Z' of a later stage": SCENARIOS + "\n  Z FIRST 1",
    "line 7: the time file has no period 'FOUR'": SCENARIOS.replace("TWO", "FOUR"),
    "line 7: with more than two periods, a scenario needs": SCENARIOS.replace(" TWO", ""),
    "the scenarios sum to 1.3": SCENARIOS.replace("0.5", "0.8"),
    "continuous distributions cannot be taken": "INDEP NORMAL\n RHS TOTAL 20 4",
}


@pytest.mark.parametrize("message", CONTRADICTIONS)
def test_a_stoch_file_that_contradicts_itself_is_refused(tmp_path, message):
    path = write(tmp_path, CONTRADICTIONS[message])
    assert_refused(gridhedge("solve", "--smps", path, "--out", tmp_path / "run"), message)


def test_a_tree_is_not_sampled(tmp_path):
    with pytest.raises(InputError, match="3 stages, and sampling is not offered on trees"):
        solve_problem(from_smps(write(tmp_path, SCENARIOS), scenarios=2))


@pytest.mark.parametrize("seeds", [range(40), long(range(40, 600))])
def test_a_damaged_tree_is_refused_or_two_methods_agree(tmp_path, seeds):
    solved = 0
    for rng in map(random.Random, seeds):
        texts = [rng.choice([stoch for stoch, *_ in SOLVED.values()]), CORE, TIME]
        words, which = " ".join(texts).split(), rng.choice([0, 0, 0, 2])
        lines = [line.split(" ") for line in texts[which].split("\n")]
        line = rng.choice(lines)
        line[rng.randrange(len(line))] = rng.choice([*words, "", "-1", "0"])
        if rng.random() < 0.3:
            lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
        texts[which] = "\n".join(map(" ".join, lines))
        try:
            exact = solve_problem(
                problem := from_smps(write(tmp_path, *texts)), method="ef", gap=1e-9
            )
        except GridhedgeError:
            continue
        solved += 1
        assert solve_problem(problem, method="lshaped", gap=1e-9).objective == approx(
            exact.objective
        )
    assert solved > len(seeds) / 20


@pytest.fixture
def changed(tmp_path):
    """Return a way to write the financial module with one change."""

    def write_module(old, new):
        text = FINANCIAL.read_text()
        assert old in text
        (path := tmp_path / "changed.py").write_text(text.replace(old, new))
        return path

    return write_module


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "outcomes[t]][asset]",
            "outcomes[2]][asset]",
            "share the node ROOT_0, but differ in the row",
        ),
        ("utility, sense", "utility + outcomes[2] * m.invested[0, 'bonds'], sense", "the cost of"),
        ("1 / len(RETURNS) if t", "0.4 if t", "a conditional probability of 0.4"),
        (
            "outcomes[:t])]",
            "[t, *outcomes[:t][-1:]])]",
            "follows ROOT_1_0 in scen0, and ROOT_1_1 in",
        ),
        ("in PERIODS\n    ]", "in PERIODS[: 3 - outcomes[2]]\n    ]", "3 stages, and scen0 has 4"),
    ],
)
def test_a_module_that_contradicts_itself_is_refused(changed, out, old, new, message):
    done = gridhedge("solve", "--module", changed(old, new), "--out", out())
    assert_refused(done, "changed.py", message)


def test_the_denouement_gets_each_scenarios_path(changed, out, capsys):
    hook = "def scenario_denouement(rank, name, m):\n"
    hook += "    print(name, round(m.invested[1, 'stocks'].value), round(m.shortfall.value))\n"
    solve_case(out=out(), module=changed("def scenario_creator", f"{hook}def scenario_creator"))
    printed = capsys.readouterr().out
    assert "scen0 65 0\n" in printed and "scen7 37 12\n" in printed


def test_an_exported_extensive_form_has_the_optimum_in_highs(tmp_path):
    (highs := highspy.Highs()).silent()
    highs.readModel(str(export_mps(module=FINANCIAL, out=tmp_path / "tree.mps")))
    highs.run()
    assert highs.getObjectiveValue() == approx(1.514085)


@pytest.mark.parametrize("method", METHODS[::2])
def test_an_exported_tree_is_read_back(tmp_path, method):
    path = export_mps(module=FINANCIAL, out=tmp_path / "tree.smps")
    result = solve_problem(from_smps(path), method=method, gap=1e-8)
    assert (result.objective, result.policy.node.nunique()) == (approx(1.514085), 7)
    assert result.plan["invested[0,stocks]"] == approx(41.48, abs=0.01)


@pytest.mark.parametrize("case", SOLVED)
def test_an_exported_smps_tree_keeps_its_scenarios(tmp_path, case):
    path = write(tmp_path, SOLVED[case][0])
    again = export_mps(smps=path, out=tmp_path / "again.smps")
    first, second = (solve_problem(from_smps(each)).scenario_costs for each in (path, again))
    assert second.sort_values("scenario").objective.tolist() == approx(first.objective.tolist())
