"""One problem on every rank, and checkpoints, plans and samples that know their data."""

import json
import random
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import ISLAND, ROOT, run_command
from newsvendor import newsvendor, optimum, warned
from pytest import approx
from scipy import sparse

from gridhedge import InputError, evaluate_plan, load_run, solve_case
from gridhedge.jobs.judging.freshness import repetition
from gridhedge.report.words import describe
from gridhedge.solve.program import Program
from gridhedge.solve.sources.digest import of_program

SHARED = {"top": "stream = random.Random(7)", "demand": "stream.uniform(10, 40)"}
OWN_SEED = "random.Random(k).uniform(10, 40)"


@pytest.mark.parametrize(
    ("top", "stream", "twin"),
    [
        ("stream = random.Random(7)", "stream", random.Random(7)),
        ("random.seed(7)", "random", random.Random(7)),
        ("np.random.seed(7)", "np.random", np.random.RandomState(7)),
        ("rng = np.random.default_rng(7)", "rng", np.random.default_rng(7)),
    ],
    ids=["Random", "random", "numpy", "Generator"],
)
def test_a_shared_stream_is_solved_on_one_rank_with_a_warning(tmp_path, out, top, stream, twin):
    module = newsvendor(tmp_path, top=top, demand=f"{stream}.uniform(10, 40)")
    run = solve_case(out=out(), module=module, scenarios=8, method="ef")
    assert run.objective == approx(optimum([twin.uniform(10, 40) for _ in range(8)]))
    assert f"share the random stream `{stream.replace('np.', 'numpy.')}`" in warned(run)
    if stream == "random":  # looking for the fault has not moved the stream
        assert random.random() == twin.random()


@pytest.mark.parametrize(
    ("top", "demand"),
    [
        ("", "np.random.default_rng().uniform(10, 40)"),
        ("left = [10, 20, 30, 40]", "left.pop()"),
        ("stream = random.Random(1)", "10 + 10 * (stream.random() > 0.9)"),
    ],
    ids=["unseeded", "used up", "rare event"],
)
def test_other_creators_that_do_not_repeat_themselves(tmp_path, out, top, demand):
    module, count = newsvendor(tmp_path, top=top, demand=demand), 30 if "stream" in top else 4
    run = solve_case(out=out(), module=module, scenarios=count, method="ef")
    assert "does not repeat itself" in warned(run)


@pytest.mark.parametrize(
    "body", ["random.seed(k); m.cost.expr += random.random()", "m.x.value = random.random()"]
)
def test_a_stream_that_is_reseeded_or_touches_no_data_is_no_fault(tmp_path, out, body):
    assert not warned(solve_case(out=out(), module=newsvendor(tmp_path, body)))


# Each fuel is a newsvendor of its own size. All orders depend on the process, as a set's does.
IN_ANY_ORDER = """
from mpi4py import MPI
sizes = [1, 2, 3, 4]
random.Random(os.environ.get("ORDER", "") + str(MPI.COMM_WORLD.rank)).shuffle(sizes)
m.buy, m.short, m.rows = pyo.Var(sizes, bounds=(0, None)), pyo.VarList(), pyo.ConstraintList()
for size in sizes:
    (short := m.short.add()).setlb(0)
    m.rows.add(m.buy[size] + short >= size * 10 * (k + 1))
    m.cost.expr += 3 * m.buy[size] + 10 * short
attach_root_node(m, 0, [m.x, *(m.buy[size] for size in sizes)])
"""
BEST = {"x": 30} | {f"buy[{size}]": 30 * size for size in (1, 2, 3, 4)}

ON_TWO_RANKS = """
import json, sys
from pathlib import Path
from mpi4py import MPI
from gridhedge import InputError, evaluate_plan, solve_case
folder, errors = Path(sys.argv[1]), {}
for name in sys.argv[2:]:
    try:
        run = solve_case(out=folder / name, module=folder / f"{name}.py", gap=1e-7)
        evaluate_plan(run, out=folder / f"{name}_value", value=True)
    except InputError as error:
        errors[name] = str(error)
solve_case(out=folder / "risk", module=folder / "plain.py", cvar_weight=2, cvar_alpha=0.8, gap=1e-7)
if MPI.COMM_WORLD.rank == 0:
    (folder / "errors.json").write_text(json.dumps(errors))
"""


