"""--smps: files as they are really written, and as they are broken."""

import base64
import contextlib
import gzip
import random
import re
import sys

import numpy as np
import pytest
import smps_files
from helpers import FORMS, assert_brackets, assert_refused, gridhedge, long, run_command
from pytest import approx
from smps_files import BLOCKS, CORE, DEMANDS, EXPLICIT, SCENARIOS, STOCH, TIME, stoch, with_sections

from gridhedge import GridhedgeError, InputError, evaluate_plan, solve_case
from gridhedge.smps.problem import SmpsProblem

INDEP = "INDEP DISCRETE"
NEGATED = CORE.replace("3.0 ", "-3.0").replace("COST      10.0 ", "COST      -10.0")
WHOLE_X = CORE.replace("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n").replace(
    "    Y ", " M 'MARKER' 'INTEND'\n    Y "
)
X_AFTER_Y = CORE.replace("COLUMNS\n", "COLUMNS\n Y COST 10 MEET 1\n").replace("    Y  ", "*")
# The last scenario has the core's demand. With ROOT's, the optimum would be 120.
NAMED_ROOT = stoch(
    "SCENARIOS",
    *(" SC mid ROOT 0.25", "  RHS MEET 20", " SC ROOT ROOT 0.25", "  RHS MEET 40"),
    *(" SC high ROOT 0.25", "  RHS MEET 30", " SC low ROOT 0.25"),
)


def numbered(text):
    return "".join(f"{line:72}{k:08}\n" for k, line in enumerate(text.splitlines()))


def everywhere(change):
    return {"core": change(CORE), "time": change(TIME), "stoch": change(STOCH)}


def bounded(*bounds, core=CORE):
    return {"core": with_sections("BOUNDS", *bounds, core=core)}


def also(*lines, heading=INDEP):
    return {"stoch": stoch(INDEP, *DEMANDS, heading, *lines)}


