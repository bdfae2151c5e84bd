"""The names of a chain's states."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mam import validate
from mam.arrays import Floats, Ints
from mam.errors import ModelError
from mam.lazy import lazy


class TupleRows(Sequence[tuple[int, ...]]):
    """Different tuples of integers, kept as the rows of an array."""

    def __init__(self, rows: Ints) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return TupleRows(self._rows[index]) if isinstance(index, slice) else tuple(self._rows[index].tolist())

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        for start in range(0, len(self), 65536):
            yield from map(tuple, self._rows[start : start + 65536].tolist())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Ints:
        return np.array(self._rows, dtype)

    def __repr__(self) -> str:
        return f"<{len(self):,} states from {self[0]} to {self[-1]}>"


@dataclass(frozen=True, eq=False)
class States:
    names: Sequence[Any]

    @classmethod
    def checked(cls, names: Sequence[Hashable], count: int) -> "States":
        if not isinstance(names, TupleRows | range):
            try:
                names = tuple(names.tolist() if isinstance(names, np.ndarray) else names)
                repeated = len(set(names)) < len(names)
            except TypeError as error:
                raise ModelError(
                    f"must be a list of names such as texts or tuples: {error}", "states"
                ) from None
            if repeated:
                raise ModelError(f"names {Counter(names).most_common(1)[0][0]!r} more than once", "states")
        if len(names) != count:
            raise ModelError(f"must have one name a state ({count}), got {len(names)}", "states")
        return cls(names)

    @lazy
    def _numbers(self) -> Mapping[Hashable, int]:
        return {name: number for number, name in enumerate(self.names)}

    def number(self, name: Any, key: str) -> int:
        try:
            return self.names.index(name) if isinstance(self.names, range) else self._numbers[name]
        except (KeyError, ValueError, TypeError):
            raise ModelError(
                f"must be a state, such as {self.names[0]!r}, got {validate.shown(name)}", key
            ) from None

    def at(self, numbers: Ints) -> list[Any]:
        return [self.names[number] for number in numbers.tolist()]

    def marked(self, which: Any, key: str) -> Any:
        """True at a state, at each of a list or set of them, or wherever a function says so."""
        if callable(which):
            return np.fromiter(map(which, self.names), bool, len(self.names))
        if isinstance(which, np.ndarray) and which.dtype == bool and which.shape == (len(self.names),):
            return which
        marks = np.zeros(len(self.names), bool)
        marks[
            [
                self.number(name, key)
                for name in (which if isinstance(which, list | set | range | np.ndarray) else [which])
            ]
        ] = True
        return marks

    def distribution(self, given: Any, key: str) -> Floats:
        if isinstance(given, list | np.ndarray):
            chances = validate.stochastic(given, key, 1)
            if len(chances) != len(self.names):
                raise ModelError(f"must have one entry a state ({len(self.names)}), got {len(chances)}", key)
            return chances
        given = given if isinstance(given, Mapping) else {given: 1.0}
        numbers = [self.number(name, key) for name in given]
        return np.bincount(numbers, validate.stochastic(list(given.values()), key, 1), len(self.names))