@pytest.fixture(scope="module")
def two_ranks(tmp_path_factory):
    """Several solves in one job, since starting ranks is slow."""
    folder = tmp_path_factory.mktemp("ranks")
    names = "def scenario_names_creator(count): return [f'scen{os.getpid()}', 'scen1']"
    modules = {
        "shuffled": {"body": IN_ANY_ORDER},
        "shared": SHARED,
        "by_process": {"demand": "10 + os.getpid() % 1000"},
        "names": {"top": names},
        "plain": {"body": "if k == 3: m.c = pyo.Constraint(expr=1e9 * m.y <= 1e11)"},
    }
    for name, parts in modules.items():
        newsvendor(folder, name=name, **parts)
    done = run_command(sys.executable, "-c", ON_TWO_RANKS, folder, *modules, ranks=2, timeout=90)
    assert done.returncode == 0, done.stderr
    return folder, json.loads((folder / "errors.json").read_text())


def test_ranks_agree_on_variables_by_name(two_ranks, out):
    run = load_run(two_ranks[0] / "shuffled")
    assert run.objective == approx(11 * 115)
    assert run.plan == approx(BEST, rel=1e-4)
    assert not warned(run)
    assert not warned(evaluate_plan(run, out=out()))  # one rank finds the same digest
    value = load_run(two_ranks[0] / "shuffled_value").summary["uncertainty"]
    assert value["mean_value_plan"] == approx([11 * 125] * 2)
    assert load_run(two_ranks[0] / "risk").objective == approx(360)


def test_ranks_refuse_data_that_depend_on_them(two_ranks):
    errors = two_ranks[1]
    assert set(errors) == {"shared", "by_process", "names"}
    assert "share the random stream `stream`" in errors["shared"]
    assert "does not repeat itself" in errors["by_process"]
    assert "ranks 0 and 1 get different names" in errors["names"]


def test_one_rank_takes_the_cuts_and_gives_the_warnings_of_two(two_ranks, out):
    folder = shutil.copytree(two_ranks[0] / "plain", out())
    before = load_run(folder).summary["warnings"]
    run = solve_case(out=folder, module=two_ranks[0] / "plain.py", resume=True)
    assert run.summary["warnings"] == before
    assert len(before) == 1
    assert "in scenario scen3" in before[0]


def test_a_checkpoint_knows_where_each_entry_is(tmp_path, out):
    def module(plant):
        body = f"""
        m.plant = pyo.Var([0, 1], bounds=(0, 1000))
        m.need = pyo.Constraint(expr=m.plant[{plant}] + m.y >= 50)
        m.cost.expr += 5 * m.plant[0] + m.plant[1]
        attach_root_node(m, 0, [m.x, m.plant])
        """
        return newsvendor(tmp_path, body)

    solve_case(out=(folder := out()), module=module(0))
    with pytest.raises(InputError, match="another problem: the module's data have changed"):
        solve_case(out=folder, module=module(1), resume=True)


def test_a_checkpoint_knows_the_probabilities(tmp_path, out):
    solve_case(out=(folder := out()), module=newsvendor(tmp_path))
    module = newsvendor(tmp_path, "m._mpisppy_probability = (k + 1) / 10")
    with pytest.raises(InputError, match="the module's data have changed"):
        solve_case(out=folder, module=module, resume=True)


def test_another_order_or_last_digit_resumes_from_the_plan(tmp_path, out, monkeypatch):
    options = {"out": out(), "module": newsvendor(tmp_path, IN_ANY_ORDER), "gap": 1e-7}
    solve_case(max_iterations=2, **options)
    monkeypatch.setenv("ORDER", "another")
    run = solve_case(resume=True, **options)
    assert "starts from its plan" in warned(run)
    assert run.plan == approx(BEST, rel=1e-4)

    newsvendor(tmp_path, IN_ANY_ORDER, demand="np.nextafter(10 * (k + 1), 0).item()")
    again = solve_case(resume=True, max_iterations=0, **options)
    assert "starts from its plan" in warned(again)
    assert again.objective == approx(11 * 115)


