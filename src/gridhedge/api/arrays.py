"""Check a two-stage problem that is given as arrays, and bring it into the solver's form."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridhedge.api.parts import Entries, Parts, fault, flags, names_or_default, naming
from gridhedge.api.problem import Problem
from gridhedge.arrays import Indices, Mask
from gridhedge.solve.program import Labels, Pattern
from gridhedge.solve.sources.arrays import ArraysProblem, RandomVector
from gridhedge.store.spec import Spec

Matrix: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | Sequence[Any]


def from_arrays(
    c: ArrayLike,
    q: ArrayLike,
    T: Matrix,
    W: Matrix,
    h: ArrayLike | None = None,
    *,
    h_lower: ArrayLike | None = None,
    h_upper: ArrayLike | None = None,
    A: Matrix | None = None,
    b: ArrayLike | None = None,
    b_lower: ArrayLike | None = None,
    b_upper: ArrayLike | None = None,
    x_lower: ArrayLike = 0.0,
    x_upper: ArrayLike = np.inf,
    y_lower: ArrayLike = 0.0,
    y_upper: ArrayLike = np.inf,
    x_integer: ArrayLike = False,
    y_integer: ArrayLike = False,
    offset: ArrayLike = 0.0,
    probabilities: ArrayLike | None = None,
    maximise: bool = False,
    scenario_names: Iterable[Any] | None = None,
    x_names: Iterable[Any] | None = None,
    y_names: Iterable[Any] | None = None,
    constraint_names: Iterable[Any] | None = None,
) -> Problem:
    """Return the problem min c x + E[q y], with A x and each scenario's T x + W y in a range.

    A part is shared by all scenarios, or has one more axis in front, with one entry for each of
    them. A single number stands for a whole vector. A matrix is dense or sparse, and may be a list
    of one for each scenario. All inputs are copied.

    Parameters
    ----------
    c, q : array_like
        The costs of the first stage x and of the second stage y.
    T, W : matrix
        The technology matrix and the recourse matrix.
    h, h_lower, h_upper : array_like, optional
        Give `h` for ``T x + W y = h``, or one or both of ``h_lower <= T x + W y <= h_upper``.
    A : matrix, optional
        The first stage's constraints. If they differ among scenarios, all of them hold.
    b, b_lower, b_upper : array_like, optional
        Give `b` for ``A x = b``, or one or both of ``b_lower <= A x <= b_upper``.
    x_lower, x_upper, y_lower, y_upper : array_like, default 0 and infinity
        The variables' bounds.
    x_integer, y_integer : bool or array_like of bool, default False
        Which variables are integers, in all scenarios alike.
    offset : array_like, default 0
        A constant in the objective.
    probabilities : array_like, optional
        One for each scenario, which sum to 1. By default they are equal.
    maximise : bool, default False
        Maximise the objective.
    scenario_names, x_names, y_names, constraint_names : iterable, optional
        The last are for the rows of `W`. The defaults start with ``scen0``, ``x[0]``, ``y[0]`` and
        ``row[0]``.

    Returns
    -------
    Problem

    Examples
    --------
    Buy x at 3 now, and the shortfall y from a demand of 10, 20, 30 or 40 at 10.

    >>> demand = [[10], [20], [30], [40]]
    >>> problem = gridhedge.from_arrays(c=[3], q=[10], T=[[1]], W=[[1]], h_lower=demand)
    >>> gridhedge.solve_problem(problem).objective
    115.0
    """
    with naming("from_arrays"):
        if not isinstance(maximise, bool | np.bool_):
            raise fault("maximise", f"give True or False, not {maximise!r}")
        parts = Parts()
        technology, recourse = parts.matrix("T", T), parts.matrix("W", W)
        (rows, first), second = technology.shape, recourse.shape[1]
        stage = parts.matrix("A", np.zeros((0, first)) if A is None else A)
        _check_shapes(stage.shape, technology.shape, recourse.shape)
        if A is None and not (b is None and b_lower is None and b_upper is None):
            raise fault("A", "it is missing, and its sides are given")

        of_x = partial(parts.vector, size=first, each="column of T")
        of_y = partial(parts.vector, size=second, each="column of W")
        b_sides = parts.sides("b", b, b_lower, b_upper, stage.shape[0], "A")
        h_sides = parts.sides("h", h, h_lower, h_upper, rows, "W")
        sign = -1.0 if maximise else 1.0
        arrays = {
            "cost": [sign * of_x("c", c), sign * of_y("q", q)],
            "offset": [sign * parts.vector("offset", offset, 1, "objective")],
            "lower": [of_x("x_lower", x_lower), of_y("y_lower", y_lower)],
            "upper": [of_x("x_upper", x_upper), of_y("y_upper", y_upper)],
            "data": [stage.data, technology.data, recourse.data],
            "row_lower": [b_sides[0], h_sides[0]],
            "row_upper": [b_sides[1], h_sides[1]],
        }
        names, weights = parts.scenarios(scenario_names, probabilities)
        numbers = {key: RandomVector.of(own, len(names)) for key, own in arrays.items()}
        matrix, order = _joined(stage, technology, recourse)
        numbers["data"] = numbers["data"].permuted(order)
        integer = np.append(
            flags("x_integer", x_integer, first), flags("y_integer", y_integer, second)
        )

        first_stage = names_or_default("x_names", x_names, "x", first)
        labels = Labels(
            rows=[f"A[{i}]" for i in range(stage.shape[0])]
            + names_or_default("constraint_names", constraint_names, "row", rows),
            columns=first_stage + names_or_default("y_names", y_names, "y", second),
        )
    problem = ArraysProblem(
        names=names,
        first_stage=first_stage,
        maximise=bool(maximise),
        pattern=Pattern(matrix, integer),
        numbers=numbers,
        probabilities=weights,
        shared_labels=labels,
    )
    title = f"arrays, {len(names):,} scenarios"
    return Problem(title, Spec(built_by="from_arrays"), partial(_build, problem, matrix, integer))


def _build(
    problem: ArraysProblem, matrix: sparse.csr_array, integer: Mask, *_: object
) -> ArraysProblem:
    return replace(problem, pattern=Pattern(matrix, integer))  # a pattern grows a cache


def _check_shapes(
    stage: tuple[int, int], technology: tuple[int, int], recourse: tuple[int, int]
) -> None:
    for name, shape in (("T", technology), ("W", recourse)):
        if 0 in shape:
            raise fault(name, f"its shape is {shape}, and it needs a row and a column at least")
    if recourse[0] != technology[0]:
        raise fault("W", f"its count of rows is {recourse[0]}, and that of T {technology[0]}")
    if stage[1] != technology[1]:
        raise fault("A", f"its count of columns is {stage[1]}, and that of T {technology[1]}")


def _joined(
    stage: Entries, technology: Entries, recourse: Entries
) -> tuple[sparse.csr_array, Indices]:
    """Return scenario 0's matrix [A 0; T W], and where its entries are among those of the three."""
    (top, first), (rows, second) = stage.shape, recourse.shape
    corners = (stage, 0, 0), (technology, top, 0), (recourse, top, first)
    row = np.concatenate([part.places // part.shape[1] + down for part, down, _ in corners])
    column = np.concatenate([part.places % part.shape[1] + right for part, _, right in corners])
    data = np.concatenate([part.data[0] for part, _, _ in corners])
    order = np.lexsort((column, row))
    starts = np.searchsorted(row[order], np.arange(top + rows + 1))
    arrays = data[order], column[order].astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array(arrays, (top + rows, first + second)), order