# Each habit, and the optimum by hand. The cost is 250 at X = 0, 180 at 10, 135 at 20, 120 at 40.
HABITS = {
    "plain": ({}, 115),
    "free format": (everywhere(lambda t: re.sub(r"(?m)^ +", "", re.sub(" +", " ", t))), 115),
    "names with blanks": (everywhere(lambda t: t.replace("MEET", "ME T")), 115),
    "tabs and CRLF": (everywhere(lambda t: re.sub(" +", "\t", t).replace("\n", "\r\n")), 115),
    "indented headers": (everywhere(lambda t: t.replace("\n", "\n  ")), 115),
    "lower case": (everywhere(str.lower), 115),
    "Latin-1": (everywhere(lambda t: ("* é\n" + t.replace("MEET", "MÉET")).encode("latin-1")), 115),
    "a byte-order mark": (everywhere(lambda t: t.encode("utf-8-sig")), 115),
    "no ENDATA": (everywhere(lambda t: t.replace("ENDATA\n", "")), 115),
    "no first lines": (everywhere(lambda t: t.partition("\n")[2]), 115),
    "other problem names": (
        {"time": TIME.replace("VENDOR", ""), "stoch": STOCH.replace("VEN", "")},
        115,
    ),
    "other extensions": ({"suffixes": (".mps", ".time", ".stoch")}, 115),
    "capital extensions": ({"suffixes": (".CORE", ".TIM", ".STO")}, 115),
    **{
        f"PERIODS {word}": ({"time": TIME.replace("PERIODS", f"PERIODS {word}")}, 115)
        for word in ("LP", "IP", "IMPLICIT", "2")
    },
    "the objective starts a period": ({"time": TIME.replace("BUDGET", "COST  ")}, 115),
    "explicit periods": ({"time": EXPLICIT, "core": X_AFTER_Y}, 115),
    "no period field": ({"stoch": STOCH.replace("TWO", "")}, 115),
    **{
        f"{name} in the stoch file": ({"stoch": STOCH.replace("RHS", name)}, 115)
        for name in ("rhs", "RHS1", "RIGHT")
    },
    "a name for the sides": (everywhere(lambda t: t.replace("    RHS", "    DEM")), 115),
    "no name for the sides": ({"core": CORE.replace("    RHS", "       ")}, 115),
    "a side given twice": ({"core": with_sections(" RHS MEET 10")}, 115),
    "Fortran's numbers": ({"core": CORE.replace("3.0  ", ".3D+1")}, 115),
    "a constant": ({"core": with_sections(" RHS COST -5")}, 120),
    "a further free row": ({"core": CORE.replace(" L  B", " N  NOTE\n L  B")}, 115),
    "OBJSENSE": ({"core": NEGATED.replace("ROWS", "OBJSENSE\n    MAX\nROWS")}, -115),
    "a comment after $": (
        {"core": CORE.replace("1.0\n    Y", "1.0            $ note\n    Y")},
        115,
    ),
    "sequence numbers": (everywhere(numbered), 115),
    "an infinite side": ({"core": CORE.replace("100.0", "Inf  ")}, 115),
    "a column called TIME": (everywhere(lambda t: t.replace("Y   ", "TIME")), 115),
    "a column only in BOUNDS": (bounded(" UP B SPARE 6"), 115),
    "a random bound as mpi-sppy writes it": (
        bounded(" UP BND Y 50") | also(" Y BND 5 0.5", " Y BND 50 0.5"),
        117.5,
    ),
    "a scenario named ROOT": ({"stoch": NAMED_ROOT}, 115),
    "a quoted ROOT is the core": ({"stoch": NAMED_ROOT.replace("low ROOT", "low 'ROOT'")}, 115),
    "a child of the scenario ROOT": (
        {"stoch": NAMED_ROOT.replace("ROOT 0", "'ROOT' 0", 3)},
        120,
    ),
    "a comment after *": (everywhere(lambda t: re.sub(r"(?m)^( .*)", r"\1  * a note", t)), 115),
    "names that start with $": (everywhere(lambda t: t.replace("MEET", "$MET")), 115),
    "a set of bounds with a blank": (bounded(" FR MY SET    Y"), -450),
    "columns named as sections": (
        everywhere(lambda t: t.replace("X   ", "NAME").replace("Y     ", "RANGES")),
        115,
    ),
    "text before the sections": ({"core": CORE.replace("ROWS", "  by A. Smith\nROWS")}, 115),
    "a heading twice": ({"time": TIME.replace("PERIODS", "PERIODS LP\nPERIODS LP")}, 115),
    "ENDDATA": (everywhere(lambda t: t.replace("ENDATA", "ENDDATA")), 115),
    "UTF-16": (everywhere(lambda t: t.encode("utf-16")), 115),
    "carriage returns alone": (everywhere(lambda t: t.replace("\n", "\r")), 115),
    "gzip": (
        everywhere(lambda t: gzip.compress(t.encode()))
        | {"suffixes": (".cor.gz", ".tim.gz", ".sto.gz")},
        115,
    ),
    "OBJSEN": ({"core": NEGATED.replace("ROWS", "OBJSEN MAXIMUM\nROWS")}, -115),
    "lazy constraints": ({"core": CORE.replace(" G  MEET", "LAZYCONS\n G  MEET")}, 115),
    "user cuts": (
        {"core": CORE.replace("COLUMNS\n", "USERCUTS\n L CUT\nCOLUMNS\n X CUT 1\n")},
        115,
    ),
    "an empty quadratic section": ({"core": with_sections("QUADOBJ")}, 115),
    "an infinite range": ({"core": with_sections("RANGES", " R MEET Infinity")}, 115),
    "an infinite random bound": (also(" UP B Y 5 0.5", " UP B Y Inf 0.5"), 117.5),
    "two values for a bound": (bounded(" UP B X 10", " UP B X 20"), 135),
    "periods without names": ({"time": re.sub("ONE|TWO", "", TIME)}, 115),
    "a count of scenarios": ({"stoch": SCENARIOS.replace("DISCRETE", "4")}, 115),
    "SCIP's bound on a scenario": ({"stoch": SCENARIOS.replace("TWO", "TWO -50")}, 115),
    "SCIP's name for the objective": (also(" Y TOTALOBJ 0 0.5", " Y TOTALOBJ 10 0.5"), 97.5),
    "a random lower bound as mpi-sppy writes it": (
        bounded(" LO BND Y 1") | also(" Y BND 40 1"),
        400,
    ),
    "UP": (bounded(" UP B X 20"), 135),
    "LO": (bounded(" LO B X 40", " UP B Y 1e30"), 120),
    "FX": (bounded(" FX B X 10"), 180),
    "BV": (bounded(" BV B X"), 243),
    "UI": (bounded(" UI B X 20.5"), 135),
    # What is left over now sells at 10, so X goes to 100 and earns 10 x 75.
    "FR": (bounded(" FR B Y"), -450),
    "MI": (bounded(" MI Y"), -450),
    "a negative UP": (bounded(" UP B Y -1"), -450),
    "markers": (bounded(" UP B X 20.5", core=WHOLE_X), 135),
    "markers without bounds": ({"core": WHOLE_X}, 243),
    "RANGES on <=": ({"core": with_sections("RANGES", " R BUDGET 60")}, 120),
    "RANGES on >=": ({"core": with_sections("RANGES", " R MEET -10")}, 135),
    "RANGES up from =": (
        {"core": with_sections("RANGES", " R MEET 10").replace(" G ", " E ")},
        135,
    ),
    # The demands become 0 to 10 up to 30 to 40, so X = 10 at most.
    "RANGES down from =": (
        {"core": with_sections("RANGES", " R MEET -10").replace(" G ", " E ")},
        105,
    ),
    "BLOCKS inherit from the first": ({"stoch": BLOCKS}, 115),
    "SCENARIOS inherit from parents": ({"stoch": SCENARIOS}, 115),
    "INDEP with BLOCKS": (
        also(" BL P 0.5", " Y COST 4", " BL P 0.5", " Y COST 16", heading="BLOCKS"),
        115,
    ),
    "a zero is a value": (also(" Y COST 0 0.5", " Y COST 10 0.5"), 97.5),
    "a random entry": (also(" X MEET 2 1.0"), 60),
    "an entry that the core lacks": (
        also(" X MEET 1 1") | {"core": CORE.replace("    X         MEET", "*")},
        115,
    ),
    "a random bound": (also(" UP B Y 5 TWO 0.5", " UP B Y 50 TWO 0.5"), 117.5),
    "a random range": (
        also(" R MEET 10 1.0") | {"core": with_sections("RANGES", " R MEET 99")},
        135,
    ),
    "a random limit on the plan": (
        also(" RHS LEAST 0 0.5", " RHS LEAST 35 0.5")
        | {"core": CORE.replace("COLUMNS\n", " G LEAST\nCOLUMNS\n X LEAST 1\n")},
        117.5,
    ),
    "a random constant": (also(" RHS COST 0 0.5", " RHS COST -10 0.5"), 120),
    "ADD": ({"stoch": STOCH.replace("DISCRETE", "DISCRETE ADD")}, 145),
    "MULTIPLY": (also(" Y COST 2 1", heading="INDEP DISCRETE MULTIPLY"), 120),
    "probabilities of 0.988": ({"stoch": STOCH.replace("0.25", "0.247")}, 115),
}


