"""The methods on trees, against published optima, stock mpi-sppy and SciPy."""

import numpy as np
import pytest
from helpers import FINANCIAL, METHODS, assert_brackets, long
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.tests.examples import aircond
from mpisppy.utils.sputils import create_nodenames_from_branching_factors
from pytest import approx
from random_tree import draw, judge, optimum

from gridhedge import InputError, SolveError, evaluate_plan, from_tree, solve_case, solve_problem

UTILITY = -1.514085  # Birge and Louveaux give -1.514


@pytest.mark.parametrize(("method", "ranks"), [("ef", None), ("lshaped", 2), ("ph", None)])
def test_financial_planning_has_the_published_policy(out, method, ranks):
    run = solve_case(out=out(), module=FINANCIAL, method=method, ranks=ranks, gap=1e-5)
    assert (run.status, run.summary["stages"], run.summary["nodes"]) == ("converged", 4, 15)
    assert_brackets(run, UTILITY, slack=1e-6)
    stocks = run.table("policy").query("variable.str.contains('stocks')").set_index("node")
    published = {"ROOT": 41.5, "ROOT_0": 65.1, "ROOT_1": 36.7, "ROOT_0_0": 83.8, "ROOT_1_1": 64.0}
    assert stocks.value[list(published)].tolist() == approx(list(published.values()), abs=0.1)
    assert stocks.loc["ROOT_1_0", ["parent", "stage", "probability"]].tolist() == [
        "ROOT_1",
        3,
        0.25,
    ]
    assert evaluate_plan(run, out=out()).objective == approx(run.objective, rel=1e-9)


@pytest.mark.parametrize("method", ["ef", "lshaped"])
@pytest.mark.parametrize("seeds", [range(3), long(range(3, 60))])
def test_random_trees_match_scipy(seeds, method):
    assert {judge(seed, method) for seed in seeds} == {"converged"}


@pytest.mark.parametrize("seed", [1, *map(long, range(2, 19))])
def test_hedging_matches_scipy_unless_a_scenario_has_almost_no_probability(seed):
    nodes, reached = draw(seed), {None: 1}
    for name, node in nodes.items():
        reached[name] = reached[node.get("parent")] * node.get("probability", 1)
    assert judge(seed, "ph") in ("converged", *["stalled"] * bool(min(reached.values()) < 1e-5))


@pytest.mark.long
def test_hedging_names_such_scenarios_when_it_stalls():
    settings = {"stall_window_plain": 40}
    result = solve_problem(from_tree(draw(27)), method="ph", settings=settings)
    assert (result.status, "no probability" in result.warnings[0]) == ("stalled", True)


@pytest.mark.parametrize(
    ("method", "ranks"),
    [long(method, ranks) for method in METHODS for ranks in (2, 3)],
)
def test_random_trees_match_scipy_on_ranks(method, ranks):
    assert {judge(seed, method, ranks=ranks) for seed in (6, 7)} == {"converged"}


@pytest.mark.parametrize("seeds", [range(2), long(range(2, 20))])
def test_the_extensive_form_takes_integers_in_any_stage(seeds):
    assert {judge(seed, None, integers=True) for seed in seeds} == {"converged"}


@pytest.mark.parametrize("seed", [0, long(3), long(6), long(9)])
def test_shared_cuts_from_samples_of_one_state_reach_the_optimum(seed):
    assert judge(seed, "lshaped", settings={"nested_sample": 1}) == "converged"


def test_highs_serves_in_the_place_of_the_kernel():
    assert judge(1, "lshaped", settings={"block_solver": "highs"}) == "converged"


def test_nested_lshaped_takes_integers_at_the_root():
    nodes = draw(4)
    nodes["n"]["integer"] = ~nodes["n"]["integer"]
    result = solve_problem(from_tree(nodes), method="lshaped", gap=1e-7)
    assert result.objective == approx(optimum(nodes))
    assert result.plan.tolist() == np.rint(result.plan).tolist()


@pytest.mark.parametrize("method", ["lshaped", long("ef"), long("ph")])
def test_aircond_has_stock_mpisppys_optimum(out, method):
    factors = [3, 3, 2]
    keywords = {name: default for name, (_, default) in aircond.parms.items()}
    stock = ExtensiveForm(
        {"solver": "appsi_highs"},
        aircond.scenario_names_creator(18),
        aircond.scenario_creator,
        scenario_creator_kwargs=keywords | {"branching_factors": factors},
        all_nodenames=create_nodenames_from_branching_factors(factors),
    )
    stock.solve_extensive_form()
    words = ["--branching-factors", "3 3 2"]
    run = solve_case(out=out(), module=aircond.__file__, module_args=words, method=method)
    assert (run.status, run.summary["scenarios"]) == ("converged", 18)
    assert_brackets(run, stock.get_objective_value(), slack=1e-6)