def test_the_rounded_digest_ignores_order_and_sees_every_change():
    rng = np.random.default_rng(0)
    matrix = rng.integers(0, 2, (6, 7)) * 1.0
    program = Program(
        cost=np.ones(7),
        offset=0.0,
        lower=np.zeros(7),
        upper=np.arange(7.0),
        matrix=sparse.csr_array(matrix),
        row_lower=np.arange(6.0),
        row_upper=np.full(6, np.inf),
        integer=np.zeros(7, bool),
    )
    rows, columns = rng.permutation(6), [1, 0, 6, 4, 5, 2, 3]
    shuffled = replace(
        program,
        upper=program.upper[columns],
        matrix=sparse.csr_array(matrix[rows][:, columns]),
        row_lower=program.row_lower[rows],
    )
    own, other = of_program(program, "ab"), of_program(shuffled, "ba")
    assert own.rounded == other.rounded
    assert own.exact != other.exact
    changes = [{"offset": 1.0}, {"integer": np.arange(7) == 3}, {"row_upper": np.full(6, 9.0)}]
    changes += [{name: getattr(program, name) + 1e-4} for name in ("cost", "lower", "row_lower")]
    changes += [{"matrix": sparse.csr_array(matrix[rows])}, {"upper": program.upper[columns]}]
    for change in changes:
        assert of_program(replace(program, **change), "ab").rounded != own.rounded
    assert of_program(program, "ba").rounded != own.rounded


@pytest.fixture
def old_run(out):
    """Two runs of release 0.1: one has a false bound, and one left nonant_ef_suppl_list out."""
    folder = shutil.copytree(ROOT / "tests/stored_modules/v1", out())
    for run in ("penalty", "supplementary"):
        plan = json.loads((folder / run / "plan.json").read_text())
        plan["problem"]["module"] = str(folder / "old.py")
        (folder / run / "plan.json").write_text(json.dumps(plan))
        (folder / run / "summary.json").touch()  # as it was written last
    return folder


def test_the_cuts_of_release_0_1_are_not_trusted(old_run):
    """Stock mpi-sppy's extensive form gives 295.5."""
    module = old_run / "old.py"
    assert load_run(old_run / "penalty").summary["lower_bound"] == approx(660)
    run = solve_case(out=old_run / "penalty", module=module, resume=True, gap=1e-6)
    assert run.summary["lower_bound"] <= 295.5 + 1e-6
    assert run.objective == approx(295.5)
    assert "release 0.1" in warned(run)


def test_a_module_run_of_release_0_1_is_still_evaluated_and_resumed(old_run, out):
    folder, options = old_run / "supplementary", {"module": old_run / "old.py"}
    judged = evaluate_plan(folder, out=out())
    assert judged.objective == approx(load_run(folder).objective)
    assert "no value for x of nonant_ef_suppl_list" in warned(judged)
    assert "out_of_sample" in evaluate_plan(folder, out=out(), fresh=True).summary
    run = solve_case(out=folder, module_args=["--supplementary"], resume=True, **options)
    assert run.objective == approx(115.75, rel=1e-3)


def test_an_old_checkpoint_with_other_variables_is_refused(old_run, tmp_path):
    module = newsvendor(tmp_path, "attach_root_node(m, 0, [m.y])")
    with pytest.raises(InputError, match="only one of the two has the variable x"):
        solve_case(out=old_run / "penalty", module=module, resume=True)


def test_a_change_in_numpys_draws_is_detected(out, monkeypatch):
    options = {"out": out(), "scenarios": 4, "max_iterations": 0}
    run = solve_case(ISLAND, **options)
    assert not warned(evaluate_plan(run, out=out()))
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed))
    )
    for source in (run, ROOT / "tests/fixtures/v1/run"):
        with pytest.raises(InputError, match="draws other scenarios from the seed"):
            evaluate_plan(source, out=out())
    assert "other random numbers" in warned(evaluate_plan(run, out=out(), fresh=True))
    with pytest.raises(InputError, match="the same options now give other data"):
        solve_case(ISLAND, resume=True, **options)


def test_ranks_whose_numpy_draws_differently_are_refused(out):
    script = (
        "import sys, numpy as np, gridhedge\nfrom mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank: np.random.default_rng = np.random.RandomState\n"
        "try: gridhedge.solve_case(out=sys.argv[1], scenarios=2)\n"
        "except gridhedge.InputError as error: print(error)"
    )
    done = run_command(sys.executable, "-c", script, out(), ranks=2, timeout=60)
    assert "other random numbers on rank 1 than on rank 0" in done.stdout


