"""Load the kernel on every rank, and pass NumPy's arrays to it."""

import ctypes
import os
from ctypes import c_double, c_int, c_int64, c_void_p
from enum import IntEnum
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gridhedge.solve.kernel.build import BuildError, build_name, cached_or_compiled
from gridhedge.solve.program import Stack
from gridhedge.solve.statistics import Fallback, count_fallback

if TYPE_CHECKING:
    from gridhedge.runtime.mpi import Ranks

Kernel = ctypes.CDLL
_POINTER = c_void_p
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, and then the arguments
    "new_simplex": (_POINTER, c_int, c_int, _POINTER, _POINTER),
    "free_simplex": (None, _POINTER),
    "solve_batch": (c_int64, *[_POINTER] * 4, c_int, *[_POINTER] * 3),
    "solve_priced_batch": (c_int64, *[_POINTER] * 4, c_int, _POINTER),
    "solve_proximal_batch": (c_int64, *[_POINTER] * 5),
    "check_batch": (None, *[_POINTER] * 3, c_double, *[_POINTER] * 6),
}
_loaded: list[Kernel | BuildError] = []  # what this process got, once it has tried


class Outcome(IntEnum):
    """What the kernel claims of an LP."""

    OPTIMAL, INFEASIBLE, UNBOUNDED, GAVE_UP = range(4)


def load_kernel(ranks: "Ranks") -> Kernel | None:
    """Return the kernel, or None with a warning. All ranks call this.

    For each kind of processor, one rank reads the cache or compiles, and sends the others the code.
    """
    names = ranks.gather(None if _loaded else build_name())
    if any(names):
        name, built = names[ranks.rank], None
        if name is not None and names.index(name) == ranks.rank:
            built = _built(name)
        ranks.wait_asleep()
        by_rank = ranks.gather(built)
        if name is not None:
            own = by_rank[names.index(name)]
            assert own is not None
            _loaded.append(_opened(own) if isinstance(own, bytes) else own)
    kernel = _loaded[0]
    for cause in filter(None, ranks.gather(isinstance(kernel, BuildError) and str(kernel))):
        ranks.warn(f"HiGHS takes the place of the compiled kernel, which is slower: {cause}")
    count_fallback(Fallback.kernel_unavailable, isinstance(kernel, BuildError))
    return None if isinstance(kernel, BuildError) else kernel


def _built(name: str) -> bytes | BuildError:
    try:
        return cached_or_compiled(name)
    except BuildError as error:
        return error


def _opened(library: bytes) -> Kernel | BuildError:
    """Load from memory, which needs no folder that can be written to or run from."""
    try:
        with open(descriptor := os.memfd_create("gridhedge-kernel"), "wb", closefd=False) as file:
            file.write(library)
        return with_signatures(ctypes.CDLL(f"/proc/self/fd/{descriptor}"))
    except (OSError, AttributeError) as error:
        return BuildError(f"it cannot be loaded: {error}")


def with_signatures(kernel: Kernel) -> Kernel:
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(kernel, name)
        function.restype, function.argtypes = result, arguments
    return kernel


def address(array: np.ndarray) -> int:
    assert array.flags.c_contiguous
    return array.ctypes.data


def struct(**fields: int | float | np.ndarray | ctypes.Array) -> Any:
    """Return a C struct of these fields, which must be in the order of its declaration.

    An int becomes an `int64_t`, a float a `double`, and an array a pointer to `int` or `double`.
    The struct keeps its arrays alive.
    """
    kinds, values, arrays = list[Any](), list[Any](), list[Any]()
    for value in fields.values():
        if isinstance(value, np.ndarray):
            arrays.append(np.ascontiguousarray(value, "d" if value.dtype.kind == "f" else "i"))
            kinds.append(_POINTER)
            values.append(address(arrays[-1]))
        elif isinstance(value, ctypes.Array):
            arrays.append(value)
            kinds.append(_POINTER)
            values.append(ctypes.addressof(value))
        else:
            kinds.append(c_double if isinstance(value, float) else c_int64)
            values.append(value)
    made = _struct_type(tuple(zip(fields, kinds, strict=True)))(*values)
    made.arrays = arrays
    return made


@cache
def _struct_type(fields: tuple[tuple[str, Any], ...]) -> Any:
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


def stack_struct(stack: Stack) -> Any:
    """Return the `Stack` of c/simplex.c."""
    names = "cost", "lower", "upper", "data", "row_lower", "row_upper"
    return struct(
        count=len(stack),
        rows=stack.row_lower.shape[1],
        columns=stack.cost.shape[1],
        entries=stack.data.shape[1],
        **{name: np.asarray(getattr(stack, name), float) for name in names},
    )
