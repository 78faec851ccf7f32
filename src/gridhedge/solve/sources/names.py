"""The names of a Pyomo model's rows or columns, without the model."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, overload

from pyomo.core.base.component_namer import index_repr


class Names(Sequence[str]):
    """Keeps each family's name and indices, and spells a name only when it is asked for.

    Spelling them all takes about as long as compiling the model, and few are ever shown.
    """

    def __init__(self, components: Iterable[Any]) -> None:
        self._families = tuple(
            _family(list(members))
            for _, members in groupby(components, key=lambda member: id(member.parent_component()))
        )
        self._length = sum(1 if indices is None else len(indices) for _, indices in self._families)
        self._spelt: list[str] | None = None

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, position: int) -> str: ...

    @overload
    def __getitem__(self, position: slice) -> list[str]: ...

    def __getitem__(self, position: int | slice) -> str | list[str]:
        if self._spelt is None:
            self._spelt = []
            for name, indices in self._families:
                self._spelt += (
                    [name] if indices is None else [name + index_repr(i) for i in indices]
                )
        return self._spelt[position]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Names) and self._families == other._families

    def __hash__(self) -> int:
        return hash(self._families)

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        """Another rank gets plain text, since an index may be an object that cannot travel."""
        return list, (self[:],)


def _family(members: list[Any]) -> tuple[str, tuple[Any, ...] | None]:
    family = members[0].parent_component()
    return family.name, tuple(m.index() for m in members) if family.is_indexed() else None