@pytest.fixture
def solve(tmp_path, out):
    def run(files=None, **options):
        return solve_case(out=out(), smps=smps_files.write(tmp_path, **(files or {})), **options)

    return run


@pytest.mark.parametrize("name", HABITS)
def test_each_habit_is_read(solve, name):
    files, optimum = HABITS[name]
    assert solve(files, method="ef", gap=1e-9).objective == approx(optimum)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_every_method_solves_it(solve, form):
    run = solve({"stoch": SCENARIOS}, **form)
    assert run.status == "converged"
    assert_brackets(run, 115)
    assert run.table("scenario_costs").scenario.tolist() == ["low", "mid", "high", "top"]


@pytest.mark.parametrize(
    ("habit", "words"),
    [
        ("no ENDATA", "vendor.sto has no ENDATA line"),
        ("probabilities of 0.988", "sum to 0.988 are divided"),
        ("markers without bounds", "taken as 0 or 1: X"),
        ("a further free row", "are not used: NOTE"),
        ("a negative UP", "leaves no lower one: Y"),
        ("a column only in BOUNDS", "is in no row: SPARE"),
        ("a scenario named ROOT", "the parent ROOT is taken as the core"),
        ("a child of the scenario ROOT", "the parent ROOT is taken as that scenario"),
        ("text before the sections", "is not read: line 2"),
        ("user cuts", "are not used: CUT"),
        ("two values for a bound", "the last is used, as by SCIP: X"),
        ("SCIP's bound on a scenario", "is not used: mid and 1 more"),
        ("SCIP's name for the objective", "taken as the objective, as by SCIP: TOTALOBJ"),
    ],
)
def test_a_doubtful_reading_is_said(solve, habit, words):
    assert words in " ".join(solve(HABITS[habit][0]).summary["warnings"])
    assert solve().summary["warnings"] == []