def test_a_plan_knows_its_modules_data(tmp_path, out):
    run = solve_case(out=out(), module=newsvendor(tmp_path), method="ef")
    newsvendor(tmp_path, demand="10 * (k + 2)")
    judged = evaluate_plan(run, out=out())
    assert judged.objective == approx(90 + 10 * 30 / 4)
    assert "no longer those of this run" in warned(judged)
    with pytest.raises(InputError, match="--value needs a new solve"):
        evaluate_plan(run, out=out(), value=True)


def naming(expression):
    return (
        f"def scenario_names_creator(count, start=0): return [f'scen{{k}}' for k in {expression}]"
    )


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"top": naming("range(5)")}, "the name scen0 comes again"),
        ({"top": naming("range(count)")}, "the name scen0 comes again"),
        ({"demand": "(20, 35, 60, 80, 100)[k % 5]"}, "scen5 has the data of scen0"),
        (SHARED, "scen5 has the data of scen0"),
    ],
    ids=["fixed list", "no start", "cycle", "shared stream"],
)
def test_no_confidence_without_fresh_scenarios(tmp_path, out, parts, cause):
    run = solve_case(out=out(), module=newsvendor(tmp_path, **parts), scenarios=5, method="ef")
    with pytest.raises(InputError, match=f"--fresh: .*{cause}"):
        evaluate_plan(run, out=out(), fresh=True)
    with pytest.raises(InputError, match=f"for batch 1: {cause}"):
        evaluate_plan(run, out=out(), gap_batches=3)
    summary = evaluate_plan(run, out=out(), scenarios=7).summary
    assert summary["repeats_fitted_scenarios"]
    assert "out_of_sample" not in summary


def test_batches_must_differ_from_each_other(tmp_path, out):
    module = newsvendor(tmp_path, top=naming("range(4 * bool(start), 4 * bool(start) + count)"))
    with pytest.raises(InputError, match="for batch 2: the name scen4 comes again"):
        evaluate_plan(solve_case(out=out(), module=module), out=out(), gap_batches=2)


def test_a_discrete_distribution_may_repeat_its_data(tmp_path, out):
    module = newsvendor(tmp_path, demand="random.Random(k).choice([10, 20, 30])")
    run = solve_case(out=out(), module=module, scenarios=8)
    summary = evaluate_plan(run, out=out(), fresh=True, gap_batches=3, gap_batch_size=6).summary
    assert "out_of_sample" in summary
    assert summary["optimality_gap"]["batch_sizes"] == [6, 6, 6]


def test_independent_draws_are_hardly_ever_taken_for_a_repetition():
    rng, accused = np.random.default_rng(0), 0
    for _ in range(1000):
        outcomes, earlier, new = rng.choice([2, 3, 10, 100, 10_000]), *rng.integers(5, 60, 2)
        draws = list(enumerate(map(str, rng.integers(0, outcomes, earlier + new))))
        accused += repetition(dict(draws[:earlier]), dict(draws[earlier:])) is not None
    assert accused == 0


def test_a_plan_outside_a_batchs_first_stage_has_no_limit_on_its_gap(tmp_path, out):
    module = newsvendor(tmp_path, "m.adequate = pyo.Constraint(expr=m.x >= 10 * (k + 1))")
    judged = evaluate_plan(solve_case(out=out(), module=module), out=out(), gap_batches=2)
    assert judged.summary["optimality_gap"]["upper_limit"] is None
    assert "The plan is infeasible in some batch, so its gap has no limit" in describe(judged)


def test_the_true_size_of_batches_is_reported(tmp_path, out):
    module = newsvendor(tmp_path, top=naming("range(start, start + 6)"), demand=OWN_SEED)
    run = solve_case(out=out(), module=module, scenarios=4)
    assert "4 scenarios were asked for, and it names 6" in warned(run)
    judged = evaluate_plan(run, out=out(), fresh=True, gap_batches=2, gap_batch_size=3)
    assert judged.summary["optimality_gap"]["batch_size"] == 6
    assert "the module gave 6" in warned(judged)
