"""Digests that tell whether scenarios hold the same data."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gridhedge.solve.program import Program, entry_places

# Of a double's 52 bits of fraction, 24 are kept: about seven digits. Two numbers that differ in
# the last bit then round apart about once in 300 million times.
_DROPPED_BITS = 28
_REFINEMENTS = 3  # rounds of colour refinement. Stored digests depend on it


@dataclass(frozen=True, slots=True)
class Digest:
    """Two hashes of the same data. `exact` covers every bit and position, as cuts need.

    `rounded` ignores what differs between two runs of one problem: the last bits, which
    depend on the processor, and the order of a Python set.
    """

    exact: str
    rounded: str


def of_arrays(*arrays: np.ndarray, within: Digest | None = None) -> Digest:
    """Return the digest of arrays in a fixed order. `within` is that of data that they extend."""
    within = within or Digest("", "")
    rounded = [_rounded(array) if array.dtype.kind == "f" else array for array in arrays]
    return Digest(_hash([within.exact], arrays), _hash([within.rounded], rounded))


def of_texts(texts: Sequence[str], within: Digest) -> Digest:
    return Digest(_hash([within.exact, *texts], []), _hash([within.rounded, *texts], []))


def of_program(program: Program, first_stage: Sequence[str]) -> Digest:
    matrix = program.matrix
    offset = np.array([program.offset])
    columns = program.cost, offset, program.lower, program.upper, program.integer
    rows = matrix.data, matrix.indices, matrix.indptr, program.row_lower, program.row_upper
    unordered = [_rounded(offset), *_colours(program, first_stage)]
    return Digest(_hash(first_stage, columns + rows), _hash(sorted(first_stage), unordered))


def of_scenarios(
    names: Sequence[str], probabilities: Sequence[float], digests: Sequence[Digest]
) -> Digest:
    weights = np.array(probabilities, dtype=float)
    by_name = sorted(range(len(names)), key=names.__getitem__)
    return Digest(
        exact=_hash([*names, *(digest.exact for digest in digests)], [weights]),
        rounded=_hash(
            [names[k] + digests[k].rounded for k in by_name], [_rounded(weights[by_name])]
        ),
    )


def _hash(texts: Sequence[str], arrays: Iterable[np.ndarray]) -> str:
    state = hashlib.sha256("\0".join(texts).encode(errors="surrogatepass"))
    for array in arrays:
        state.update(f"\0{array.size}\0".encode())
        # SciPy chooses the width of its indices, so all integers are widened.
        state.update(np.ascontiguousarray(array, "<f8" if array.dtype.kind == "f" else "<u8").data)
    return state.hexdigest()[:24]


def _rounded(values: np.ndarray) -> np.ndarray:
    bits = (values + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    return (bits + np.uint64(1 << (_DROPPED_BITS - 1))) >> np.uint64(_DROPPED_BITS)


def _colours(program: Program, first_stage: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return sorted hashes of the rows and of the columns, which no reordering changes.

    This is Weisfeiler and Leman's colour refinement. A row or column starts with a hash of its
    own data, and takes in its entries and its neighbours' hashes in each round. Only first-stage
    names count, since a list of variables or constraints numbers its members as they come.
    """
    matrix = program.matrix
    row_of, column_of = entry_places(matrix)
    entries = scrambled(_rounded(matrix.data))
    place = np.zeros(matrix.shape[1], np.uint64)
    by_name = sorted(range(len(first_stage)), key=first_stage.__getitem__)
    place[by_name] = np.arange(1, len(by_name) + 1)

    rows = scrambled(scrambled(_rounded(program.row_lower)) + _rounded(program.row_upper))
    columns = scrambled(2 * place + program.integer)
    for numbers in (program.cost, program.lower, program.upper):
        columns = scrambled(columns + _rounded(numbers))
    for _ in range(_REFINEMENTS):
        np.add.at(rows, row_of, scrambled(entries + columns[column_of]))
        np.add.at(columns, column_of, scrambled(entries + rows[row_of]))
    return np.sort(rows), np.sort(columns)


def scrambled(hashes: np.ndarray) -> np.ndarray:
    """Hash each element by SplitMix64 (Steele, Lea and Flood 2014), which hashlib cannot do."""
    hashes = hashes + np.uint64(0x9E3779B97F4A7C15)
    hashes = (hashes ^ (hashes >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    hashes = (hashes ^ (hashes >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return hashes ^ (hashes >> np.uint64(31))
