"""Read and check the vectors and matrices that a user gives as a problem's parts."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gridhedge.api.problem import checked_names
from gridhedge.arrays import Floats, Indices, Mask
from gridhedge.errors import InputError
from gridhedge.solve.program import MOST_SCENARIOS

_PROBABILITY_TOLERANCE = 1e-6  # of their sum; single precision misses 1 by less


@dataclass(frozen=True)
class Entries:
    """The entries of a matrix that are not zero in every scenario."""

    shape: tuple[int, int]
    places: Indices  # row x width + column
    data: Floats  # [scenario, entry], with one line if they are shared

    def as_sparse(self) -> sparse.csr_array:
        """Return the first scenario's matrix."""
        return sparse.csr_array((self.data[0], divmod(self.places, self.shape[1] or 1)), self.shape)


class Parts:
    """Reads each part as an array [scenario, entry], and sees that all have as many scenarios."""

    def __init__(self, is_single: bool = False) -> None:
        # The count, and the part that has shown it.
        self._count: tuple[int, str] | None = (1, "a node") if is_single else None

    def vector(self, name: str, given: Any, size: int, each: str) -> Floats:
        array = numbers(name, given)
        _check_values(name, array)
        if array.ndim == 0 or array.shape == (size,):
            return np.broadcast_to(array, (1, size))
        if array.ndim == 1 and size == 1:
            array = array[:, None]
        if array.ndim != 2 or array.shape[1] != size:
            raise fault(
                name,
                f"its shape is {array.shape}. With one entry for each {each}, it must be "
                f"({size},) or (scenarios, {size})",
            )
        self._note(name, len(array))
        return array

    def sides(
        self, name: str, equal: Any, lower: Any, upper: Any, size: int, matrix: str
    ) -> tuple[Floats, Floats]:
        read = partial(self.vector, size=size, each=f"row of {matrix}")
        has_range = lower is not None or upper is not None
        if size and (equal is not None) == has_range:
            raise fault(
                name, f"give either {name} for equations, or {name}_lower, {name}_upper or both"
            )
        if equal is not None:
            both = read(name, equal)
            return both, both
        return (
            read(f"{name}_lower", -np.inf if lower is None else lower),
            read(f"{name}_upper", np.inf if upper is None else upper),
        )

    def matrix(self, name: str, given: Any) -> Entries:
        is_list = isinstance(given, Sequence) and any(map(sparse.issparse, given))
        if is_list or (sparse.issparse(given) and given.ndim > 1):
            shape, (*scenario, row, column), values = _sparse_entries(name, given)
            _check_values(name, values, [*scenario, row, column])
        else:
            _check_values(name, dense := numbers(name, given))
            shape, values = dense.shape, None
        if len(shape) not in (2, 3):
            raise fault(
                name,
                f"its shape is {shape}, and must be (rows, columns) or (scenarios, rows, columns)",
            )
        count, (height, width) = 1, shape[-2:]
        if len(shape) == 3:
            self._note(name, count := shape[0])
        if values is None:
            flat = dense.reshape(count, height * width)
            places = np.flatnonzero(flat.any(axis=0))
            return Entries((height, width), places, flat[:, places])
        places, entry = np.unique(row.astype(np.int64) * width + column, return_inverse=True)
        data = np.zeros((count, len(places)))
        np.add.at(data, (scenario[0] if scenario else np.zeros_like(entry), entry), values)
        return Entries((height, width), places[data.any(axis=0)], data[:, data.any(axis=0)])

    def scenarios(self, names: Any, probabilities: Any) -> tuple[list[str], Floats]:
        """Return the scenarios' names and probabilities. Call this after all other parts."""
        if names is not None:
            names = checked_names(names, "scenario_names")
            self._note("scenario_names", len(names))
        if probabilities is not None:
            probabilities = _probabilities(probabilities)
            self._note("probabilities", len(probabilities))
        count = self._count[0] if self._count else 1
        return (
            names or [f"scen{number}" for number in range(count)],
            np.full(count, 1 / count) if probabilities is None else probabilities,
        )

    def _note(self, name: str, count: int) -> None:
        known, source = self._count = self._count or (count, name)
        if not 1 <= count <= MOST_SCENARIOS:
            raise fault(name, f"it has {count:,} scenarios, and may have 1 to {MOST_SCENARIOS:,}")
        if count != known:
            raise fault(
                name, f"its count of scenarios is {count:,}, and that of {source} {known:,}"
            )