def test_a_list_another_stoch_file_and_the_sense(tmp_path, out):
    smps_files.write(tmp_path, core=NEGATED)
    (tmp_path / "all.smps").write_text("vendor.sto\nvendor.cor\n\nvendor.tim\n")
    (tmp_path / "one.txt").write_text(stoch(INDEP, " RHS MEET 7 1"))
    words = ("solve", "--smps", tmp_path / "all.smps", "--maximise", "--method", "ef")
    assert "Objective -115;" in gridhedge(*words, "--out", out()).stdout
    assert (
        "Objective -21;"
        in gridhedge(*words, "--stoch", tmp_path / "one.txt", "--out", out()).stdout
    )
    assert_refused(gridhedge("solve", "--maximise", "--out", out()), "go with --smps")


MANY = [f" C{j} COST {cost} 0.5" for j in range(20) for cost in (1, 2)]
WIDE = CORE.replace("RHS\n", "".join(f" C{j} COST 1\n" for j in range(20)) + "RHS\n")
FAULTS = {
    "cor, line 8: there is no row 'MEAT'": {
        "core": CORE.replace("MEET      1.0\n    Y", "MEAT 1\n    Y")
    },
    "cor, line 13: a bound of type 'SC'": bounded(" SC B X 1"),
    "cor, line 7: 'three' is not a number": {"core": CORE.replace("3.0  ", "three")},
    "cor, line 7: 'nan' is not a number": {"core": CORE.replace("3.0", "nan")},
    "cor, line 8: the entry of 'X' in 'BUDGET' comes twice": {
        "core": CORE.replace("MEET      1.0\n    Y", "BUDGET 2\n    Y")
    },
    "cor, line 9: the entry of 'Y' in 'BUDGET' is in the wrong stage": {
        "core": CORE.replace("10.0           MEET  ", "10.0           BUDGET")
    },
    "cor, line 8: the file is cut short": {"core": CORE[: CORE.index("    Y")]},
    "cor, line 12: the section QUADOBJ (it is not linear)": {
        "core": with_sections("QUADOBJ", " X X 1")
    },
    "cor, line 12: the section EXTRA is not supported": {"core": with_sections("EXTRA", " X X 1")},
    "cor, line 12: 'ten' is not a number": {"core": with_sections(" RHS MEET ten")},
    "cor, line 12: there is no row 'RHS'": {"core": with_sections(" RHS MEET")},
    "cor: a line is longer than": {"core": "*" * 300_000},
    "cor.gz: cannot be read": {
        "core": gzip.compress(CORE.encode())[:-20],
        "suffixes": (".cor.gz", ".tim", ".sto"),
    },
    "sto, line 3: 'RHS' names both a column and the right-hand side": everywhere(
        lambda t: t.replace("Y  ", "RHS")
    ),
    "sto, line 8: the core's bound of 'Y' is FR, which does not say what changes": (
        bounded(" FR BND Y") | also(" Y BND 5 1")
    ),
    "cor: the file is empty": {"core": ""},
    "cor: this is not text": {"core": b"\x1f\x8b\0\0"},
    "tim, line 4: there is no column 'Z'": {"time": TIME.replace(" Y ", " Z ")},
    "tim, line 5: this period starts before": {"time": TIME.replace("ENDATA", " Y MEET THREE")},
    "tim, line 3: a problem needs two periods or more, and has 1; the file may be cut": {
        "time": TIME[: TIME.index("    Y")]
    },
    "tim, line 10: ROWS gives no period for 'MEET'": {
        "time": EXPLICIT.replace("    MEET TWO\n", "")
    },
    "sto, line 3: there is no row 'MEAT'": {"stoch": STOCH.replace("MEET", "MEAT")},
    "sto, line 8: there is no column 'Z'": also(" Z MEET 1 1"),
    "sto, line 8: this entry is in the wrong stage: 'BUDGET'": also(" RHS BUDGET 50 1"),
    "sto, line 8: this entry is in the wrong stage: 'X'": also(" X COST 5 1"),
    "sto, line 9: another distribution": also(" BL B 1", " RHS MEET 5", heading="BLOCKS"),
    "sto, line 3: the probabilities of RHS MEET sum to 0.96": {
        "stoch": STOCH.replace("0.25", "0.24")
    },
    "0.5, which is more than 2 % from 1; the file may be cut short": {
        "stoch": STOCH[: STOCH.index("    RHS       MEET      30")]
    },
    "sto, line 3: the probability -0.25": {"stoch": STOCH.replace("0.25", "-0.25")},
    "sto, line 6: its parent 'lo' is neither": {"stoch": SCENARIOS.replace("mid low", "mid lo")},
    "sto, line 7: INDEP GAMMA is not supported": also(" Y COST 1 1", heading="INDEP GAMMA"),
    "sto, line 7: BLOCKS LINTR is not supported": also(heading="BLOCKS LINTR"),
    **{
        f"sto, line 7: the section {name}": also(" G C MEET 0.5", heading=name)
        for name in ("CHANCE", "ICC", "NODES", "DISTRIB", "LINTRAN", "SIMPLE")
    },
    "continuous distributions; sample them with --scenarios N": also(
        " Y COST 10 1", heading="INDEP NORMAL"
    ),
    "has 4,194,304 scenarios, and at most 1,000,000 can be listed; sample": also(*MANY)
    | {"core": WIDE},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_file_line_and_cause(solve, message):
    with pytest.raises(InputError, match=re.escape(message)):
        solve(FAULTS[message])


def test_a_missing_file_is_refused(tmp_path):
    core = smps_files.write(tmp_path)
    core.with_suffix(".sto").rename(tmp_path / "other.sto")
    with pytest.raises(InputError, match=r"no stoch file vendor\.sto .*--stoch \(other\.sto\)"):
        SmpsProblem(core)


def test_a_folder_stands_for_its_three_files(tmp_path, out):
    (folder := tmp_path / "files").mkdir()
    smps_files.write(folder, suffixes=("_a.cor", "_b.tim", "_c.sto"))
    assert solve_case(smps=folder, out=out(), method="ef").objective == approx(115)
    (folder / "other.sto").write_text(STOCH)
    with pytest.raises(InputError, match="it holds 2 stoch files; name one with --stoch"):
        SmpsProblem(folder)


def demands(problem):
    return np.array([problem.program(k).row_lower[1] for k in range(len(problem.names))])


@pytest.mark.parametrize(
    ("text", "mean", "variance"),
    [
        (stoch(INDEP, " RHS MEET 0 0.1", " RHS MEET 5 0", " RHS MEET 10 0.9"), 9, 9),
        (stoch("INDEP NORMAL", " RHS MEET 25 TWO 16"), 25, 16),
        (stoch("INDEP NORMAL MULTIPLY", " RHS MEET 2 0.25"), 20, 25),
        (stoch("INDEP UNIFORM ADD", " RHS MEET 0 TWO 12"), 16, 12),
    ],
    ids=["discrete", "normal", "normal x core", "uniform + core"],
)
def test_a_sample_has_its_distributions_moments(tmp_path, text, mean, variance):
    drawn = demands(SmpsProblem(smps_files.write(tmp_path, stoch=text), count=4000))
    assert (drawn.mean(), drawn.var()) == (approx(mean, rel=0.02), approx(variance, rel=0.1))


def test_a_scenario_depends_on_the_seed_and_its_number_alone(tmp_path):
    text = stoch("INDEP UNIFORM", " RHS MEET 0 1", " Y COST 0 1")
    core = smps_files.write(tmp_path, stoch=text)
    whole = SmpsProblem(core, count=2000, seed=5)
    drawn, costs = demands(whole), [whole.program(k).cost[1] for k in range(2000)]
    assert demands(SmpsProblem(core, count=3, seed=5, skip=7)).tolist() == drawn[7:10].tolist()
    other = demands(SmpsProblem(core, count=2000, seed=6))
    assert not set(other) & set(drawn)
    for unrelated in (other, costs, np.roll(drawn, 1)):
        assert abs(np.corrcoef(drawn, unrelated)[0, 1]) < 0.08


def test_a_million_scenarios_are_made_on_demand(tmp_path):
    numbers = [(" RHS MEET", 0), (" Y COST", 10), (" Y MEET", 1)]
    text = stoch(INDEP, *(f"{name} {k + low} 0.01" for name, low in numbers for k in range(100)))
    problem = SmpsProblem(smps_files.write(tmp_path, stoch=text))
    program = problem.program(123_456)
    assert (len(problem.names), problem.probability(123_456)) == (10**6, approx(1e-6))
    assert (program.row_lower[1], program.cost[1], program.matrix[1, 1]) == (12, 44, 57)


def test_a_plan_is_judged_as_a_cases_is(solve, out):
    value = evaluate_plan(solve(gap=1e-9), out=out(), value=True).summary["uncertainty"]
    assert (value["evpi"], value["vss"]) == (approx([40, 40]), approx([10, 10]))
    # The dearest quarter is the demand of 40, which X = 40 meets for 120.
    assert solve(cvar_weight=1, cvar_alpha=0.75, gap=1e-9).objective == approx(240)

    uniform = {"stoch": stoch("INDEP UNIFORM", " RHS MEET 0 40")}
    run = solve(uniform, method="lshaped", scenarios=30, seed=1, report=True)
    page = (run.folder / "report.html").read_text()
    figures = b"".join(map(base64.b64decode, re.findall(r"svg\+xml;base64,([^\"]+)", page)))
    assert all(words in page for words in ("by scenario", "X"))
    assert b"iteration" in figures
    assert b"mathdefault" not in figures
    assert "out_of_sample" not in evaluate_plan(run, out=out(), scenarios=40).summary
    judged = evaluate_plan(run, out=out(), scenarios=200, fresh=True, gap_batches=3).summary
    x, (low, high) = run.plan["X"], judged["out_of_sample"]["interval"]
    true_cost = 3 * x + (40 - x) ** 2 / 8  # least at 28, where it is 102
    assert low < true_cost < high
    assert judged["optimality_gap"]["upper_limit"] > true_cost - 102


def test_a_checkpoint_knows_the_files(tmp_path, out):
    options = {"out": out(), "smps": smps_files.write(tmp_path)}
    solve_case(max_iterations=1, **options)
    assert_brackets(solve_case(resume=True, **options), 115)
    smps_files.write(tmp_path, stoch=STOCH.replace("40.0", "41.0"))
    with pytest.raises(InputError, match="the files' data have changed"):
        solve_case(resume=True, **options)


def test_two_ranks_solve_it_without_pyomo(tmp_path, out):
    script = (
        "import sys, gridhedge\n"
        "run = gridhedge.solve_case(out=sys.argv[1], smps=sys.argv[2], gap=1e-9)\n"
        "print(round(run.objective, 6), run.summary['ranks'], 'pyomo' in sys.modules, end='.')"
    )
    done = run_command(sys.executable, "-c", script, out(), smps_files.write(tmp_path), ranks=2)
    assert done.stdout.count("115.0") == done.stdout.count("False") == 2, done.stderr


def mutated(rng, text):
    rows, odd = (
        text.split("\n"),
        ["", "-1", "0", "1e308", "inf", "1e-320", "é", "SC", "BL", "RHS", "UP"],
    )
    k, words = rng.randrange(len(rows)), text.split()
    match rng.randrange(7):
        case 0:
            del rows[k]
        case 1:
            rows.insert(k, rng.choice(rows))
        case 2:
            return text[: rng.randrange(len(text))]
        case 3:
            place = rng.randrange(len(text))
            return text[:place] + chr(rng.randrange(256)) + text[place + 1 :]
        case 4:
            rows[k] += " " + rng.choice(odd + words)
        case _:
            own = rows[k].split() or [""]
            rows[k] = rows[k].replace(rng.choice(own), rng.choice(odd + words), 1)
    return "\n".join(rows)


@pytest.mark.parametrize("seeds", [range(400), long(range(400, 10_000))], ids=str)
def test_no_mutation_gives_a_traceback_or_a_hang(tmp_path, seeds):
    """Every mutant is read and its programmes are made. Every fourth that is read is solved."""
    usable = [
        {"core": CORE, "time": TIME, "stoch": STOCH} | files
        for files, _ in HABITS.values()
        if all(isinstance(text, str) for text in files.values())
    ]
    read = 0
    for seed in seeds:
        rng = random.Random(seed)
        files = dict(rng.choice(usable))
        for name in rng.choices(list(files), k=rng.choice([1, 1, 2])):
            files[name] = mutated(rng, files[name] or " ")
        core = smps_files.write(tmp_path, **files)
        with contextlib.suppress(GridhedgeError):
            problem = SmpsProblem(core, count=rng.choice([None, 3]))
            assert len(problem.program(len(problem.names) - 1).cost) > len(problem.first_stage)
            read += 1
            if read % 4 == 0:
                options = {"method": rng.choice(["ef", "lshaped"]), "time_limit": 20}
                run = solve_case(smps=core, out=tmp_path / "run", overwrite=True, **options)
                assert run.status != "time_limit", seed
    assert 0.1 < read / len(seeds) < 0.6
