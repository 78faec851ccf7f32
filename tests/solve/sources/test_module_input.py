"""What stock mpi-sppy accepts is accepted, and nothing in a module is dropped in silence."""

import sys

import pytest
from helpers import FARMER, ISLAND
from newsvendor import newsvendor, warned
from pytest import approx

from gridhedge import InputError, SolveError, evaluate_plan, solve_case


@pytest.fixture
def solve(tmp_path, out):
    def solve(body="", top="", words="", **options):
        module, options = newsvendor(tmp_path, body, top), {"method": "ef"} | options
        return solve_case(out=out(), module=module, module_args=words.split(), gap=1e-7, **options)

    return solve


DAE = """
from pyomo.dae import ContinuousSet, DerivativeVar
m.t = ContinuousSet(bounds=(0, 1))
m.level = pyo.Var(m.t, bounds=(0, None))
m.rate = DerivativeVar(m.level, wrt=m.t)
m.flow = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.y - 10 * (k + 1))
m.start = pyo.Constraint(expr=m.level[0] == m.x)
m.meet.deactivate()
"""
GDP = """
from pyomo.gdp import Disjunction
m.x.setub(100); m.y.setub(100)
m.either = Disjunction(expr=[[m.x <= 5], [m.x >= 40]])
"""
ARC = """
from pyomo.network import Arc, Port
m.z = pyo.Var(bounds=(40, None))
m.a, m.b = Port(initialize={"f": m.x}), Port(initialize={"f": m.z})
m.arc = Arc(source=m.a, destination=m.b)
"""
PIECEWISE = """
m.z = pyo.Var(); m.x.setub(100)
m.p = pyo.Piecewise(m.z, m.x, pw_pts=[0, 20, 100], f_rule=[0, 0, 800], pw_constr_type="LB")
m.cost.expr += m.z
"""


def transformed(body, name, options=""):
    return f"{body}pyo.TransformationFactory({name!r}).apply_to(m{options})"


@pytest.mark.parametrize(
    ("body", "objective"),
    [
        (transformed(DAE, "dae.finite_difference", ", nfe=4"), 115),
        (transformed(GDP, "gdp.bigm"), 120),  # x = 40
        (transformed(GDP, "gdp.hull"), 120),
        (transformed(ARC, "network.expand_arcs"), 120),
        (PIECEWISE, 135),  # x = 20
        ("m.flag = pyo.BooleanVar()", 115),
        ("m.w = pyo.Var(); m.w.fix()", 115),
        ("m.w = pyo.Var(bounds=(2, 1)); m.v = pyo.Var(domain=pyo.Set(initialize=[1, 5]))", 115),
    ],
    ids=["dae", "bigm", "hull", "arcs", "piecewise", "boolean", "valueless", "unused"],
)
def test_harmless_components_are_accepted(solve, body, objective):
    run = solve(body)
    assert run.objective == approx(objective)
    assert not warned(run)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (DAE, r"rate\[0\] is a component of type DerivativeVar"),
        (GDP, "type Disjunct"),
        (ARC, "arc is a component of type Arc"),
        ("m.w = pyo.Var(); m.w.fix(); m.cost.expr += m.w", "w is fixed without a value, and cost"),
        ("if k == 2: attach_root_node(m, 0, [m.x, m.y])", "scen2: .* only one of the two has y"),
        ("m._mpisppy_probability = 0.25001", "sum to 1.00004"),
    ],
    ids=["dae", "gdp", "arcs", "valueless", "first stage", "probabilities"],
)
def test_what_would_be_lost_is_refused_by_name(solve, body, message):
    with pytest.raises(InputError, match=message):
        solve(body)


def test_unused_binaries_make_no_integer_second_stage(solve):
    body = """
    m.idle, m.option = pyo.Var(domain=pyo.Binary), pyo.Block()
    m.option.on = pyo.Var(domain=pyo.Binary)
    m.option.c = pyo.Constraint(expr=m.y <= 5 * m.option.on)
    m.option.deactivate()
    """
    assert solve(body, method="lshaped").objective == approx(115)


def test_the_mean_scenario_has_variables_that_only_some_scenarios_use(solve, out):
    """The first scenario has no use for z."""
    body = """
    m.z = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.c = pyo.Constraint(expr=m.y + k * m.z <= 50)
    m.cost.expr += -k * m.z
    """
    judged = evaluate_plan(solve(body), out=out(), value=True)
    # The mean's plan is x = 25, which costs 75 + 10 (5 + 15) / 4; z earns 5 x 1.5.
    assert judged.summary["uncertainty"]["mean_value_plan"] == approx([125 - 7.5] * 2)