def fault(name: str, cause: str) -> InputError:
    return InputError(f"{name}: {cause}")


@contextlib.contextmanager
def naming(place: str) -> Iterator[None]:
    """Put a place before the message of any fault inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}, {error}") from None


def numbers(name: str, given: Any) -> Floats:
    """Return the input as floats, with NaN for a masked or missing entry. It may be a view."""
    if given is None:
        raise fault(name, "give numbers, not None")
    try:
        array = np.asanyarray(given.toarray() if sparse.issparse(given) else given)
        if array.dtype.kind in "biufO":
            return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise fault(name, "give real numbers, in rows of one length")


def _check_values(name: str, array: Floats, places: Sequence[Indices] = ()) -> None:
    """Refuse what is not finite, except the infinity that means no limit on this side."""
    no_limit = {"lower": -np.inf, "upper": np.inf}.get(name.rpartition("_")[2])
    is_wrong = ~np.isfinite(array) & (array != (np.nan if no_limit is None else no_limit))
    if not is_wrong.any():
        return
    first = int(is_wrong.argmax())
    place = [axis[first] for axis in places] or np.unravel_index(first, array.shape)
    entry = name + (f"[{', '.join(map(str, place))}]" if len(place) else "")
    advice = "" if no_limit is None else f", or {no_limit} for no limit"
    raise fault(entry, f"it is {array.flat[first]}; give a finite number{advice}")


def _sparse_entries(name: str, given: Any) -> tuple[tuple[int, ...], list[Indices], Floats]:
    """Return the shape, the coordinates and the values of a sparse array or a list of matrices."""
    if sparse.issparse(given):
        own = sparse.coo_array(given)
        return own.shape, list(own.coords), numbers(name, own.data)
    members = [
        each if sparse.issparse(each) else numbers(f"{name}[{number}]", each)
        for number, each in enumerate(given)
    ]
    for number, each in enumerate(members):
        if each.ndim != 2 or each.shape != members[0].shape:
            cause = f"its shape is {each.shape}; all must be matrices of one shape"
            raise fault(f"{name}[{number}]", cause)
    members = [each if sparse.issparse(each) else sparse.csr_array(each) for each in members]
    own, (height, width) = sparse.vstack(members).tocoo(), members[0].shape
    coordinates = [*np.divmod(own.row, max(height, 1)), own.col]
    return (len(members), height, width), coordinates, numbers(name, own.data)


def flags(name: str, given: Any, size: int) -> Mask:
    array = numbers(name, given)
    if array.shape not in ((), (size,)) or not np.isin(array, (0, 1)).all():
        raise fault(name, f"give True or False, for all variables or for each of the {size}")
    return np.broadcast_to(array, size).astype(bool)


def names_or_default(name: str, given: Any, symbol: str, size: int) -> list[str]:
    if given is None:
        return [f"{symbol}[{number}]" for number in range(size)]
    if len(own := checked_names(given, name)) != size:
        raise fault(name, f"there are {len(own)}, and there must be {size}")
    return own


def _probabilities(given: Any) -> Floats:
    _check_values("probabilities", array := numbers("probabilities", given))
    if array.ndim != 1:
        raise fault("probabilities", f"their shape is {array.shape}; give one for each scenario")
    if (array < 0).any():
        raise fault(f"probabilities[{array.argmin()}]", f"it is {array.min():g}, which is negative")
    if abs(array.sum() - 1) > _PROBABILITY_TOLERANCE:
        raise fault("probabilities", f"they sum to {array.sum():.7g}; they must sum to 1")
    return array / array.sum()
