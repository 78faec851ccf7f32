"""A tree's policy in a run's files: whole in plan.json, and node by node in policy.csv."""

from collections.abc import Callable

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.errors import InputError
from gridhedge.sheets.csv_text import Columns
from gridhedge.solve.tree.policy import Policy
from gridhedge.solve.tree.tree import Tree
from gridhedge.store.spec import Record, Seed

_MOST_ROWS = 2_000_000  # of policy.csv


class StagePolicy(Record):
    """Nodes are in the order of policy.csv. Those that decide alike share a line of `decisions`."""

    variables: list[str]
    decisions: list[list[float]]
    line_of_node: list[Seed]


def stored_policy(tree: Tree | None, policy: Policy | None) -> list[StagePolicy] | None:
    if tree is None or policy is None:
        return None
    return [
        StagePolicy.model_construct(
            variables=list(tree.stages[t].variables),
            decisions=policy.decisions[t].tolist(),
            line_of_node=policy.line_of[t].tolist(),
        )
        for t in range(1, tree.last)
    ]


def policy_for(tree: Tree, plan: Floats, stored: list[StagePolicy], place: str) -> Policy:
    """Return the policy that starts with this plan, or say at which `place` it does not fit."""
    if len(stored) != tree.last - 1:
        raise InputError(f"{place}: it is for {len(stored) + 2} stages, and not {tree.last + 1}")
    decisions, line_of = [plan[None]], [np.zeros(1, int)]
    for t, own in enumerate(stored, 1):
        names, nodes, at = tree.stages[t].variables, len(tree.nodes[t]), f"{place}.{t - 1}"
        if odd := sorted(set(names) ^ set(own.variables)):
            fault = "missing" if odd[0] in names else "unknown"
            raise InputError(f"{at}.variables: {odd[0]} is {fault}")
        if any(len(line) != len(own.variables) for line in own.decisions):
            raise InputError(f"{at}.decisions: each line needs {len(own.variables)} numbers")
        if len(own.line_of_node) != nodes or max(own.line_of_node) >= len(own.decisions):
            raise InputError(f"{at}.line_of_node: it needs a line for each of {nodes:,} nodes")
        place_of = {name: number for number, name in enumerate(own.variables)}
        decisions.append(np.array(own.decisions)[:, [place_of[name] for name in names]])
        line_of.append(np.array(own.line_of_node))
    return Policy(decisions, line_of)


def policy_table(tree: Tree, policy: Policy, warn: Callable[[str], None]) -> Columns:
    """Return policy.csv, for as many stages as fit. The root is stage 1, as in mpi-sppy."""
    parts, rows, parents = [], 0, np.array([""], object)
    for t, (stage, nodes) in enumerate(zip(tree.stages[:-1], tree.nodes, strict=False)):
        width = len(stage.variables)
        if (rows := rows + len(nodes) * width) > _MOST_ROWS and t:
            warn(
                f"policy.csv ends with stage {t}, as the next would take it past {_MOST_ROWS:,} "
                "rows; plan.json has the whole policy"
            )
            break
        names = np.array(tree.names(t), object)
        parts.append(
            {
                "node": names.repeat(width),
                "parent": parents[nodes.parent].repeat(width),
                "stage": np.full(len(nodes) * width, t + 1),
                "probability": nodes.probability.repeat(width),
                "variable": np.tile(np.array(stage.variables, object), len(nodes)),
                "value": policy.at(t).ravel(),
            }
        )
        parents = names
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
