"""The financial planning problem of Birge and Louveaux (2011, section 1.2), which has four stages.

A family invests 55 (thousand) in stocks and bonds, and reinvests twice, for a tuition fee of 80. A
surplus is worth 1 a unit, and a shortfall costs 4. The greatest expected utility is -1.514, with
41.5 in stocks and 13.5 in bonds at first.

gridhedge solve --module scenario_creators/financial.py --out out/financial
"""

from typing import Any

import pyomo.environ as pyo
from mpisppy.scenario_tree import ScenarioNode

ASSETS = ["stocks", "bonds"]
RETURNS = [{"stocks": 1.25, "bonds": 1.14}, {"stocks": 1.06, "bonds": 1.12}]  # equally likely
PERIODS = range(3)
WEALTH, GOAL = 55, 80
SURPLUS_UTILITY, SHORTFALL_UTILITY = 1, -4


def scenario_names_creator(num_scens: int | None, start: int | None = None) -> list[str]:
    """A scenario is a path from the root to a leaf. There is one for each series of returns."""
    return [f"scen{index}" for index in range(len(RETURNS) ** len(PERIODS))]


def scenario_creator(scenario_name: str) -> pyo.ConcreteModel:
    """The binary digits of the scenario's number say which returns come in each period."""
    outcomes = [int(digit) for digit in f"{int(scenario_name.removeprefix('scen')):03b}"]

    m = pyo.ConcreteModel(scenario_name)
    m.invested = pyo.Var(PERIODS, ASSETS, bounds=(0, None))
    m.surplus, m.shortfall = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))

    def wealth_after(t: int) -> Any:
        return sum(RETURNS[outcomes[t]][asset] * m.invested[t, asset] for asset in ASSETS)

    def budget(m: pyo.ConcreteModel, t: int) -> Any:
        wealth = wealth_after(t - 1) if t else WEALTH
        return sum(m.invested[t, asset] for asset in ASSETS) == wealth

    m.budget = pyo.Constraint(PERIODS, rule=budget)
    m.goal = pyo.Constraint(expr=wealth_after(PERIODS[-1]) - m.surplus + m.shortfall == GOAL)
    utility = SURPLUS_UTILITY * m.surplus + SHORTFALL_UTILITY * m.shortfall
    m.utility = pyo.Objective(expr=utility, sense=pyo.maximize)

    # One node for each stage but the last. A node's name says what is known there, so scenarios
    # with the same past share it, and must agree on its variables.
    names = ["_".join(["ROOT", *map(str, outcomes[:t])]) for t in PERIODS]
    m._mpisppy_node_list = [
        ScenarioNode(
            name=names[t],
            cond_prob=1 / len(RETURNS) if t else 1.0,
            stage=t + 1,
            cost_expression=0,
            nonant_list=[m.invested[t, asset] for asset in ASSETS],
            scen_model=m,
            parent_name=names[t - 1] if t else None,
        )
        for t in PERIODS
    ]
    m._mpisppy_probability = "uniform"
    return m