def stock_for(demands, **root):
    """Stock costs 1, 1.2 and 2 in three stages. Demand comes in two parts."""
    nodes = {"now": {"c": [1]} | root}
    for first in 10, 20:
        nodes[first] = {"parent": "now", "c": [1.2], "T": [[1]], "W": [[1]], "h_lower": first}
        for more in demands:
            last = {"c": [2], "T": [[1, 1]], "W": [[1]], "h_lower": first + more}
            nodes[f"{first}+{more}"] = {"parent": first} | last
    return nodes


@pytest.mark.parametrize("method", METHODS)
def test_a_root_that_only_later_costs_bound(method):
    """Each unit earns 1 at once, and past 50 costs 3 in the last stage."""
    nodes = stock_for([0], c=[-1])
    for name in "10+0", "20+0":
        nodes[name] |= {"c": [3], "T": [[-1, 0]], "h_lower": -50}
    result = solve_problem(from_tree(nodes), method=method)
    assert (result.status, result.objective) == ("converged", approx(-50, rel=1e-3))


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_tree_is_reported(method):
    nodes = stock_for([10, 30], upper=100)
    nodes["20+10"] |= {"W": [[0]], "h_lower": None, "h_upper": 25}
    nodes["20+30"] |= {"upper": 5}
    with pytest.raises(SolveError, match=r"infeasible|no one plan"):
        solve_problem(from_tree(nodes), method=method)


def test_an_unbounded_tree_gets_no_bound():
    problem = from_tree(stock_for([10], c=[-1]))
    with pytest.raises(SolveError, match="unbounded"):
        solve_problem(problem, method="ef")
    result = solve_problem(problem, method="lshaped", settings={"stall_window_nested": 8})
    assert (result.status, result.lower_bound) == ("stalled", -np.inf)
    assert "or the problem is unbounded" in result.warnings[-1]


def test_a_result_gives_a_scenarios_last_stage():
    result = solve_problem(from_tree(stock_for([10, 30], c=[1.05])), gap=1e-9)
    assert (result.objective, result.plan.to_dict()) == (approx(46.5), {"x1[0]": approx(30)})
    assert result.second_stage("20+30").to_dict() == {"x3[0]": approx(20)}
    assert result.duals("20+30").to_dict() == {"row3[0]": approx(2)}


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"cvar_weight": 1}, "CVaR"),
        ({"bundles": 2}, "--bundles"),
        ({"start": {"x1[0]": 1}}, "--start"),
        ({"extensions": "mpisppy.extensions.norm_rho_updater:NormRhoUpdater"}, "--extension"),
        ({"method": "lshaped"}, "--method lshaped with integers after the first stage"),
        ({"method": "ph"}, "--method ph with integers in any stage"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(options, name):
    nodes = stock_for([10])
    nodes["10+10"]["integer"] = True
    with pytest.raises(InputError, match=f"{name} is not offered on trees, and this has 3 stages"):
        solve_problem(from_tree(nodes), **options)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (10, {"probability": 0.6}, "the children of now: the probabilities sum to 1.1"),
        (10, {"parent": "then"}, "node 10: its parent then is not a node"),
        (10, {"parent": "10+10"}, "its ancestors form a circle"),
        (10, {"parent": None}, "just one must have no parent, and 2 have none"),
        (10, {"cost": 1}, "node 10: there is no key 'cost'"),
        (10, {"T": [[1, 1]]}, r"node 10, T: its shape is \(1, 2\), and must be \(1, 1\)"),
        (10, {"c": [np.nan]}, r"node 10, c\[0\]: it is nan"),
        (10, {"h_lower": [1, 2]}, "node 10, h_lower: its count of scenarios is 2"),
        (10, {"names": ["y"]}, "node 20: its variables are not those of 10"),
        (10, {"names": ["x1[0]"]}, r"an ancestor has a variable x1\[0\] too"),
        ("10+10", {"parent": 20}, "node 10: it is a leaf, and 20 of the same stage has children"),
    ],
)
def test_a_wrong_node_is_named(name, change, message):
    nodes = stock_for([10])
    nodes[name] |= change
    with pytest.raises(InputError, match=f"from_tree, .*{message}"):
        from_tree(nodes)