def test_rounded_probabilities_are_rescaled(solve):
    run = solve("m._mpisppy_probability = 0.166667", scenarios=6)
    assert run.objective == approx(150 + 100 / 6, rel=2e-7)
    assert run.table("scenario_costs").probability.sum() == approx(1, abs=1e-8)
    assert "sum to 1.000002" in warned(run)


def fixed_pair(scale, excess, relation="<="):
    return f"""
    m.a, m.b = pyo.Var(), pyo.Var()
    m.a.fix({scale} * (1 + {excess})); m.b.fix({scale})
    m.land = pyo.Constraint(expr=m.a - m.b {relation} 0)
    attach_root_node(m, 0, [m.x, m.a, m.b])
    """


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("relation", ["<=", "=="])
def test_values_fixed_within_a_solvers_tolerance_are_accepted(solve, scale, relation):
    run = solve(fixed_pair(scale, 2e-8, relation))
    assert run.objective == approx(115)
    assert "miss land by a solver's tolerance, first in scenario scen0" in warned(run)


def test_mere_rounding_gets_no_warning(solve):
    run = solve("m.z = pyo.Var(bounds=(0.1 + 0.2, 1)); m.c = pyo.Constraint(expr=-m.z >= -0.3)")
    assert run.objective == approx(115)
    assert not warned(run)


@pytest.mark.parametrize(
    "body",
    [
        fixed_pair(1, 1e-4),
        "m.on = pyo.Var(domain=pyo.Binary); m.on.fix(1)\n"
        "m.c = pyo.Constraint(expr=m.y + 1e8 * m.on <= 1e8 - 5)",
    ],
    ids=["too far", "big M"],
)
def test_a_real_miss_stays_infeasible(solve, body):
    with pytest.raises(SolveError, match=r"infeasible|no one plan"):
        solve(body)


ON = """
m.on = pyo.Var(bounds=(0, 1))
m.cap = pyo.Constraint(expr=m.x <= 40 * m.on)
m.cost.expr += m.on
"""


@pytest.mark.parametrize(
    ("declared", "objective", "plan"),
    [
        ("[m.on], nonant_ef_suppl_list=[m.x]", 115.75, {"on": 0.75, "x": 30}),
        ("[m.on, m.x], nonant_ef_suppl_list=[m.x]", 115.75, {"on": 0.75, "x": 30}),
        ("[m.on], surrogate_nonant_list=[m.x]", 76, {"on": 1}),
    ],
)
def test_further_lists_count_as_in_the_stock_extensive_form(solve, declared, objective, plan):
    run = solve(f"{ON}attach_root_node(m, 0, {declared})")
    assert run.objective == approx(objective)
    assert run.plan == approx(plan, rel=1e-4)


def test_an_integer_surrogate_stays_in_the_first_stage(solve):
    body = """
    m.n = pyo.Var(domain=pyo.Integers)
    m.count = pyo.Constraint(expr=m.x == 20 * m.n)
    attach_root_node(m, 0, [m.x], surrogate_nonant_list=[m.n])
    """
    run = solve(body, method="lshaped")
    assert run.plan == approx({"x": 40, "n": 2})
    assert "the surrogate n is integer" in warned(run)


def test_without_the_names_check_variables_match_by_position(solve):
    body = """
    m.add_component(name, own := pyo.Var())
    m.same = pyo.Constraint(expr=own == m.x)
    attach_root_node(m, 0, [own])
    """
    assert solve(body, words="--turn-off-names-check").objective == approx(115)


def test_the_drivers_cvar_is_honoured(solve, tmp_path):
    """x = 40 costs 120 in every scenario, and so 120 + 2 x 120."""
    run = solve(words="--cvar --cvar-weight 2 --cvar-alpha 0.8")
    assert run.objective == approx(360)
    assert not warned(run)
    (file := tmp_path / "options.txt").write_text("cvar: True\ncvar_weight: 2\ncvar_alpha: 0.8\n")
    assert solve(words=f"--config-file {file}").objective == approx(360)


@pytest.mark.parametrize(
    "words",
    [
        "--cc-indicator-var z --EF",
        "--cc-indicator-var z --cc-alpha 0.1",
        "--admm --rc-fixer",
        "--admm",
        "--stoch-admm",
        "--unpickle-scenarios-dir d",
        "--unpickle-bundles-dir d",
        "--pre-pickle-function m.f",
        "--user-defined-extensions e",
    ],
)
def test_options_that_change_the_problem_are_refused(solve, words):
    with pytest.raises(InputError, match=f"its option {words.split()[0]} "):
        solve(words=words)


