"""Compile a Pyomo model once, then turn each vector of its parameters into a programme.

Every coefficient and limit is a polynomial in the model's mutable parameters. The template
holds those polynomials as one sparse matrix, so a scenario costs one sparse product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as nodes
from scipy import sparse

from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.solve.program import Labels, Pattern, Program
from gridhedge.solve.sources.compiler.names import Names
from gridhedge.solve.sources.digest import Digest, of_arrays

_CONSTANT = -1
Monomial = tuple[int, ...]  # positions of the parameters that are multiplied


@dataclass(frozen=True)
class Template:
    factors: Indices  # [degree, monomial]: parameter positions, padded with one past the last
    weights: sparse.csr_array  # [coefficient or limit, monomial]
    indices: Indices
    indptr: Indices
    integer: Mask
    equality: Mask  # the other rows are <=
    first_stage: list[str]
    columns: dict[str, Indices]  # each variable family's columns, in the order of its index
    rows: dict[str, slice]  # each constraint family's rows
    labels: Labels

    @cached_property
    def pattern(self) -> Pattern:
        ones = np.ones(len(self.indices)), self.indices, self.indptr
        return Pattern(
            sparse.csr_array(ones, (len(self.equality), len(self.integer))), self.integer
        )

    def digest(self) -> Digest:
        weights = self.weights
        polynomials = (self.factors, weights.data, weights.indices, weights.indptr)
        return of_arrays(*polynomials, self.indices, self.indptr, self.integer, self.equality)

    @cached_property
    def _by_monomial(self) -> sparse.csc_array:
        """The weights in the form whose product is fastest, as most rows have just one entry."""
        own = self.weights.tocsc()
        return sparse.csc_array(
            (own.data, own.indices.astype("i"), own.indptr.astype("i")), own.shape
        )

    def program(self, parameters: Floats) -> Program:
        monomials = np.append(parameters, 1.0).take(self.factors).prod(axis=0)
        rows, columns = len(self.equality), len(self.integer)
        ends = np.cumsum([len(self.indices), rows, columns, 1, columns])
        data, constant, cost, offset, lower, upper = np.split(self._by_monomial @ monomials, ends)
        return Program(
            cost=cost,
            offset=float(offset[0]),
            lower=lower,
            upper=upper,
            matrix=self.pattern.side_by_side(1, data)[0],
            row_lower=np.where(self.equality, -constant, -np.inf),
            row_upper=-constant,
            integer=self.integer,
        )


def symbols(count: int) -> Any:
    """Return an array of mutable parameters, to build a model with in place of numbers."""
    parameter = pyo.Param(range(count), mutable=True, initialize=0.5)
    parameter.construct()
    array = np.empty(count, dtype=object)
    array[:] = list(parameter.values())
    return array


def compile_template(
    model: pyo.ConcreteModel, first_stage: Sequence[Any], parameters: Sequence[Any]
) -> Template:
    """Compile a minimisation with no fixed variable, whose rows are equations or one-sided."""
    leading = {id(variable) for variable in first_stage}
    families = list(model.component_objects(pyo.Var))
    variables = [*first_stage, *(v for f in families for v in f.values() if id(v) not in leading)]
    terms = _Terms(variables, parameters)

    constraints: list[Any] = []
    family_rows = {}
    for family in model.component_objects(pyo.Constraint, active=True):
        family_rows[family.name] = slice(len(constraints), len(constraints) + len(family))
        constraints += family.values()
    relations = [row.expr for row in constraints]
    for relation in relations:
        left, right = relation.args
        terms.add(left, 1.0, ())
        terms.add(right, -1.0, ())
        terms.end_line()
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    terms.add(objective.expr, 1.0, ())
    terms.end_line()
    for side, none in (("lower", -np.inf), ("upper", np.inf)):
        for variable in variables:
            bound = getattr(variable, side)
            terms.add(none if bound is None else bound, 1.0, ())
            terms.end_line()

    rows, width = len(relations), len(variables)
    line = np.repeat(np.arange(len(terms.ends)), np.diff([0, *terms.ends]))
    column = np.array(terms.column)
    in_matrix = (line < rows) & (column != _CONSTANT)
    entries, entry = np.unique(line[in_matrix] * width + column[in_matrix], return_inverse=True)
    # The numbers lie in the order that `Template.program` splits them.
    number = len(entries) + np.where(line < rows, line, line + width)
    number[in_matrix] = entry
    is_cost = (line == rows) & (column != _CONSTANT)
    number[is_cost] = len(entries) + rows + column[is_cost]

    position: dict[Monomial, int] = {}
    monomial = [position.setdefault(factors, len(position)) for factors in terms.monomial]
    degree = max(1, *map(len, position))
    padded = [(*factors, *[len(parameters)] * (degree - len(factors))) for factors in position]
    equality = np.array([not hasattr(relation, "strict") for relation in relations])
    return Template(
        factors=np.ascontiguousarray(np.array(padded).T),
        weights=sparse.csr_array(
            (terms.weight, (number, monomial)),
            shape=(len(entries) + rows + 3 * width + 1, len(position)),
        ),
        indices=(entries % width).astype(np.int32),
        indptr=np.searchsorted(entries, np.arange(rows + 1) * width).astype(np.int32),
        integer=np.array([variable.is_integer() for variable in variables]),
        equality=equality,
        first_stage=[variable.name for variable in first_stage],
        rows=family_rows,
        labels=Labels(rows=Names(constraints), columns=Names(variables)),
        columns={
            family.name: np.array([terms.columns[id(v)] for v in family.values()], dtype=int)
            for family in families
        },
    )


class _Terms:
    """Expressions, one to a line, expanded into terms weight x monomial x (variable or one)."""

    def __init__(self, variables: Sequence[Any], parameters: Sequence[Any]) -> None:
        self.columns = {id(variable): j for j, variable in enumerate(variables)}
        self._parameters = {id(parameter): i for i, parameter in enumerate(parameters)}
        self.weight: list[float] = []
        self.monomial: list[Monomial] = []
        self.column: list[int] = []
        self.ends: list[int] = []

    def end_line(self) -> None:
        self.ends.append(len(self.weight))

    def add(self, node: Any, weight: float, monomial: Monomial) -> None:
        """Add weight x monomial x node."""
        column = self.columns.get(id(node), _CONSTANT)
        if column != _CONSTANT:
            pass
        elif isinstance(node, (float, int)):
            weight *= node
        elif id(node) in self._parameters:
            monomial = (*monomial, self._parameters[id(node)])
        else:
            self._expand(node, weight, monomial)
            return
        if weight:
            self.weight.append(weight)
            self.monomial.append(monomial)
            self.column.append(column)

    def _expand(self, node: Any, weight: float, monomial: Monomial) -> None:
        if isinstance(node, nodes.ProductExpression):
            self._multiply(node.args[0], node.args[1], weight, monomial)
        elif isinstance(node, nodes.SumExpression):
            for argument in node.args:
                self.add(argument, weight, monomial)
        elif isinstance(node, nodes.NegationExpression):
            self.add(node.args[0], -weight, monomial)
        elif isinstance(node, nodes.DivisionExpression) and isinstance(node.args[1], (float, int)):
            self.add(node.args[0], weight / node.args[1], monomial)
        elif node.is_named_expression_type():
            self.add(node.expr, weight, monomial)
        elif node.is_constant():
            self.add(float(node.value), weight, monomial)
        else:
            raise TypeError(f"not a polynomial in the parameters: {node}")

    def _multiply(self, left: Any, right: Any, weight: float, monomial: Monomial) -> None:
        if isinstance(left, (float, int)):
            self.add(right, weight * left, monomial)
        elif isinstance(right, (float, int)):
            self.add(left, weight * right, monomial)
        elif id(left) in self._parameters:
            self.add(right, weight, (*monomial, self._parameters[id(left)]))
        else:
            if left.is_potentially_variable():
                left, right = right, left
            start = len(self.weight)
            self.add(left, weight, monomial)
            if any(column != _CONSTANT for column in self.column[start:]):
                raise TypeError(f"not linear in the variables: ({left}) * ({right})")
            factors = list(zip(self.weight[start:], self.monomial[start:], strict=True))
            del self.weight[start:], self.monomial[start:], self.column[start:]
            for factor in factors:
                self.add(right, *factor)
