"""Keep a pass's answers in little memory, so that the final plan need not be solved again."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridhedge.arrays import Floats
from gridhedge.solve.decompose.batches import Batch
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.recourse.answers import Answers


class KeptAnswers(Mapping[Batch, Answers]):
    """Holds the answers that fit in `kept_answers_mb`, and all of them with integer recourse."""

    def __init__(self, workload: Workload) -> None:
        self._workload, self._bytes_left = workload, 2**20 * workload.settings.kept_answers_mb
        self._kept: dict[Batch, tuple[Answers, _Nonzeros]] = {}

    def offer(self, batch: Batch, answers: Answers) -> None:
        workload, nothing = self._workload, np.zeros((len(batch), 0))
        if self._bytes_left <= 0 and not workload.has_integer_recourse:
            return
        values = _Nonzeros(answers.values)
        duals = answers.duals if workload.keeps_duals else nothing
        cuts = answers.cuts if workload.is_sample else nothing  # for the next pilot's first pass
        self._bytes_left -= values.nbytes + answers.stage_cost.nbytes + duals.nbytes + cuts.nbytes
        self._kept[batch] = replace(answers, values=nothing, duals=duals, cuts=cuts), values

    def __getitem__(self, batch: Batch) -> Answers:
        answers, values = self._kept[batch]
        return replace(answers, values=values.in_full())

    def __iter__(self) -> Iterator[Batch]:
        return iter(self._kept)

    def __len__(self) -> int:
        return len(self._kept)


class _Nonzeros:
    """An array as its nonzeros, with one bit for each place. Most of an LP's values are zero."""

    def __init__(self, array: Floats) -> None:
        is_nonzero = array.ravel() != 0
        self._shape, self._bits = array.shape, np.packbits(is_nonzero)
        self._nonzeros = array.take(np.flatnonzero(is_nonzero))
        self.nbytes = self._bits.nbytes + self._nonzeros.nbytes

    def in_full(self) -> Floats:
        array = np.zeros(self._shape)
        array.ravel()[np.flatnonzero(np.unpackbits(self._bits).view(bool))] = self._nonzeros
        return array
