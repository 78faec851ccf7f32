"""How a Pyomo model tells mpi-sppy its first stage and probability. Checked against 0.14."""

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
    """What `attach_root_node` has said of a scenario. Variables are listed by name."""

    stages: int
    probability: float | None  # None if uniform
    nonanticipative: dict[str, Any]
    supplementary: dict[str, Any]  # mpi-sppy ties these in its extensive form alone
    surrogate: dict[str, Any]  # and these everywhere else

    @property
    def variables(self) -> dict[str, Any]:
        return self.nonanticipative | self.surrogate | self.supplementary


def read_declaration(model: Any) -> Declaration:
    nodes = getattr(model, "_mpisppy_node_list", [])
    probability = getattr(model, "_mpisppy_probability", None)
    uniform = probability is None or (isinstance(probability, str) and probability == "uniform")
    root = nodes[0] if nodes else None
    listed = getattr(root, "nonant_vardata_list", [])
    surrogates = getattr(root, "surrogate_vardatas", ComponentSet())
    return Declaration(
        stages=len(nodes) + 1,
        probability=None if uniform else float(pyo.value(probability)),
        nonanticipative={v.name: v for v in listed if v not in surrogates},
        supplementary={v.name: v for v in getattr(root, "nonant_ef_suppl_vardata_list", [])},
        surrogate={v.name: v for v in listed if v in surrogates},
    )
