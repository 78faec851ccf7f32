"""How a Pyomo model tells mpi-sppy its nodes and its probability. Checked against 0.14."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentSet

with contextlib.redirect_stdout(io.StringIO()):  # importing it prints a line
    from mpisppy.utils.sputils import attach_root_node


def declare_two_stage(
    model: pyo.ConcreteModel, first_cost: Any, first_stage: Sequence[Any], probability: float | str
) -> None:
    """Mark the nonanticipative variables and the probability, as mpi-sppy expects them."""
    model._mpisppy_probability = probability
    attach_root_node(model, first_cost, list(first_stage))


@dataclass(frozen=True)
class Declaration:
    """What a scenario says of one node on its path. Variables are listed by name."""

    name: str
    conditional_probability: float
    nonanticipative: dict[str, Any]
    supplementary: dict[str, Any]  # mpi-sppy ties these in its extensive form alone
    surrogate: dict[str, Any]  # and these everywhere else

    @property
    def variables(self) -> dict[str, Any]:
        return self.nonanticipative | self.surrogate | self.supplementary


def read_nodes(model: Any) -> list[Declaration]:
    """Return the nodes that a scenario passes before its leaf, from the root on."""
    return list(map(_read_node, getattr(model, "_mpisppy_node_list", [])))


def read_probability(model: Any) -> float | None:
    """Return None if all scenarios are equally likely."""
    probability = getattr(model, "_mpisppy_probability", None)
    uniform = probability is None or (isinstance(probability, str) and probability == "uniform")
    return None if uniform else float(pyo.value(probability))


def _read_node(node: Any) -> Declaration:
    listed = getattr(node, "nonant_vardata_list", [])
    surrogates = getattr(node, "surrogate_vardatas", ComponentSet())
    return Declaration(
        name=str(getattr(node, "name", "ROOT")),
        conditional_probability=float(pyo.value(getattr(node, "cond_prob", 1.0))),
        nonanticipative={v.name: v for v in listed if v not in surrogates},
        supplementary={v.name: v for v in getattr(node, "nonant_ef_suppl_vardata_list", [])},
        surrogate={v.name: v for v in listed if v in surrogates},
    )