@pytest.mark.parametrize("hook", ["ef_dict_callback", "hub_and_spoke_dict_callback"])
def test_callbacks_are_refused_unless_the_user_vouches_for_them(solve, hook):
    top = f"def {hook}(options, *rest): options['extensions'] = None"
    with pytest.raises(InputError, match=f"its {hook} may change the problem"):
        solve(top=top)
    assert warned(solve(top=top, words="--ignore-callbacks")).endswith(hook)


def test_one_warning_names_what_nothing_uses(solve):
    run = solve(
        body="if k == 3: m.cost.expr += 4 * cfg.seed",
        top="def custom_writer(wheel, cfg): print(wheel)",
        words="--default-rho 2 --seed 5 --cvar-weight 3 --scenarios-per-bundle 2",
    )
    assert run.objective == approx(120)
    (warning,) = run.summary["warnings"]
    named = set(warning.rpartition(": ")[2].split(", "))
    assert named == {"--default-rho", "--cvar-weight", "--scenarios-per-bundle", "custom_writer"}


def test_a_repeated_option_of_the_module_is_reported(solve):
    run = solve(words="--num-scens 3 --num-scens=4")
    assert run.objective == approx(115)
    assert "--num-scens is given more than once" in warned(run)


def test_counts_that_disagree_are_reported(solve):
    assert solve(words="--branching-factors 2").summary["scenarios"] == 2
    text = warned(solve(words="--branching-factors 2 --num-scens 5", scenarios=3, seed=1))
    for option in ("of --branching-factors", "of --num-scens", "--seed 1 has no effect"):
        assert option in text
    with pytest.raises(InputError, match="--scenarios 3: its branching factors give 4"):
        solve(words="--branching-factors 2,2", scenarios=3)


def test_a_dotted_name_and_the_working_folder_serve_a_later_evaluation(tmp_path, out, monkeypatch):
    (package := tmp_path / "work/shop_models").mkdir(parents=True)
    (package / "__init__.py").write_text("STEP = 10")
    (package.parent / "shop_data.py").write_text("EXTRA = 1")
    newsvendor(package, top="from . import STEP\nimport shop_data", demand="STEP * (k + 1)")
    newsvendor(tmp_path, top="from shop_data import EXTRA", demand="10 * (k + EXTRA)")
    path = list(sys.path)

    def as_a_new_process(folder):
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "path", list(path))
        for name in ("shop_data", "shop_models", "shop_models.vendor"):
            sys.modules.pop(name, None)

    for module in ("shop_models.vendor", "../vendor.py", "../vendor"):
        as_a_new_process(package.parent)
        run = solve_case(out=out(), module=module, method="ef")
        as_a_new_process(tmp_path)
        assert evaluate_plan(run, out=out()).objective == approx(115)
    with pytest.raises(InputError, match="no such Python file or module"):
        solve_case(out=out(), module="no_such_package.vendor")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("m.z = pyo.Var(bounds=(0, 1)); m.cost.expr += 1e9 * m.z", "from 3 on x to 1e+09 on z"),
        (
            "m.z, m.n = pyo.Var(['a'], bounds=(0, 1)), pyo.Var(domain=pyo.Binary)\n"
            "if k == 2: m.cap = pyo.Constraint(expr=5e-11 * m.z['a'] + m.y + m.n <= 99)",
            "scen2, the coefficients of row cap range from 5e-11 on z[a] to 1 on y",
        ),
        (
            "m.on = pyo.Var(domain=pyo.Binary); m.link = pyo.Constraint(expr=m.x <= 1e8 * m.on)\n"
            "attach_root_node(m, 0, [m.x, m.on])",
            "row link has a big M: 1e+08 on the integer on, beside 1 on x",
        ),
        (
            "m.cap = pyo.Constraint(expr=1e9 * m.y <= 1e11)",
            "of y range from 1 in row meet to 1e+09 in row cap",
        ),
    ],
    ids=["costs", "row", "big M", "column"],
)
def test_extreme_numbers_are_named(solve, body, words):
    (warning,) = solve(body).summary["warnings"]
    assert words in warning


def test_the_examples_give_no_warning(out):
    assert not warned(solve_case(out=out(), gap=0.5))
    assert not warned(solve_case(ISLAND, out=out(), scenarios=4, gap=0.5))
    assert not warned(solve_case(out=out(), module=FARMER, cvar_weight=1))
